"""Energy detection on every channel at once, at a set rate of false alarms.

Noise power over a channel is gamma distributed. So is the estimate of the floor, and their ratio
follows an F distribution, which gives the threshold however few windows the estimate rests on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sdr_node.phy.band import Samples
from sdr_node.phy.filter_bank import Bins
from sdr_node.phy.settings import Band

Powers = NDArray[np.float64]

_SEED_QUANTILE = 0.05
_OUTLIER_CHANCE = 1e-3
_CLIPPED = 0.995


class Floor(NamedTuple):
    power: Powers  # for each channel
    windows: NDArray[np.int64]  # that each rests on


class Detector:
    """For channels of `width` bins, in spectra that were taken through `taper`."""

    def __init__(self, taper: NDArray[np.float32], width: int, band: Band) -> None:
        self._band = band
        self._span = np.arange(width) - width // 2
        weights = taper.astype(float) ** 2
        self.scale = 1 / (len(taper) * weights.sum())
        # The taper correlates neighbouring bins, so there are fewer independent ones.
        overlap = np.abs(fft.fft(weights)[np.arange(1 - width, width)] / weights.sum()) ** 2
        self.freedom = float(width**2 / (overlap @ (width - np.abs(np.arange(1 - width, width)))))
        self._cut = special.gammainccinv(self.freedom, _OUTLIER_CHANCE) / self.freedom
        self._kept_mean = special.gammainc(self.freedom + 1, self.freedom * self._cut) / (
            1 - _OUTLIER_CHANCE
        )

    def powers(self, spectra: Samples, centres: Bins) -> Powers:
        """The power in each channel, where a full-scale tone is 1."""
        bins = spectra.take((centres[:, None] + self._span) % spectra.shape[-1], axis=-1)
        parts = bins.view(bins.real.dtype)
        powers: Powers = np.einsum("...i,...i->...", parts, parts).astype(float) * self.scale
        return powers

    def floor(self, history: Powers, seed: float = _SEED_QUANTILE, rounds: int = 6) -> Floor:
        """From windows x channels, of which about twice the share `seed` must be idle.

        It starts at that quantile, and takes in all that could be the same noise.
        """
        ranked = np.sort(history, axis=0)
        sums = ranked.cumsum(axis=0)
        power = ranked[int(seed * len(ranked))]
        columns = np.arange(ranked.shape[1])
        for _ in range(rounds):
            windows = (ranked <= self._cut * power).sum(axis=0)
            power = sums[windows - 1, columns] / (windows * self._kept_mean)
        return Floor(power, windows)

    def factor(self, floor: Floor) -> Powers:
        """How far over the floor a channel reads busy."""
        return chance_ratio(self.freedom, self.freedom * floor.windows, self._band.false_alarm)

    def spill(self, spectra: Samples, centres: Bins, spacing: int) -> Powers:
        """What senders elsewhere may put into each channel: their I/Q image, and their skirts."""
        mirror, below, above = (
            self.powers(spectra, at) for at in (-centres, centres - spacing, centres + spacing)
        )
        image, skirt = 10 ** (self._band.image_db / 10), 10 ** (self._band.skirt_db / 10)
        spill: Powers = image * mirror + skirt * (below + above)
        return spill

    def busy(self, powers: Powers, spill: Powers, floor: Floor) -> NDArray[np.bool_]:
        return powers > self.factor(floor) * (floor.power + spill)


def chance_ratio(freedom: float, other: Powers | float, chance: float) -> Powers:
    """The ratio that two means of noise, over so many independent bins, pass with this chance.

    It is the F distribution's quantile, which SciPy 1.12's `fdtri` gets wrong for a large `other`.
    """
    share = special.betainccinv(freedom, other, chance)
    ratio: Powers = other / freedom * share / (1 - share)
    return ratio


def decibels(power: Powers | float) -> Powers:
    level: Powers = 10 * np.log10(np.maximum(power, 1e-20))
    return level


def clipped_share(samples: Samples) -> Powers:
    """Of I and Q along the last axis."""
    parts = samples.view(np.float32)
    if parts.max() <= _CLIPPED and parts.min() >= -_CLIPPED:
        return np.zeros(samples.shape[:-1])
    share: Powers = (np.abs(parts) > _CLIPPED).mean(axis=-1)
    return share
