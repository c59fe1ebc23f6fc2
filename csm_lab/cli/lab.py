"""`csm-mab lab`: experiments across hosts."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from csm_lab.cli.options import (
    CaptureOption,
    InventoryOption,
    RunArgument,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TransmitOption,
    VerboseOption,
    loader,
)
from csm_lab.cli.run import OutOption, conclude, fresh_folder, run_and_watch
from csm_lab.engines.lab import LabEngine
from csm_lab.engines.launch import Engine, lab_engine, load_lab
from csm_lab.inputs.inventory import load_inventory
from csm_lab.inputs.scenario import load_scenario
from csm_lab.lab import collection, preflight
from csm_lab.lab.layout import Layout
from csm_lab.lab.trust import trusted_layout
from csm_lab.launcher.protocol import HostStatus, Stop, Watch
from csm_lab.launcher.remote import on_each
from csm_lab.live.tail import NodeView
from csm_lab.live.text import printable, warn
from csm_lab.runs.manifest import Manifest, read_manifest, save
from csm_lab.runs.timeline import Timeline
from sdr_node.diagnostics.checks import describe_checks, passed
from sdr_node.errors import InputError, RunError
from sdr_node.process.problems import in_one_line
from sdr_node.roles import ProcessId

ReachOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Reach the hosts as this says, for a run begun elsewhere."),
]


def check(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    transmit: TransmitOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Check every host and radio. With --transmit, also find out who hears whom."""
    from csm_lab.lab import connectivity

    resolved, layout = load_lab(loader(scenario, None, None), inventory)
    channels, nodes = resolved.world.channels, resolved.world.nodes
    results, pause_s = preflight.check_hosts(layout, channels)
    print(printable(describe_checks(results)))
    if not passed(results):
        raise RunError(preflight.NOT_READY)
    if transmit and layout.inventory.emulator:
        warn("--transmit has no effect, since the inventory has an [emulator]")
    elif transmit:
        keys = {"channels": channels, "nodes": nodes, "policy": "sounding"}
        sounding = load_scenario(keys | {"slots": connectivity.TURNS * channels * nodes})
        engine = Engine(
            "lab", sounding, LabEngine(sounding, layout, pause_s=pause_s, tethered=True)
        )
        with tempfile.TemporaryDirectory() as folder:
            if (ended := run_and_watch(engine, Path(folder))).status != "complete":
                reason = in_one_line(ended.problems) or "interrupted"
                raise RunError(f"the test did not end: {reason}")
            results = {"on the air": list(connectivity.check_connectivity(Path(folder)))}
        print(printable(describe_checks(results)))
        raise typer.Exit(not passed(results))


def run(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    out: OutOption = None,
    transmit: TransmitOption = False,
    seed: SeedOption = None,
    changes: SetOption = None,
    note: Annotated[str, typer.Option(help="Kept with the run, and shown in its report.")] = "",
    limit: Annotated[
        float | None,
        typer.Option(min=1, metavar="SECONDS", help="When the hosts end the run by themselves."),
    ] = None,
    capture: CaptureOption = 0,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be done.")
    ] = False,
    verbose: VerboseOption = False,
) -> None:
    """As 'csm-mab run --inventory', with notes, a time limit and a dry run."""
    resolved, layout = load_lab(loader(scenario, seed, changes), inventory)
    notes = "\n".join(filter(None, [resolved.notes, note.encode(errors="replace").decode()]))
    resolved = replace(resolved, notes=notes)
    if dry_run:
        run_dir = out or fresh_folder(scenario, make=False)
        print(printable(LabEngine(resolved, layout, capture, limit).describe(run_dir)))
        return
    engine = lab_engine(resolved, layout, transmit, capture, limit)
    run_dir = out or fresh_folder(scenario)
    conclude(run_dir, run_and_watch(engine, run_dir), report=True)


def status(run_dir: RunArgument, inventory: ReachOption = None) -> None:
    """Say what each host is doing for a run."""
    from csm_lab.live.view import advice, plain_line

    layout, manifest = _reopen(run_dir, inventory)
    found, errors = on_each(layout.remotes(run_dir), lambda r: r.ask(Watch(r.folder), HostStatus))
    lines, views = list(errors.values()), [NodeView(node, "no log") for node in range(layout.nodes)]
    for remote, host in found.items():
        for each in host.states:
            state = "running" if each.alive else "finished" if each.finished else "stopped"
            lines += [f"{remote.title}: {each.name} is {state}", *(f"  {p}" for p in each.problems)]
        for view in host.nodes:
            if layout.hosts[ProcessId("node", view.node)] == remote.name:
                views[view.node] = view
    lines += [f"slot {max(view.slot for view in views):,} of {manifest.scenario.world.slots:,}"]
    lines += [plain_line(manifest.scenario, view) for view in views]
    print(printable("\n".join(lines + advice(views))))
    if errors:
        raise typer.Exit(1)


def stop(run_dir: RunArgument, inventory: ReachOption = None) -> None:
    """End a run on every host. The logs stay there, for collect."""
    layout = _reopen(run_dir, inventory)[0]
    remotes, names = layout.remotes(run_dir), [each.name for each in layout.hosts]
    if errors := on_each(remotes, lambda r: r.ask(Stop(r.folder, names), HostStatus))[1]:
        raise RunError(f"{'; '.join(errors.values())}. It will stop by itself at its time limit.")
    warn("every host has stopped")


def collect(run_dir: RunArgument, inventory: ReachOption = None) -> None:
    """Fetch the logs, verify them and write the report. It may be repeated, even during a run."""
    layout, manifest = _reopen(run_dir, inventory)
    settled = collection.is_settled(manifest)
    errors = collection.collect(layout, run_dir, manifest)
    save(run_dir, manifest)
    if errors and settled and not Timeline(run_dir).gaps():
        warn(f"{'; '.join(errors)}. Its logs were all here already.")
        errors = []
    conclude(run_dir, manifest, report=True, failed=bool(errors))


def _reopen(run_dir: Path, inventory: Path | None) -> tuple[Layout, Manifest]:
    layout = trusted_layout(run_dir, load_inventory(inventory) if inventory else None)
    if not (manifest := read_manifest(run_dir)):
        raise InputError(f"{run_dir} has no manifest")
    return layout, manifest
