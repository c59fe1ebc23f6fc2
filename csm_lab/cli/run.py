"""Commands that run a whole scenario."""

import itertools
import time
from pathlib import Path
from typing import Annotated

import typer

from csm_lab.api import open_run
from csm_lab.cli.options import CaptureOption, ScenarioArgument, SeedOption, SetOption
from csm_lab.engines.launch import Engine, choose_engine, launch
from csm_lab.inputs import scenario as scenarios
from csm_lab.inputs.document import EXAMPLE
from csm_lab.inputs.scenario import Scenario, load_scenario
from csm_lab.inputs.toml_text import parse_settings
from csm_lab.live.text import printable
from csm_lab.runs.manifest import Manifest

INTERRUPTED = 130

OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new folder. [default: one under runs/]")
]


def run(
    scenario: ScenarioArgument,
    out: OutOption = None,
    engine: Annotated[
        str,
        typer.Option(
            help="zmq: the emulator and a process per node. local: one process. "
            "iq: the virtual bench, through a real driver."
        ),
    ] = "zmq",
    radio: Annotated[
        str | None,
        typer.Option(
            metavar="DRIVER",
            help="For iq: pluto (the default), gnuradio, gnuradio-uhd or gnuradio-zeromq. "
            "Several, with commas between, are dealt out in turn.",
        ),
    ] = None,
    seed: SeedOption = None,
    capture: CaptureOption = 0,
    changes: SetOption = None,
) -> None:
    """Run a scenario, and print its summary."""
    resolved = load_scenario(scenario, seed, engine == "iq", parse_settings(changes))
    chosen = choose_engine(engine, resolved, radio, capture)
    run_and_watch(resolved, out or fresh_folder(scenario), engine, chosen)


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this one, to start from.")] = None,
) -> None:
    """List the bundled scenarios."""
    if name:
        print(scenarios.open_document(EXAMPLE + name).text, end="")
        return
    for known, path in scenarios.examples().items():
        print(f"{EXAMPLE}{known:<12}{path.read_text().splitlines()[0].lstrip('# ')}")


def run_and_watch(scenario: Scenario, run_dir: Path, name: str, engine: Engine) -> None:
    from csm_lab.live.tail import RunTail
    from csm_lab.live.view import watching

    with watching(scenario, RunTail(run_dir).poll) as watcher:
        manifest = launch(scenario, run_dir, name, engine, watcher)
    conclude(run_dir, manifest)


def conclude(run_dir: Path, manifest: Manifest, failed: bool | None = None) -> None:
    """Print the summary, and exit as the run did, unless `failed` says how."""
    from csm_lab.cli.display import print_summary

    summary = open_run(run_dir).summary
    # A full disk may have kept these out of the manifest's file.
    summary["problems"] = list(dict.fromkeys(manifest.problems + summary["problems"]))
    print_summary(summary)
    print(printable(f"\nThe run is in {run_dir}"))
    if failed is not None:
        raise typer.Exit(failed)
    if manifest.status != "complete":
        raise typer.Exit(INTERRUPTED if manifest.status == "interrupted" else 1)


def fresh_folder(scenario: str) -> Path:
    stem = f"{Path(scenario.removeprefix(EXAMPLE)).stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())
