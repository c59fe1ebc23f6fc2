"""Commands that read a run folder."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from csm_lab.api import open_run
from csm_lab.cli.options import JsonOption, RunArgument, given
from csm_lab.live.text import printable, warn
from csm_lab.runs.authorship import default_page
from csm_lab.runs.sounding import SCENARIO_FILE, write_sounding
from csm_lab.runs.timeline import Timeline
from sdr_node.errors import InputError


def summary(
    run_dir: RunArgument,
    as_json: JsonOption = False,
) -> None:
    """Print how a run went."""
    from csm_lab.cli.display import print_summary
    from csm_lab.runs.summary import summarise

    if as_json:
        print(json.dumps(open_run(run_dir).summary, indent=2))
    else:
        print_summary(summarise(Timeline(run_dir)))


def export(
    run_dir: RunArgument, file: Annotated[Path, typer.Argument(help="A .csv or .parquet file.")]
) -> None:
    """Write a table with a row for each slot and present node."""
    from csm_lab.runs import export

    timeline = Timeline(run_dir)
    export.export(timeline, file)
    print(printable(f"The table is {file}"))
    for path, what in timeline.damage().items():
        warn(f"{path} {what}")
    gaps = timeline.gaps()
    if gaps or not timeline.finished():
        nodes = ", ".join(map(str, sorted({node for node, _ in gaps})))
        lacking = f", with gaps in the logs of node {nodes}" if gaps else ""
        warn(f"{run_dir} is incomplete{lacking}; 'csm-mab summary' says more")
        for problem in timeline.manifest.problems if timeline.manifest else []:
            warn(f"  {problem}")


def report(
    context: typer.Context,
    run_dirs: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Run folders, or a sweep's or a score's.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="[default: report.html, in a lone run's folder or else here]"
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each figure in this folder.")
    ] = None,
    form: Annotated[
        Literal["png", "pdf", "svg"], typer.Option("--format", help="Of those files.")
    ] = "png",
) -> None:
    """Write one self-contained page about a run, several side by side, a sweep or a score."""
    from csm_lab.reports.runs import write_report
    from csm_lab.reports.score import SCORES_FILE, write_score_report
    from csm_lab.reports.sweep import write_sweep_report
    from csm_lab.sweeps.journal import JOURNAL_FILE

    if given(context, "form") and not figures:
        warn("--format has no effect without --figures")
    page = out or default_page(run_dirs)
    if not any((folder / JOURNAL_FILE).exists() for folder in run_dirs):
        write_report(run_dirs, page, figures, form)
    elif len(run_dirs) == 1:
        write = write_score_report if (run_dirs[0] / SCORES_FILE).exists() else write_sweep_report
        write(run_dirs[0], page, figures, form)
    else:
        raise InputError("a sweep has a report to itself; name only its folder")
    print(printable(f"The report is {page}"))


def trace(
    run_dir: RunArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the trace and its scenario.")],
    packets: Annotated[int, typer.Option(min=1, help="For each row of the trace.")] = 100,
) -> None:
    """Turn a sounding run into a link trace and a network that the emulator plays."""
    timeline = Timeline(run_dir)
    for path, what in timeline.damage().items():
        warn(f"{path} {what}")
    sounded = write_sounding(timeline, out, packets)
    pairs = sounded.network.hidden_pairs() if sounded.network else []
    print(f"Measurements of each link and channel: {sounded.snapshots:,}")
    print(f"Hidden pairs: {', '.join(f'{one} and {other}' for one, other in pairs) or 'none'}")
    if sounded.assumed_pairs:
        print(
            f"Pairs that are only assumed to harm each other: {sounded.assumed_pairs:,}. "
            "To measure them, sound with --set policy_options.pairs=true."
        )
    print(printable(f"Play it with: csm-mab run {shlex.quote(str(out / SCENARIO_FILE))}"))


def replay(
    run_dir: RunArgument,
    node: Annotated[int | None, typer.Option(help="[default: all]")] = None,
    policy_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Take your own policy from here. [default: as it was run]"
        ),
    ] = None,
) -> None:
    """Give each node's policy its logged observations again, and confirm every decision."""
    from csm_lab.runs.replay import code_run_by, replay

    timeline = Timeline(run_dir)
    logs = [log for log in timeline.logs if node in (None, log.header.node)]
    damage = {
        path: what
        for path, what in timeline.damage().items()
        if path.suffix == ".log" and (node is None or path.name.startswith(f"node-{node:03}-"))
    }
    if not (logs or damage):
        raise InputError(
            f"{run_dir} has no log of {'any node' if node is None else f'node {node}'}"
        )
    for code in dict.fromkeys(each for log in logs for each in code_run_by(log, policy_dir)):
        warn(f"Running {code}")
    verdicts = [replay(log, policy_dir) for log in logs]
    for log, verdict in zip(logs, verdicts, strict=True):
        rest = f", and then\n  {verdict.difference}" if verdict.difference else ""
        print(f"{log.reader.path.name}: {verdict.slots:,} slots confirmed{rest}")
    for path, what in damage.items():
        print(printable(f"{path.relative_to(run_dir)} {what}"))
    if damage or any(verdict.difference for verdict in verdicts):
        raise typer.Exit(1)
