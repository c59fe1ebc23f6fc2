"""The report of a sweep, from the tables in its folder."""

import re
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from csm_lab.analysis.estimate import Estimate
from csm_lab.analysis.reasons import count_reasons
from csm_lab.plots import sweeps as plots
from csm_lab.plots.sweeps import Rows
from csm_lab.reports.page import embed, write_page
from csm_lab.runs.files import replacing
from csm_lab.runs.summary import MEANINGS
from sdr_node.errors import InputError

_MOST_SERIES, _MOST_FIGURES, _MOST_ROWS = 10, 12, 200
_COMPARED = ["throughput", "final_value"]


def write_sweep_report(folder: Path, page: Path, figures: Path | None, suffix: str) -> None:
    table, runs = (
        read_table(folder / "table.parquet"),
        read_table(folder / "runs.parquet").to_pylist(),
    )
    if not table.num_rows:
        raise InputError(f"no run of {folder} succeeded, so there is nothing to report")
    keys, rows = table.column_names[: table.column_names.index("metric")], table.to_pylist()
    # A metric that is 0 throughout, or unknown, would only fill the page.
    shown = [name for name in MEANINGS if any(row["mean"] for row in rows if row["metric"] == name)]
    notes: list[str] = []

    def some(groups: dict[str, Rows], most: int, what: str) -> dict[str, Rows]:
        if len(groups) > most:
            notes.append(
                f"Only the first {most} of {len(groups):,} {what} are shown. The tables have all."
            )
        return dict(list(groups.items())[:most])

    def picture(figure: Any, name: str) -> str | None:
        return embed(figure, figures, re.sub(r"[^\w.-]", "_", name)[:80] + f".{suffix}")

    with replacing(page, ".html", ".htm") as draft:
        by = ["policy"] if "policy" in keys else keys[:1]
        panels = _grouped(_rows_of(folder, "curves"), [k for k in keys if k not in by])
        curves = [
            (
                label,
                picture(
                    plots.curves(some(_grouped(own, by), _MOST_SERIES, "curves")), f"curves-{n}"
                ),
            )
            for n, (label, own) in enumerate(some(panels, _MOST_FIGURES, "settings").items(), 1)
        ]
        against = []
        for key in keys if shown else []:
            series = some(
                _grouped(rows, [k for k in keys if k != key]), _MOST_SERIES, f"lines against {key}"
            )
            drawn = {f"against-{key}": plots.metrics(key, series, shown)}
            if "throughput" in shown and all(type(row[key]) in (int, float) for row in rows):
                drawn = {f"throughput-against-{key}": plots.throughput(key, series)} | drawn
            against.append((key, [picture(figure, name) for name, figure in drawn.items()]))
        points = [
            (
                [own[0][key] for key in keys],
                {row["metric"]: _estimate(row, len(runs) * len(own) // len(rows)) for row in own},
            )
            for own in some(_grouped(rows, keys), _MOST_ROWS, "rows").values()
        ]
        compared = [name for name in _COMPARED if name in shown] or ["acks"]
        pairs = some(_grouped(_rows_of(folder, "pairs"), [*keys, "less"]), _MOST_ROWS, "pairs")
        gaps = some(_grouped(_rows_of(folder, "gaps"), keys), _MOST_ROWS, "rows")
        write_page(
            draft,
            "sweep.html",
            title=folder.absolute().name,
            width=1100,
            about=table.schema.metadata.get(b"about", b"").decode(),
            runs=len(runs),
            errors=[run["error"] for run in runs if run["error"]],
            generated="scenario" in runs[0],
            refused=sum(bool(run.get("refused")) for run in runs),
            reasons=count_reasons((run for run in runs if run.get("refused")), keys)[:_MOST_ROWS],
            warned=[run for run in runs if run.get("warnings")],
            trains=len({run["folder"].partition("/")[0] for run in runs if run.get("folder")}),
            compared=compared,
            pairs=[_by_metric(own) for own in pairs.values()],
            gaps=[_by_metric(own) for own in gaps.values()],
            keys=keys,
            shown=shown,
            points=points,
            curves=curves,
            against=against,
            notes=dict.fromkeys(notes),
        )


def read_table(path: Path) -> Any:
    try:
        return parquet.read_table(path)
    except FileNotFoundError:
        raise InputError(f"{path} is missing; run the sweep's command again to finish it") from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path} ({error}); run the sweep's command again") from None


def _rows_of(folder: Path, name: str) -> Rows:
    """Of a table that an earlier release may not have written."""
    path = folder / f"{name}.parquet"
    rows: Rows = read_table(path).to_pylist() if path.exists() else []
    return rows


def _by_metric(rows: Rows) -> dict[str, dict[str, Any]]:
    """Each row with its figures as `difference`."""
    fields = Estimate._fields
    return {
        row["metric"]: row | {"difference": Estimate(*(row[each] for each in fields))}
        for row in rows
    }


def _grouped(rows: Rows, keys: list[str]) -> dict[str, Rows]:
    """By a label for their values of `keys`."""
    groups: dict[str, Rows] = {}
    for row in rows:
        words = (str(row[key]) if key == "policy" else f"{key} = {row[key]}" for key in keys)
        groups.setdefault(", ".join(words), []).append(row)
    return groups


def _estimate(row: dict[str, Any], seeds: int) -> Estimate:
    return Estimate(row["runs"], row["mean"], row["ci_low"], row["ci_high"], seeds - row["runs"])
