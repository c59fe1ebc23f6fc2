"""Commands that make many runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csm_lab.cli.options import (
    RadioOption,
    SetOption,
    TransmitOption,
    VerboseOption,
    given,
)
from csm_lab.cli.run import INTERRUPTED
from csm_lab.inputs.generator import RANDOM
from csm_lab.inputs.scenario import open_document
from csm_lab.inputs.settings import parse_settings
from csm_lab.live.text import printable, warn
from sdr_node.errors import InputError, RunError

if TYPE_CHECKING:
    from csm_lab.sweeps.cell import Cell, Outcome
    from csm_lab.sweeps.folder import SweepFolder
    from csm_lab.sweeps.grid import Point
    from csm_lab.sweeps.radios import Radios
    from csm_lab.sweeps.tables import Row

_MAX_POINTS_SHOWN, _MAX_WARNINGS_SHOWN = 60, 10
_SHOWN = ["throughput", "final_value", "stable_share", "switches_per_node"]
_SHOWN_ON_RADIOS = ["throughput", "final_value", "missed_share"]
_SHOWN_WITH_NO_MEANS = ["acks", "switches_per_node", "missed_share"]

OutOption = Annotated[
    Path, typer.Option(metavar="DIR", help="A new folder, or one to go on in after a stop.")
]
WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Processes to use. [default: one for each core]")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
EngineOption = Annotated[
    str | None,
    typer.Option(help="local, the default: the emulator, in memory. iq: the virtual bench."),
]
RadiosOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Play the runs on its radios, interleaved.")
]


def sweep(
    context: typer.Context,
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A TOML file, example:NAME or random:SEED; "
            "or random:0..49, where each scenario takes the place of a seed.",
        ),
    ],
    out: OutOption,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES", help="As in nodes=3..10 or faults.miss=0,0.01. May be repeated."
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs at each point.")] = 10,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    changes: SetOption = None,
    engine: EngineOption = None,
    radio: RadioOption = None,
    inventory: RadiosOption = None,
    transmit: TransmitOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Run a grid of scenarios, times seeds, into tables and a report with confidence intervals."""
    from csm_lab.reports.sweep import write_sweep_report
    from csm_lab.sweeps import differences, generated, grid, tables
    from csm_lab.sweeps.folder import SweepCommand, claiming
    from csm_lab.sweeps.radios import choose_radios

    radios = choose_radios(engine, radio, inventory, transmit)
    settings = parse_settings(changes)
    axes = grid.parse_axes(vary or [], settings)
    if scenario.startswith(RANDOM) and ".." in scenario:
        span = generated.parse_range(scenario)
        if given(context, "seeds") and seeds != len(span):
            raise InputError(f"each of {scenario} takes the place of a seed, so drop --seeds")
        points = generated.lay_out_generated(span, settings, axes, radios)
        if not any(point.cells for point in points):
            reason = points[0].refusals[span[0]]
            raise InputError(f"all of {scenario} are refused, the first with: {reason}")
        about = generated.describe_generated(span, radios)
        command = SweepCommand.of("sweep", out, RANDOM, settings, axes, span, radios)
    else:
        document = open_document(scenario).overriding(settings)
        grid.check_effect(document, [*settings, *axes], radios)
        points = grid.lay_out(document, axes, seeds, radios)
        about = grid.describe_common(points, axes, radios)
        command = SweepCommand.of("sweep", out, scenario, settings, axes, range(seeds), radios)
    cells = [cell for point in points for cell in point.cells]
    with claiming(out, command, cells, grid.files_of(points)) as folder:
        outcomes, emulated = run_cells(folder, radios, workers, scheduler)
        table, runs = tables.tabulate(points, outcomes)
        pairs = differences.pair_policies(points, runs)
        gaps = (
            differences.tabulate_gaps(points, runs, tables.tabulate(points, emulated)[1])
            if emulated
            else []
        )
        curves = tables.tabulate_curves(points, outcomes)
        folder.make_way(outcomes)
        tables.write_table(table, out / "table", about)
        for name, rows in {"curves": curves, "runs": runs, "pairs": pairs, "gaps": gaps}.items():
            tables.write_table(rows, out / name)
        _print_results(points, runs, pairs, gaps, bool(radios))
        _print_refusals(points, runs)
        warn_of(cells, outcomes, out / "runs.csv")
        print(printable(f"The table is {out / 'table.csv'}, and each run is in {out / 'runs.csv'}"))
        if omissions := tables.describe_omissions(points, table):
            warn(omissions)
        if table:
            write_sweep_report(out, out / "report.html", None, "png")
            print(printable(f"The report is {out / 'report.html'}"))
    _check(outcomes)


