"""A report's figures of a network and of changing means. None if the run has no such thing."""

import itertools
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from csm_lab.plots.canvas import (
    channel_image,
    new_axes,
    new_figure,
    node_colours,
    shorten,
    slot_axis,
)
from csm_lab.runs.overview import Overview

_MOST_DRAWN = 30
_MOST_PANELS = 32
_KINDS: dict[str, dict[str, Any]] = {
    "hear, and do no harm": {"color": "#4c9be8", "linestyle": ":", "linewidth": 1.0},
    "hear and harm": {"color": "#8c8c8c", "linestyle": "-", "linewidth": 1.0},
    "hidden pair": {"color": "#c0392b", "linestyle": "--", "linewidth": 2.0},
}


def network(run: Overview) -> Figure | None:
    if not ((world := run.timeline.intended) and world.network):
        return None
    hears, harms = np.array([world.network.hears, world.network.harms], bool)
    # For each pair, 0 or its place in _KINDS counted from 1.
    kinds = np.where(harms | harms.T, np.where(hears & hears.T, 2, 3), hears | hears.T)
    return _graph(kinds, hears, harms) if len(kinds) <= _MOST_DRAWN else _matrix(kinds)


def quality(run: Overview) -> Figure | None:
    world, ends = run.world, np.array(run.curves.ends)
    if not (world and world.changes):
        return None
    shown = min(world.nodes, _MOST_PANELS)
    columns = 1 if shown < 4 else 2 if shown < 9 else 4
    rows = -(-shown // columns)
    figure = new_figure(9, 0.7 + 1.45 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    means = np.array([world.means_at(int(end) - 1)[:shown] for end in ends])
    for node, axes in enumerate(panels[:shown]):
        style = {"cmap": "Greens", "vmin": 0, "vmax": 1.25}
        image = channel_image(axes, means[:, node].T, ends[-1], world.channels, **style)
        held = np.array(run.curves.held[node])
        starts, holds = np.append(0, ends[:-1]), held >= 0
        axes.hlines(held[holds], starts[holds], ends[holds], color="black", linewidth=2.2)
        link = ""
        if trace := run.summary.trace:
            link = ": {} to {}".format(*(shorten(str(end), 8) for end in trace.links[node]))
        axes.set_title(f"node {shorten(run.name(node), 12)}{link}", fontsize=8)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        slot_axis(axes, ylabel="channel")
        axes.xaxis.set_major_locator(MaxNLocator(8 // columns))
        axes.label_outer()
    for above, axes in zip(panels[shown - columns :], panels[shown:], strict=False):
        axes.set_visible(False)
        above.tick_params(labelbottom=True)
    bar = figure.colorbar(image, ax=list(panels), label="mean", pad=0.01, aspect=12 * rows)
    bar.ax.set_ylim(0, 1)
    if shown < world.nodes:
        figure.suptitle(f"The first {shown} of {world.nodes} nodes")
    return figure


def _graph(kinds: NDArray[np.int64], hears: NDArray[np.bool_], harms: NDArray[np.bool_]) -> Figure:
    nodes = len(kinds)
    figure, axes = new_axes(8, 3.2 if nodes < 7 else 5.5)
    angles = np.empty(nodes)
    angles[_ring_order(kinds > 0)] = np.pi - 2 * np.pi * np.arange(nodes) / nodes
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    for one, other in itertools.combinations(range(nodes), 2):
        if kind := kinds[one, other]:
            acts = hears if kind == 1 else harms
            heads = ("-" if acts[other, one] else "<|-") + ("" if acts[one, other] else "|>")
            style = list(_KINDS.values())[kind - 1] | {"zorder": kind, "mutation_scale": 11}
            axes.add_patch(
                FancyArrowPatch(
                    places[one], places[other], arrowstyle=heads, shrinkA=10, shrinkB=10, **style
                )
            )
    axes.scatter(places[:, 0], places[:, 1], s=330, c=node_colours(nodes), zorder=5)
    for node, (x, y) in enumerate(places):
        axes.text(x, y, str(node), ha="center", va="center", zorder=6)
    axes.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
    axes.set_axis_off()
    handles = [Line2D([], [], label=label, **style) for label, style in _KINDS.items()]
    figure.legend(handles=handles, loc="outside right upper")
    return figure


def _ring_order(joined: NDArray[np.bool_]) -> list[int]:
    """Each next node is the one most like the last in its neighbours, so that clusters show."""
    near, order = joined | np.eye(len(joined), dtype=bool), [0]
    while left := [node for node in range(len(joined)) if node not in order]:
        order.append(max(left, key=lambda node: int((near[node] == near[order[-1]]).sum())))
    return order


def _matrix(kinds: NDArray[np.int64]) -> Figure:
    figure, axes = new_axes(8, 5.5)
    colours = ListedColormap(["white", *(style["color"] for style in _KINDS.values())])
    axes.imshow(kinds, colours, vmin=0, vmax=len(_KINDS), interpolation="nearest")
    axes.set(xlabel="node", ylabel="node")
    handles = [Patch(color=style["color"], label=label) for label, style in _KINDS.items()]
    figure.legend(handles=handles, loc="outside right upper")
    return figure
