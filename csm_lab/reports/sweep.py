"""The page about a sweep, from the tables in its folder."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from matplotlib.figure import Figure

from csm_lab.analysis.alike import Alike, count_reasons, form_of, group_alike
from csm_lab.plots import panels as plots
from csm_lab.plots.panels import Along, Rows, SweepPanel
from csm_lab.reports.page import PageOptions, embed, save_figure, write_page
from csm_lab.reports.sweep_answer import answer
from csm_lab.reports.sweep_results import SweepResults, VariedKey, estimate_in, grouped, words
from csm_lab.runs.authorship import stamp_of
from csm_lab.runs.files import replacing
from csm_lab.runs.naming import numbered

_MOST_FIGURES, _MOST_LEADING, _MOST_ROWS = 6, 12, 200  # under one heading of the page
_SCORES = ["throughput", "measured_throughput"]
_CURVES = ["throughput", "value", "regret", "pseudo_regret", "potential"]

Item = TypeVar("Item")


class _Drawing(NamedTuple):
    name: str
    description: str
    draw: Callable[[], Figure]


class _Shown(NamedTuple):
    pictures: list[tuple[str, str | None]]  # each with its description
    total: int


class _Gallery:
    """The page takes the first figures under each heading, and the folder takes them all."""

    def __init__(self, options: PageOptions, stamp: str) -> None:
        self._folder, self._suffix, self._stamp = options.figures, options.suffix, stamp
        self._taken: set[str] = set()

    def show(self, drawings: list[_Drawing]) -> _Shown:
        pictures = [
            (
                each.description,
                embed(each.draw(), self._folder, self._file_for(each.name), self._stamp),
            )
            for each in drawings[:_MOST_FIGURES]
        ]
        self.save(drawings[_MOST_FIGURES:])
        return _Shown(pictures, len(drawings))

    def save(self, drawings: list[_Drawing]) -> None:
        if self._folder:
            for each in drawings:
                save_figure(each.draw(), self._folder / self._file_for(each.name), self._stamp)

    def _file_for(self, name: str) -> str:
        """A name that comes again is numbered from 2."""
        stem = re.sub(r"[^\w.-]", "_", name)[:80]
        self._taken.add(free := next(each for each in numbered(stem) if each not in self._taken))
        return f"{free}.{self._suffix}"


def write_sweep_report(folder: Path, page: Path, options: PageOptions) -> None:
    results, notes = SweepResults(folder, options.labels), []
    keys, runs, shown = results.keys, results.runs, results.metrics

    def some(items: Iterable[Item], what: str, file: str) -> list[Item]:
        if len(found := list(items)) > _MOST_ROWS:
            notes.append(
                f"Only the first {_MOST_ROWS} of {len(found):,} {what} are shown. {file} has all."
            )
        return found[:_MOST_ROWS]

    with replacing(page, ".html", ".htm") as draft:
        gallery = _Gallery(options, stamp := stamp_of([folder]))
        leading = gallery.show(_leading(results))
        curves = gallery.show(
            [
                _Drawing(f"curves-{n}", f"Against time. {own[0].setting}", partial(_curves, own))
                for n, own in enumerate(results.over_time(_CURVES), 1)
            ]
        )
        against = {}
        for key in keys if shown else []:
            gallery.save(_scores_against(results, key))
            if key.has_policy and results.settings:  # the other keys' figures compare them
                gallery.save(_metrics_against(results, key))
            else:
                against[", ".join(key.columns)] = gallery.show(_metrics_against(results, key))
        points = [
            ([own[0][key] for key in results.columns], {r["metric"]: estimate_in(r) for r in own})
            for own in some(grouped(results.rows, keys).values(), "points", "table.csv")
        ]
        pairs = grouped(results.table("pairs"), [*keys, VariedKey(("less",))]).values()
        gaps = grouped(results.table("gaps"), keys).values()
        failed = [run for run in runs if run.get("error")]
        warned = [run for run in runs if run.get("warnings")]
        warnings = group_alike(
            ((row["kind"], str(row.get("policy"))), row["warning"], _name_of(row, keys))
            for row in results.table("warnings")
        ) or _alike_in(warned, "warnings", keys)  # an earlier release wrote no such table
        reasons = count_reasons((run for run in runs if run.get("refused")), results.columns)
        write_page(
            draft,
            "sweep.html",
            stamp,
            title=folder.absolute().name,
            width=1100,
            answer=answer(results),
            leading=leading,
            footnote=results.names.footnote(),
            about=results.about,
            runs=len(runs),
            failed=len(failed),
            errors=some(_alike_in(failed, "error", keys), "errors", "runs.csv"),
            generated="scenario" in runs[0],
            refused=sum(bool(run.get("refused")) for run in runs),
            reasons=some(reasons, "reasons for a refusal", "runs.csv"),
            warned=len(warned),
            warnings=some(warnings, "warnings", "runs.csv"),
            batches=len({Path(run["folder"]).parts[0] for run in runs if run.get("folder")}),
            compared=[name for name in (*_SCORES, "final_value") if name in shown] or ["acks"],
            pairs=[_by_metric(own) for own in some(pairs, "pairs", "pairs.csv")],
            gaps=[_by_metric(own) for own in some(gaps, "gaps", "gaps.csv")],
            keys=results.columns,
            shown=shown,
            points=points,
            curves=curves,
            against=against,
            notes=notes,
        )


def _leading(results: SweepResults) -> list[_Drawing]:
    """The score against the first key, with a panel for each setting of the others."""
    found = results.against(results.first_key, [results.score]) or results.over_time(
        [results.score]
    )
    if not (panels := [panel for own in found for panel in own][:_MOST_LEADING]):
        return []
    columns = 2 if len(panels) in (2, 4) else 3
    draw = (
        partial(plots.grid, panels, columns, 2.6)
        if panels[1:]
        else partial(plots.alone, panels[0], 8)
    )
    return [_Drawing("main", f"{panels[0].metric_label} against {panels[0].key_label}", draw)]


def _curves(panels: list[SweepPanel]) -> Figure:
    return plots.grid(panels, 2 if len(panels) <= 4 else 3, 2.7)


def _scores_against(results: SweepResults, key: VariedKey) -> list[_Drawing]:
    scores = [each for each in _SCORES if each in results.metrics]
    return [
        _Drawing(f"{panel.metric}-against-{panel.key}", "", partial(plots.alone, panel))
        for own in results.against(key, scores)
        for panel in own
        if panel.along is Along.NUMBERS
    ]


def _metrics_against(results: SweepResults, key: VariedKey) -> list[_Drawing]:
    return [
        _Drawing(
            f"against-{own[0].key}",
            f"Each metric against {own[0].key}. {own[0].setting}",
            partial(plots.grid, own, 3, 2.1),
        )
        for own in results.against(key, results.metrics)
    ]


def _alike_in(runs: Rows, column: str, keys: list[VariedKey]) -> list[Alike]:
    return group_alike((form_of(run[column]), run[column], _name_of(run, keys)) for run in runs)


def _name_of(run: dict[str, Any], keys: list[VariedKey]) -> str:
    return run.get("folder") or words(run, [*keys, VariedKey(("seed",))])


def _by_metric(rows: Rows) -> dict[str, dict[str, Any]]:
    return {row["metric"]: row | {"difference": estimate_in(row)} for row in rows}
