"""The noise floor under carriers that never pause.

No moment shows such a channel's noise, so it is sought in frequency: in a finer spectrum, between
the carriers. A receiver's filter also makes quiet places, at the band's edges. So a gap counts only
in the middle of the band: close to the centre, or with something stronger at least as far from it.
"""

import numpy as np
from scipy import fft

from sdr_node.phy.band import Samples
from sdr_node.phy.detector import Detector, Floor, Powers
from sdr_node.phy.filter_bank import Bins, taper
from sdr_node.phy.settings import Band
from sdr_node.phy.survey import ALWAYS_BUSY, Grid

_FINER = 8  # than the grid's own bins
_CELL_BINS = 4
_LEAST_FRAMES, _MOST_FRAMES, _SHORTEST_FRAME = 32, 256, 64
_DC_NOTCH, _NEVER_FILTERED, _PASSBAND = 0.01, 0.15, 1 / 3  # of the sample rate, to either side
_OVER_GAPS = 4.0  # about where a burst would read busy
_FILTERED_SHARE = 0.25  # of the channels. A filter darkens fewer.


def under_carriers(floor: Floor, grid: Grid, samples: Samples) -> Floor:
    """`floor`, with the gaps' level for each channel that never comes down to it."""
    if (density := _between_carriers(samples, _FINER * grid.window)) is None:
        return floor
    noise = density * grid.width / grid.window
    return floor._replace(power=np.where(floor.power > _OVER_GAPS * noise, noise, floor.power))


def may_be_carriers(floor: Floor, grid: Grid) -> bool:
    """Whether most channels stand over the others in a way that a usual filter does not explain."""
    usual, distance = np.sort(floor.power)[len(floor.power) // 2], np.abs(grid.centres)
    if not (low := ALWAYS_BUSY * floor.power < usual).any():
        return False
    lopsided = distance[low].min() <= distance[2 * floor.power > usual].max()
    return bool(lopsided or low.mean() >= _FILTERED_SHARE)


def _between_carriers(samples: Samples, finest: int) -> float | None:
    """The power that the gaps' noise has over the whole band. None if there is no gap."""
    size = max(_SHORTEST_FRAME, min(finest, len(samples) // _LEAST_FRAMES))
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    frames = frames[(frames != frames[:, :1]).any(axis=1)]
    if not len(frames):
        return None
    bins = np.array(sorted(range(-size // 2, size // 2), key=abs, reverse=True))  # edges first
    levels = _steady_levels(frames[:: -(-len(frames) // _MOST_FRAMES)], bins)
    distance = np.abs(bins) / size
    middle = (max(_DC_NOTCH, _CELL_BINS / size) < distance) & (distance <= _PASSBAND)
    stronger = np.where(distance <= _NEVER_FILTERED, levels.max(), np.maximum.accumulate(levels))
    gaps = levels[middle & (ALWAYS_BUSY * levels < stronger)]
    if not len(gaps):
        return None
    # The very lowest is low by chance.
    return float(np.median(gaps[gaps <= _OVER_GAPS * gaps.min()])) * size / _CELL_BINS


def _steady_levels(frames: Samples, bins: Bins) -> Powers:
    """Of a cell around each bin, without the bursts."""
    shape = taper(frames.shape[1], frames.shape[1] // 2)
    detector = Detector(shape, _CELL_BINS, Band())
    return detector.floor(detector.powers(fft.fft(frames * shape), bins), seed=0.25).power
