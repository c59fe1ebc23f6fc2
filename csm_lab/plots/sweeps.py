"""The figures of a sweep's report, from the rows of its tables."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from csm_lab.plots.canvas import new_axes, new_figure, shorten, slot_axis

Rows = list[dict[str, Any]]

# Okabe and Ito's colours, with dashes too, so that a figure reads in any print.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
_DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "osD^vP"
_CURVES = {
    "regret": "regret so far, in ACKs",
    "throughput": "ACKs, as a share of the optimum",
    "value": "value of the held channels",
    "potential": "potential",
}
_COLUMNS = 3
_WIDE_RANGE = 30  # a ratio, beyond which a logarithmic axis shows more


def curves(series: Mapping[str, Rows]) -> Figure:
    """Each series against time, with its 95% band."""
    figure = new_figure(9, 6)
    handles: list[Artist] = []
    for axes, (metric, label) in zip(figure.subplots(2, 2).flat, _CURVES.items(), strict=True):
        handles, finals = [], []
        for number, rows in enumerate(series.values()):
            slots, mean, low, high = _columns(rows, metric, "slot")
            handles += axes.plot(slots, mean, **_style(number))
            axes.fill_between(
                slots, low, high, color=_style(number)["color"], alpha=0.2, linewidth=0
            )
            finals.append(mean[-1])
        if metric == "regret":
            if min(finals) > 0 and max(finals) > _WIDE_RANGE * min(finals):
                axes.set_yscale("log")
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        slot_axis(axes, ylabel=label)
    _legend(figure, handles, list(series))
    return figure


def metrics(key: str, series: Mapping[str, Rows], names: list[str]) -> Figure:
    """Each metric against the varied `key`, with its 95% interval."""
    height = -(-len(names) // _COLUMNS)
    figure = new_figure(9, 0.5 + 2.1 * height)
    values = list(dict.fromkeys(row[key] for rows in series.values() for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    handles: list[Artist] = []
    for axes, metric in itertools.zip_longest(
        figure.subplots(height, _COLUMNS, squeeze=False).flat, names
    ):
        if metric is None:
            axes.remove()
            continue
        handles = []
        for number, rows in enumerate(series.values()):
            style = _style(number) | {
                "marker": _MARKERS[number % len(_MARKERS)],
                "markersize": 4,
                "capsize": 2,
            }
            if numeric:
                at, mean, low, high = _columns(sorted(rows, key=lambda row: row[key]), metric, key)
                drawn = axes.errorbar(at, mean, [mean - low, high - mean], **style)
            else:
                at, mean, low, high = _columns(
                    [row | {key: values.index(row[key])} for row in rows], metric, key
                )
                at += 0.7 * ((number + 0.5) / len(series) - 0.5)
                drawn = axes.errorbar(
                    mean, at, xerr=[mean - low, high - mean], **style | {"linestyle": ""}
                )
            handles.append(drawn.lines[0])
        axes.set_title(metric)
        _label(axes, key, values, numeric)
    if len(series) > 1:
        _legend(figure, handles, list(series))
    return figure


def throughput(key: str, series: Mapping[str, Rows]) -> Figure:
    """Against a varied number, with its 95% interval."""
    figure, axes = new_axes(7, 4)
    handles: list[Artist] = []
    for number, rows in enumerate(series.values()):
        at, mean, low, high = _columns(sorted(rows, key=lambda row: row[key]), "throughput", key)
        style = _style(number)
        style["marker"] = _MARKERS[number % len(_MARKERS)]
        drawn = axes.errorbar(at, mean, [mean - low, high - mean], capsize=2, **style)
        handles.append(drawn.lines[0])
    axes.set(xlabel=shorten(key, 60), ylabel=_CURVES["throughput"], ylim=(0, None))
    if len(series) > 1:
        _legend(figure, handles, list(series))
    return figure


def _label(axes: Axes, key: str, values: list[Any], numeric: bool) -> None:
    if numeric:
        axes.set_xlabel(shorten(key, 30))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=all(type(v) is int for v in values)))
        return
    spec = axes.get_subplotspec()
    named = spec is not None and spec.is_first_col()
    axes.set_yticks(range(len(values)), [shorten(str(value), 24) * named for value in values])
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.grid(axis="y", color="0.9")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if axes.get_xlim()[1] >= 5000:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _columns(rows: Rows, metric: str, along: str) -> Any:
    keys = along, "mean", "ci_low", "ci_high"
    return np.array(
        [[row[key] for key in keys] for row in rows if row["metric"] == metric], float
    ).T


def _style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def _legend(figure: Figure, handles: list[Artist], labels: list[str]) -> None:
    short = [shorten(label, 50) for label in labels]
    columns = max(1, min(len(short), 100 // (max(map(len, short)) + 4)))
    figure.legend(handles, short, loc="outside upper center", ncols=columns, handlelength=2.6)
