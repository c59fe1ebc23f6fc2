"""A sweep's results as tidy tables."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from scipy import special

from csm_lab.runs.files import replacing
from csm_lab.sweeps.cell import Outcome
from csm_lab.sweeps.grid import Point

Row = dict[str, Any]


class Estimate(NamedTuple):
    """A mean and its 95% Student interval."""

    runs: int
    mean: float | None
    ci_low: float | None
    ci_high: float | None

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Estimate":
        known = np.array([value for value in values if value is not None], float)
        if len(known) < 2:
            return cls(len(known), float(known[0]) if len(known) else None, None, None)
        mean = float(known.mean())
        half = float(special.stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / len(known) ** 0.5)
        return cls(len(known), mean, mean - half, mean + half)

    def text(self, form: str = ".3f") -> str:
        if self.mean is None:
            return "-"
        spread = "" if self.ci_high is None else f" ± {self.ci_high - self.mean:{form}}"
        return f"{self.mean:{form}}{spread}"


def tabulate(points: list[Point], outcomes: list[Outcome]) -> tuple[list[Row], list[Row]]:
    """A row for each point and metric, and a row for each run."""
    metrics = next((list(outcome.figures) for outcome in outcomes if not outcome.error), [])
    table, runs, queue = [], [], iter(outcomes)
    for point in points:
        own: list[Row] = [
            point.values
            | {"seed": cell.scenario.world.seed}
            | {metric: outcome.figures.get(metric) for metric in metrics}
            | {"error": outcome.error}
            for cell, outcome in zip(point.cells, queue, strict=False)
        ]
        runs += own
        table += [
            point.values | {"metric": metric} | Estimate.of(row[metric] for row in own)._asdict()
            for metric in metrics
        ]
    return table, runs


def write_table(rows: list[Row], stem: Path) -> None:
    """As .parquet and as .csv."""
    columns = {name: _column([row[name] for row in rows]) for name in (rows[0] if rows else [])}
    with replacing(stem.with_suffix(".parquet"), ".parquet") as draft:
        parquet.write_table(pa.table(columns, metadata={"csm-mab table": "1"}), draft)
    with (
        replacing(stem.with_suffix(".csv"), ".csv") as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        cells = ([_inert(value) for value in column] for column in columns.values())
        csv.writer(file).writerows([map(_inert, columns), *zip(*cells, strict=True)])


def _column(values: list[Any]) -> list[Any]:
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return values
    return [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