def paper(
    out: OutOption = Path("paper"),
    quick: Annotated[bool, typer.Option("--quick", help="Fewer and shorter runs.")] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    engine: EngineOption = None,
    radio: RadioOption = None,
    inventory: RadiosOption = None,
    transmit: TransmitOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Make every figure of the paper's experiments, and put its numbers beside ours."""
    from csm_lab.cli.display import print_rows
    from csm_lab.paper import claims, experiments, figures
    from csm_lab.plots.canvas import save
    from csm_lab.runs.files import replacing
    from csm_lab.sweeps.folder import SweepCommand, claiming
    from csm_lab.sweeps.journal import JOURNAL_FILE
    from csm_lab.sweeps.radios import choose_radios

    radios = choose_radios(engine, radio, inventory, transmit)
    effort = experiments.QUICK if quick else experiments.FULL
    plan = experiments.plan(effort, radios)
    cells = [cell for own in plan.values() for cell in own]
    command = SweepCommand(
        f"paper{' --quick' if quick else ''}", radios=radios.name if radios else ""
    )
    basis = (
        f"From {effort.runs} runs of {effort.slots:,} slots a point"
        + (f", on {radios.name}" if radios else "")
        + (", too few to judge by" if quick else "")
    )
    with claiming(out, command, cells) as folder:
        outcomes, emulated = run_cells(folder, radios, workers, scheduler)
        _check(outcomes + emulated)
        results = experiments.results_of(plan, outcomes)
        drawn = {
            f"{name}.{suffix}": figure
            for name, figure in figures.draw_all(results)
            for suffix in ("png", "pdf")
        }
        numbers, times = list(claims.claims(results)), list(claims.convergence(results))
        if emulated:
            others = claims.claims(experiments.results_of(plan, emulated))
            numbers = [
                row | {"the emulator": other["ours"]}
                for row, other in zip(numbers, others, strict=True)
            ]
        folder.make_way(outcomes, drawn)
        for name, figure in drawn.items():
            save(figure, out / name)
        with replacing(out / "numbers.md", ".md") as draft:
            draft.write_text(
                f"{basis}. {claims.RULE}\n\n{claims.markdown(numbers)}\n{claims.markdown(times)}",
                "utf-8",
            )
    print_rows(numbers)
    print(claims.RULE)
    print_rows(times)
    warn_of(cells, outcomes, out / JOURNAL_FILE)
    print(printable(f"{basis}. The figures and these tables are in {out}"))


def run_cells(
    folder: "SweepFolder",
    radios: "Radios | None",
    count: int | None,
    scheduler: str | None,
) -> "tuple[list[Outcome], list[Outcome]]":
    """The outcomes; and for radios that play known means, the emulator's for the same runs."""
    from csm_lab.analysis.startup import warn_if_too_short
    from csm_lab.live.progress import showing_progress
    from csm_lab.sweeps.batch import run_missing
    from csm_lab.sweeps.radios import placed_on
    from csm_lab.sweeps.trains import Trains
    from csm_lab.sweeps.workers import Workers

    def whole(outcomes: "list[Outcome] | None") -> "list[Outcome]":
        if outcomes is None:
            warn("interrupted; the same command goes on from here")
            raise typer.Exit(INTERRUPTED)
        return outcomes

    def emulate(cells: "list[Cell]") -> "list[Outcome]":
        unit = "runs" + " on the emulator" * bool(radios)
        with showing_progress(len(cells), unit) as on_progress:
            return whole(run_missing(cells, folder.journal, Workers(count, scheduler), on_progress))

    cells = folder.cells
    if count and scheduler:
        warn("--workers has no effect with --scheduler, whose own workers are used")
    warn_if_too_short(cell.scenario for cell in cells)
    if not radios:
        return emulate(cells), []
    outcomes = whole(
        run_missing(cells, folder.journal, Trains(radios, folder.path), lambda done: None)
    )
    if any(outcome.figures.get("throughput") is not None for outcome in outcomes):
        return outcomes, emulate([placed_on(None, cell) for cell in cells])
    if (count or scheduler) and not all(outcome.error for outcome in outcomes):
        warn("no run has known means, so the emulator played none and had no use for workers")
    return outcomes, []


def _print_results(
    points: "list[Point]", runs: "list[Row]", pairs: "list[Row]", gaps: "list[Row]", on_radios: bool
) -> None:
    from csm_lab.analysis.estimate import Estimate

    def text(row: "Row") -> str:
        return Estimate(*(row[field] for field in Estimate._fields)).text("+.3f")

    seeds, shown = points[0].runs, []
    metrics = _SHOWN_ON_RADIOS if on_radios else _SHOWN
    if metrics is _SHOWN_ON_RADIOS and not gaps:
        metrics = _SHOWN_WITH_NO_MEANS
    gaps, pairs = ([row for row in rows if row["metric"] == metrics[0]] for rows in (gaps, pairs))
    for number, point in enumerate(points[:_MAX_POINTS_SHOWN]):
        own = runs[number * seeds : (number + 1) * seeds]
        row = {key: Estimate.of(run.get(key) for run in own).text() for key in metrics}
        shown.append(
            point.values | row | ({"less the emulator's": text(gaps[number])} if gaps else {})
        )
    _print_some(shown, len(points), "table.csv")
    if pairs:
        keys, title = [*points[0].values, "less"], f"difference in {metrics[0]}"
        rows = [{key: row[key] for key in keys} | {title: text(row)} for row in pairs]
        _print_some(rows, len(rows), "pairs.csv")


def _print_refusals(points: "list[Point]", runs: "list[Row]") -> None:
    from csm_lab.analysis.reasons import count_reasons

    if refused := sum(len(point.refusals) for point in points):
        reasons = count_reasons(runs, list(points[0].values))
        _print_some(reasons, len(reasons), "runs.csv")
        print(
            f"{refused:,} of {len(runs):,} runs were refused. Each mean is over the scenarios that "
            "were played, so compare by the differences, or with 'csm-mab score'."
        )


def _print_some(rows: "list[Row]", total: int, file: str) -> None:
    from csm_lab.cli.display import print_rows

    print_rows(shown := rows[:_MAX_POINTS_SHOWN])
    if total > len(shown):
        print(f"These are the first {len(shown)} of {total:,} rows, and {file} has all.")


def warn_of(cells: "list[Cell]", outcomes: "list[Outcome]", listed_in: Path) -> None:
    """Each kind of warning once, with how many runs have it."""
    from csm_lab.analysis.alike import group_alike

    kinds = group_alike(
        (text, outcome.folder or f"{cell.scenario.policy.name}, seed {cell.scenario.world.seed}")
        for cell, outcome in zip(cells, outcomes, strict=True)
        for text in outcome.warnings
    )
    for kind in kinds[:_MAX_WARNINGS_SHOWN]:
        warn(
            f"warning: in {kind.runs:,} of {len(outcomes):,} runs, such as {kind.run}: {kind.text}"
        )
    if len(kinds) > _MAX_WARNINGS_SHOWN:
        warn(f"warning: {listed_in} has {len(kinds) - _MAX_WARNINGS_SHOWN:,} more kinds")


def _check(outcomes: "list[Outcome]") -> None:
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise RunError(
            f"{len(errors):,} of {len(outcomes):,} runs failed, the first with: {errors[0]}. "
            "The others are kept, and the same command tries these again."
        )
