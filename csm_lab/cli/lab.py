"""`csm-mab lab`: experiments across hosts."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from csm_lab.cli.checks import print_checks
from csm_lab.cli.options import (
    CaptureOption,
    InventoryOption,
    RunArgument,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TransmitOption,
)
from csm_lab.cli.run import OutOption, conclude, fresh_folder
from csm_lab.inputs.inventory import load_inventory
from csm_lab.inputs.scenario import Scenario, load_scenario
from csm_lab.inputs.toml_text import parse_settings
from csm_lab.live.text import printable, warn
from csm_lab.runs.manifest import Manifest, new_run, read_manifest, save
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import InputError, RunError

if TYPE_CHECKING:
    from csm_lab.lab.layout import Layout

app = typer.Typer(no_args_is_help=True, help="Run experiments across hosts, over your own ssh.")


@app.command()
def check(
    scenario: ScenarioArgument, inventory: InventoryOption, transmit: TransmitOption = False
) -> None:
    """Check every host and radio. With --transmit, also find out who hears whom."""
    from csm_lab.lab import connectivity

    resolved, layout = _prepare(scenario, inventory, None, None)
    pause_s = _preflight(resolved, layout, quiet=False)
    if not transmit:
        _say_what_is_mute(layout)
    elif not layout.inventory.emulator:
        size = {"channels": resolved.world.channels, "nodes": resolved.world.nodes}
        slots = connectivity.TURNS * size["channels"] * size["nodes"]
        sounding = load_scenario(size | {"slots": slots, "policy": "sounding"})
        sounding = msgspec.structs.replace(sounding, air=resolved.air)
        with tempfile.TemporaryDirectory() as folder:
            ended = _run_on_hosts(sounding, layout, Path(folder), None, pause_s, 0)
            if ended.status != "complete":
                raise RunError(
                    f"the test did not end: {'; '.join(ended.problems) or 'interrupted'}"
                )
            if not print_checks(
                {"on the air": list(connectivity.check_connectivity(Path(folder)))}
            ):
                raise typer.Exit(1)


@app.command()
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
) -> None:
    """Check, start, watch, stop, collect and report."""
    from csm_lab.lab.orchestrator import plan_bench, time_limit_s

    resolved, layout = _prepare(scenario, inventory, seed, changes)
    notes = "\n".join(filter(None, [resolved.notes, note.encode(errors="replace").decode()]))
    resolved, run_dir = (
        msgspec.structs.replace(resolved, notes=notes),
        out or fresh_folder(scenario),
    )
    bench = plan_bench(resolved, layout)
    time_limit_s(resolved, bench)  # which checks the frame, before any host is asked
    if dry_run:
        lines = layout.describe() + ([f"If no host pauses: {bench.describe()}"] if bench else [])
        lines.append(f"Each process ends within {limit or time_limit_s(resolved, bench):,g} s.")
        print(printable("\n".join([*lines, f"The logs come to {run_dir}"])))
        return
    if not (transmit or layout.inventory.emulator):
        raise InputError(
            "the radios would radiate; see how with --dry-run, and then add --transmit"
        )
    pause_s = _preflight(resolved, layout, quiet=True)
    _present(run_dir, _run_on_hosts(resolved, layout, run_dir, limit, pause_s, capture))


@app.command()
def status(run_dir: RunArgument) -> None:
    """Say what each host is doing for a run."""
    from csm_lab.lab.monitor import node_views
    from csm_lab.lab.protocol import HostStatus, Watch
    from csm_lab.lab.remote import on_each
    from csm_lab.live.view import advice, plain_line

    layout, manifest = _reopen(run_dir)
    found, errors = on_each(layout.remotes(), lambda r: r.ask(Watch(layout.folder(r)), HostStatus))
    lines = list(errors.values())
    for host, role in ((name, role) for name in found for role in found[name].roles):
        state = "running" if role.alive else "finished" if role.finished else "stopped"
        lines += [f"host {host}: {role.name} is {state}", *(f"  {text}" for text in role.troubles)]
    views = node_views(layout, found, set(errors))
    lines += [f"slot {max(view.slot for view in views):,} of {manifest.scenario.world.slots:,}"]
    lines += [plain_line(manifest.scenario, view) for view in views]
    print(printable("\n".join(lines + advice(views))))
    if errors:
        raise typer.Exit(1)


@app.command()
def stop(run_dir: RunArgument) -> None:
    """End a run on every host. The logs stay there, for collect."""
    from csm_lab.lab.orchestrator import stop_all

    if errors := stop_all(_reopen(run_dir)[0]):
        raise RunError(f"{'; '.join(errors.values())}. It will stop by itself at its time limit.")
    warn("every host has stopped")


@app.command()
def collect(run_dir: RunArgument) -> None:
    """Fetch the logs, verify them and write the report. It may be repeated, even during a run."""
    from csm_lab.lab import collection

    layout, manifest = _reopen(run_dir)
    settled = collection.is_settled(manifest)
    errors = collection.collect(layout, run_dir, manifest)
    save(run_dir, manifest)
    if errors and settled and not Timeline(run_dir).gaps():
        warn(f"{'; '.join(errors)}. Its logs were all here already.")
        errors = []
    _present(run_dir, manifest, failed=bool(errors))


def agent() -> None:
    """Answer one request of 'csm-mab lab'."""
    from csm_lab.lab.agent import answer_one

    answer_one()


def _prepare(
    scenario: str, inventory: Path, seed: int | None, changes: list[str] | None
) -> "tuple[Scenario, Layout]":
    from csm_lab.lab.layout import Layout

    on_radios = not load_inventory(inventory).emulator
    resolved = load_scenario(scenario, seed, on_radios, parse_settings(changes))
    lab = load_inventory(inventory, resolved.world.channels, resolved.world.nodes)
    layout = Layout(inventory=lab, nodes=resolved.world.nodes)
    layout.remotes()  # which checks that each role has a host
    return resolved, layout


def _reopen(run_dir: Path) -> "tuple[Layout, Manifest]":
    from csm_lab.lab.layout import read_layout

    layout = read_layout(run_dir)
    if not (manifest := read_manifest(run_dir)):
        raise InputError(f"{run_dir} has no manifest")
    return layout, manifest


def _preflight(scenario: Scenario, layout: "Layout", quiet: bool) -> float:
    """Returns the hosts' longest pause."""
    from csm_lab.lab.preflight import check_hosts

    results, pause_s = check_hosts(layout, scenario.world.channels)
    if quiet:
        results = {
            heading: amiss
            for heading, checks in results.items()
            if (amiss := [check for check in checks if check.verdict != "ok"])
        }
    if not print_checks(results, sys.stderr if quiet else sys.stdout):
        raise RunError("the lab is not ready, and nothing was started")
    return pause_s


