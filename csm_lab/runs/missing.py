"""The files that a run left, and that its folder lacks, as after a copy that was cut short."""

from pathlib import Path

import msgspec

from channel_emulator.truth import TRUTH_FILE
from csm_lab.runs.manifest import Manifest
from csm_lab.runs.measurements import Measurements
from sdr_node.logs.file import LogReader
from sdr_node.logs.nodes import NodeHeader
from sdr_node.logs.phy import PHY_FOLDER


class _Thinning(msgspec.Struct):
    """A part of the responder's header."""

    thinned: bool


def missing_files(
    run_dir: Path, manifest: Manifest, headers: list[NodeHeader], measurements: Measurements
) -> list[Path]:
    """`headers` are those of the node logs that are there."""
    names = set(manifest.files or [])
    if manifest.status == "complete":
        logged = {header.node for header in headers}
        unlogged = set(range(manifest.scenario.world.nodes)) - logged
        names |= {f"nodes/node-{node:03}-000.log" for node in unlogged}
        if manifest.files is None and headers:
            names |= _implied(run_dir, manifest, headers, measurements)
    return [path for name in sorted(names) if not (path := run_dir / name).exists()]


def _implied(
    run_dir: Path, manifest: Manifest, headers: list[NodeHeader], measurements: Measurements
) -> set[str]:
    """For a manifest that lists no files, what the logs show that there must have been."""
    settings = headers[0].radio.settings
    if "slot_s" not in settings:  # the emulator
        return {TRUTH_FILE}
    names, thinned = set(), manifest.engine == "iq" and manifest.scenario.air.thin
    if "interleaved" not in settings:  # or the responder's log is the train's
        names.add(first := "responder/responder-000.log")
        if (run_dir / first).exists() and (header := LogReader(run_dir / first).header(_Thinning)):
            thinned = header.thinned
    if "virtual_time" in settings:  # which came in the same release as phy/
        names.add(f"{PHY_FOLDER}/responder-000.log")
        sensed_for = {node for nodes in measurements.radios for node in nodes}
        if unmeasured := {header.node for header in headers} - sensed_for:
            names.add(f"{PHY_FOLDER}/node-{min(unmeasured):03}-000.log")
    return names | {TRUTH_FILE} if thinned else names
