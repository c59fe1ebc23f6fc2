"""manifest.json: what was run, with what software, and how it ended."""

import contextlib
import secrets
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from channel_emulator.world import policy_seed
from csm_lab.inputs.scenario import Scenario
from csm_lab.runs.policy_copy import POLICY_FOLDER, keep_policies
from csm_lab.stored.formats import StoredFormat
from csm_lab.stored.migrations import is_same_scenario
from sdr_node.errors import InputError, RunError
from sdr_node.logs.file import stem_of
from sdr_node.process import provenance
from sdr_node.process.problems import INTERRUPTION, Problem
from sdr_node.process.provenance import Provenance
from sdr_node.process.scratch import scratch_folder

MANIFEST_FILE = "manifest.json"
#: In the folder of a batch of interleaved runs.
BATCH_FILE = "train.json"
JOURNAL_FILE = "cells.jsonl"  # which marks the folder of a sweep
#: The files without which a run cannot be read or replayed in full. Captures are an extra.
_RECORD = [
    "*.log",
    "nodes/*.log",
    "phy/*.log",
    "sounding/*.log",
    "traffic/*.log",
    "levels/*.json",
    "responder/*.log",
    "radios/*.log",
    f"{POLICY_FOLDER}/**/*.py",
]

#: A run that was killed stays "running".
RunStatus = Literal["running", "complete", "interrupted", "failed"]


class BaseManifest(msgspec.Struct, kw_only=True):
    """All that a batch of interleaved runs has. Their own manifests have the scenarios."""

    run_id: str
    engine: str
    status: RunStatus = "running"
    problems: list[Problem] = msgspec.field(default=[], name="causes")
    #: For people and their programs. They are made from the problems when the file is written.
    sentences: list[str] = msgspec.field(default=[], name="problems")
    provenance: Provenance
    ended: str | None = None
    address: str | None = None  # of the emulator, for restarting a node by hand
    files: list[str] = []  # that the folder had when the run ended

    @property
    def was_interrupted(self) -> bool:
        """Perhaps after it had failed."""
        return self.status == "interrupted" or INTERRUPTION in self.problems

    def check_not_refused(self) -> None:
        """Raises InputError if its radios showed before slot 0 that they cannot play it."""
        # All of them, since one node may refuse only because another has, and so fallen silent.
        if causes := dict.fromkeys(each.cause for each in self.problems if each.kind == "refused"):
            raise InputError("; ".join(causes))


class Manifest(BaseManifest, kw_only=True):
    policy_seeds: list[int]
    scenario: Scenario


MANIFEST = StoredFormat("manifest", Manifest)
BATCH_MANIFEST = StoredFormat("batch", BaseManifest)


@contextlib.contextmanager
def new_run(
    run_dir: Path, scenario: Scenario, engine: str, resume: bool = False
) -> Iterator[Manifest]:
    """Claim an empty folder for a run, and record on the way out how the run ended.

    With `resume`, the folder may also hold this same run, unfinished.
    """
    manifest = _fresh(scenario, engine)
    earlier = read_manifest(run_dir) if resume else None
    if earlier and earlier.status != "complete" and _is_same_run(earlier, manifest):
        reopen(run_dir, manifest := earlier)
    else:
        _claim(run_dir, manifest)
    with recording_end(run_dir, manifest):
        keep_policies(run_dir / POLICY_FOLDER, scenario.policies)
        yield manifest


def reopen(run_dir: Path, manifest: BaseManifest) -> None:
    manifest.status, manifest.problems, manifest.ended = "running", [], None
    save(run_dir, manifest)