def _run_on_hosts(
    scenario: Scenario,
    layout: "Layout",
    run_dir: Path,
    limit_s: float | None,
    pause_s: float,
    capture_mb: float,
) -> Manifest:
    from csm_lab.engines.job import Job
    from csm_lab.lab import collection, orchestrator
    from csm_lab.lab.monitor import Monitor
    from csm_lab.live.view import watching
    from sdr_node.lifecycle import stop_on_signals

    if bench := orchestrator.plan_bench(scenario, layout, pause_s, capture_mb):
        warn(bench.describe())
    # A hang-up is the operator's terminal going away, which must not end the experiment.
    with stop_on_signals(hang_up=False) as stopping, new_run(run_dir, scenario, "lab") as manifest:
        layout = msgspec.structs.replace(layout, run_id=manifest.run_id)
        layout.save(run_dir)
        monitor, limit_s = Monitor(layout), limit_s or orchestrator.time_limit_s(scenario, bench)
        try:
            with watching(scenario, monitor.views) as watcher:
                monitor.on_notice = watcher.on_notice
                job = Job(run_dir, manifest, stopping, watcher)
                orchestrator.orchestrate(job, layout, monitor, limit_s, bench)
        except (InputError, RunError) as error:
            warn(str(error))
        orchestrator.stop_all(layout)
        if collection.collect(layout, run_dir, manifest):
            warn(f"when every host is back, run: csm-mab lab collect {run_dir}")
    _say_what_is_mute(layout)
    return manifest


def _say_what_is_mute(layout: "Layout") -> None:
    from sdr_node.drivers.ad936x import mute_notice

    for group in layout.inventory.groups(layout.nodes):
        if (device := layout.inventory.device(group[0])).speaks_iio:
            warn(f"host {device.host}: {mute_notice(device.address)}")


def _present(run_dir: Path, manifest: Manifest, failed: bool | None = None) -> None:
    from csm_lab.reports.runs import write_report

    try:
        write_report([run_dir], run_dir / "report.html", None, "png")
        warn(f"The report is {run_dir / 'report.html'}")
    except InputError as error:
        warn(str(error))
    conclude(run_dir, manifest, failed)
