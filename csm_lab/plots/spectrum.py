"""What the radios measured, by channel and time. Each returns None for a run with no such logs."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from csm_lab.plots.canvas import new_figure, shorten
from csm_lab.runs.overview import Overview
from csm_lab.runs.spectrum import Spectrum

_MOST_PANELS = 8
_LEAST_RANGE_DB = 10
_FAILURES = matplotlib.colors.LinearSegmentedColormap.from_list(
    "", ["#c9e4d6", "#e9b44c", "#a4161a"]
)


def power(run: Overview) -> Figure | None:
    if not run.spectrum or not (levels := run.spectrum.levels_db()):
        return None
    radios = list(levels)[:_MOST_PANELS]
    figure, panels = _panels(len(radios), 1 if len(radios) <= 3 else 2, run.timeline.channels)
    top = max(_LEAST_RANGE_DB, *(np.nanmax(levels[radio]) for radio in radios))
    for axes, radio in zip(panels, radios, strict=True):
        image = _draw(axes, run.spectrum, levels[radio], vmin=0, vmax=top)
        axes.set_title(f"at {shorten(radio, 40)}")
    figure.colorbar(image, ax=panels, label="dB over the floor", pad=0.01, aspect=30)
    if len(levels) > len(radios):
        figure.suptitle(f"The first {len(radios)} of {len(levels)}; the export has every node's")
    return figure


def packets(run: Overview) -> Figure | None:
    if not run.spectrum or np.isnan(failures := run.spectrum.failures.means()).all():
        return None
    figure, (upper, lower) = _panels(2, 1, run.timeline.channels)
    snr_db = run.spectrum.snr_db.means()
    top = np.nanmax(snr_db, initial=_LEAST_RANGE_DB)
    image = _draw(upper, run.spectrum, snr_db, vmin=0, vmax=top)
    figure.colorbar(image, label="dB", pad=0.01, aspect=10)
    image = _draw(lower, run.spectrum, failures, vmin=0, vmax=1, cmap=_FAILURES)
    figure.colorbar(image, label="of packets", pad=0.01, aspect=10, format=PercentFormatter(1))
    upper.set_title("SNR")
    lower.set_title("CRC failures")
    return figure


def _panels(count: int, columns: int, channels: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = new_figure(8, 0.5 + rows * min(3, max(1.6, 0.08 * channels)))
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in panels[-columns:]:
        axes.set_xlabel("seconds from slot 0")
    for axes in panels[::columns]:
        axes.set_ylabel("channel")
    return figure, panels


def _draw(axes: Axes, spectrum: Spectrum, rows: NDArray[np.float64], **style: Any) -> Any:
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    channels = np.arange(len(rows) + 1) - 0.5
    return axes.pcolormesh(spectrum.edges_s, channels, rows, rasterized=True, **style)
