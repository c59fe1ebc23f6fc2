"""Who hears whom, as the radios measured it. Each returns None for a run with no such logs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from csm_lab.plots.canvas import new_figure
from csm_lab.runs.hearing import as_text
from csm_lab.runs.overview import Overview
from sdr_node.roles import Role

_MOST_LABELLED = 16
_LEAST_RANGE_DB = 30


def hearing(run: Overview) -> Figure | None:
    if not run.hearing:
        return None
    nodes, sensed = run.timeline.nodes, 100 * run.hearing.sensed_share()
    np.fill_diagonal(sensed, np.nan)  # its own channel always reads busy
    figure = new_figure(8, min(4.6, 1.5 + 0.36 * nodes))
    left, right = figure.subplots(1, 2)
    _matrix(left, sensed, lambda share: f"{share:.0f}", cmap="Blues", vmin=0, vmax=100)
    left.set_title("Bursts sensed, %")
    _name(left.yaxis, run, "node", "listening node")
    # Channels differ, and a sender is a threat wherever it comes through.
    _levels(right, np.fmax.reduce(run.hearing.snr_db().at_receivers, axis=2))
    right.set_title("SNR on the strongest channel, dB")
    _name(right.yaxis, run, "receiver", "receiver")
    for axes in left, right:
        _name(axes.xaxis, run, "node", "sending node")
    return figure


def links(run: Overview) -> Figure | None:
    if not run.hearing:
        return None
    nodes, channels = run.timeline.nodes, run.timeline.channels
    axes = (figure := new_figure(8, min(4.6, 1.1 + 0.3 * nodes))).subplots()
    _levels(axes, run.hearing.snr_db().at_receivers.diagonal().T)
    axes.set(xlabel="channel", title="SNR of its own sender, dB")
    axes.xaxis.set_major_locator(MaxNLocator(min(channels + 1, 20), integer=True, min_n_ticks=1))
    _name(axes.yaxis, run, "receiver", "receiver")
    return figure


def _levels(axes: Axes, snr_db: NDArray[np.float64]) -> None:
    top = np.nanmax(snr_db, initial=_LEAST_RANGE_DB)
    _matrix(axes, snr_db, as_text, cmap="Greens", vmin=0, vmax=top)


def _matrix(axes: Axes, values: NDArray[np.float64], text: Any, **style: Any) -> None:
    """Grey is unknown. Each cell has its number if there is room, and else there is a scale."""
    axes.set_facecolor("#d0d0d0")
    image = axes.imshow(values, aspect="auto", interpolation="nearest", **style)
    if max(values.shape) > _MOST_LABELLED:
        axes.figure.colorbar(image, pad=0.01)
        return
    for row, column in np.argwhere(~np.isnan(values)):
        value = values[row, column]
        look = {"color": "white" if value > 0.6 * style["vmax"] else "black", "ha": "center"}
        size = 9 if len(values) < 9 else 6
        axes.text(column, row, text(value), look, va="center", fontsize=size)


def _name(axis: Any, run: Overview, kind: Any, label: str) -> None:
    """Each role, over or beside the letter of its radio."""
    axis.set_label_text(label)
    if (nodes := run.timeline.nodes) > _MOST_LABELLED:
        axis.set_major_locator(MaxNLocator(integer=True))
        return
    between, names = "\n" if axis.axis_name == "x" else " ", []
    for role in (Role(kind, node) for node in range(nodes)):
        carrier = run.carrier(role.who)
        names.append(f"{role.who}{between}({carrier.name})" if carrier else str(role.who))
    axis.set_ticks(range(nodes), names, fontsize=9 if nodes < 9 else 7)