@contextlib.contextmanager
def recording_end(run_dir: Path, manifest: BaseManifest) -> Iterator[None]:
    """The caller sets `status` if it reaches its end, and lists any `problems`."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, RunError | InputError) else repr(error)
        manifest.problems.append(Problem("failed", cause))
        if not isinstance(error, RunError):
            raise
    finally:
        if manifest.problems:
            manifest.status = "failed"
        elif manifest.status == "running":
            manifest.status = "interrupted"
        manifest.ended = provenance.timestamp()
        save(run_dir, manifest)


def claim_run(run_dir: Path, scenario: Scenario, engine: str) -> Manifest:
    """Start a run's folder, for a caller that will `save` how it ended."""
    _claim(run_dir, manifest := _fresh(scenario, engine))
    keep_policies(run_dir / POLICY_FOLDER, scenario.policies)
    return manifest


def claim_batch(folder: Path, engine: str) -> None:
    origin = provenance.this_process()
    _claim(folder, BaseManifest(run_id=_new_id(), engine=engine, provenance=origin))


def save(run_dir: Path, manifest: BaseManifest) -> None:
    """Replace the manifest whole. If the disk refuses, the old one stays, and says "running"."""
    if manifest.status != "running":
        found = (path for pattern in _RECORD for path in run_dir.glob(pattern))
        names = {path.relative_to(run_dir).as_posix() for path in found}
        manifest.files = sorted(names.union(manifest.files))
    try:
        with scratch_folder(run_dir) as scratch:
            (draft := scratch / MANIFEST_FILE).write_bytes(_encode(manifest))
            draft.replace(run_dir / MANIFEST_FILE)
    except OSError as error:
        manifest.status = "failed"
        cause = f"cannot update {run_dir / MANIFEST_FILE}: {error.strerror}"
        manifest.problems.append(Problem("failed", cause))


def read_manifest(run_dir: Path) -> Manifest | None:
    """None for a folder that holds only what nodes wrote."""
    return MANIFEST.read(run_dir / MANIFEST_FILE, "move it aside to read the logs without it")


def read_batch_manifest(folder: Path) -> BaseManifest | None:
    return BATCH_MANIFEST.read(folder / MANIFEST_FILE, "move its folder away to play afresh")


def missing_files(run_dir: Path, manifest: Manifest, logged: Collection[int]) -> list[Path]:
    """Those that the run left, and its folder lacks. `logged` are the nodes that have a log."""
    names = set(manifest.files)
    if manifest.status == "complete":
        unlogged = set(range(manifest.scenario.world.nodes)).difference(logged)
        names |= {f"nodes/{stem_of(node)}-000.log" for node in unlogged}
    return [path for name in sorted(names) if not (path := run_dir / name).exists()]


def _fresh(scenario: Scenario, engine: str) -> Manifest:
    world = scenario.world
    return Manifest(
        run_id=_new_id(),
        engine=engine,
        provenance=provenance.this_process(),
        policy_seeds=[policy_seed(world.seed, node) for node in range(world.nodes)],
        scenario=scenario,
    )


def _new_id() -> str:
    return secrets.token_hex(4)  # as many bits as a beacon carries


def _is_same_run(earlier: Manifest, now: Manifest) -> bool:
    scenarios = (msgspec.to_builtins(each.scenario) for each in (earlier, now))
    return earlier.engine == now.engine and is_same_scenario(*scenarios)


def _claim(run_dir: Path, manifest: BaseManifest) -> None:
    taken = InputError(f"{run_dir} already exists, and is never overwritten; choose a new folder")
    try:
        run_dir.mkdir(parents=True, exist_ok=True)
        if any(run_dir.iterdir()):
            raise taken
        (path := run_dir / MANIFEST_FILE).touch(exist_ok=False)
        try:
            path.write_bytes(_encode(manifest))
        except OSError:
            path.unlink()  # a part of one would pass for damage
            raise
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(f"cannot start a run in {run_dir}: {error.strerror}") from None


def _encode(manifest: BaseManifest) -> bytes:
    worded = replace(manifest, sentences=list(map(str, manifest.problems)))
    return (
        MANIFEST.encode(worded) if isinstance(worded, Manifest) else BATCH_MANIFEST.encode(worded)
    )
