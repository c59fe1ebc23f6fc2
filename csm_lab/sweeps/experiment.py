"""A sweep as a whole: its points from what the user asked, and its tables from their outcomes."""

from pathlib import Path
from typing import Any, NamedTuple

from csm_lab.engines.sites import Site
from csm_lab.inputs.generator import RANDOM
from csm_lab.inputs.scenario import open_document
from csm_lab.sweeps import differences, generated, grid, tables
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.folder import SweepCommand, SweepFolder
from csm_lab.sweeps.playing import SweepOutcomes
from sdr_node.errors import InputError


class PlannedSweep(NamedTuple):
    points: list[grid.Point]
    about: str
    command: SweepCommand

    @property
    def cells(self) -> list[Cell]:
        return [cell for point in self.points for cell in point.cells]


class SweepTables(NamedTuple):
    """By the names of their files."""

    table: list[tables.Row]
    curves: list[tables.Row]
    runs: list[tables.Row]
    pairs: list[tables.Row]
    gaps: list[tables.Row]
    warnings: list[tables.Row]


def plan_sweep(
    source: str,
    out: Path,
    settings: dict[str, Any],
    axes: dict[str, list[Any]],
    seeds: int,
    seeds_given: bool,
    radios: Site | None,
) -> PlannedSweep:
    if source.startswith(RANDOM) and ".." in source:
        span = generated.parse_range(source)
        if seeds_given and seeds != len(span):
            raise InputError(f"each of {source} takes the place of a seed, so drop --seeds")
        points = generated.lay_out_generated(span, settings, axes, radios)
        if not any(point.cells for point in points):
            reason = points[0].refusals[span[0]]
            raise InputError(f"all of {source} are refused, the first with: {reason}")
        source, about = RANDOM, generated.describe_generated(span, radios)
    else:
        document = open_document(source).overriding(settings)
        grid.check_effect(document, [*settings, *axes], radios)
        points = grid.lay_out(document, axes, seeds, radios)
        span, about = range(seeds), grid.describe_common(points, axes, radios)
    command = SweepCommand.of("sweep", out, source, settings, axes, span, radios)
    return PlannedSweep(points, about, command)


def write_tables(folder: SweepFolder, planned: PlannedSweep, played: SweepOutcomes) -> SweepTables:
    points, gaps = planned.points, []
    table, runs = tables.tabulate(points, played.outcomes)
    if played.emulated:
        gaps = differences.tabulate_gaps(points, runs, tables.tabulate(points, played.emulated)[1])
    curves = tables.tabulate_curves(points, played.outcomes)
    warnings = tables.tabulate_warnings(points, played.outcomes)
    made = SweepTables(table, curves, runs, differences.pair_policies(points, runs), gaps, warnings)
    folder.make_way(played.outcomes)
    for name, rows in made._asdict().items():
        tables.write_table(rows, folder.path / name, planned.about if name == "table" else "")
    return made
