"""The floor within one window, from the guard bins on either side of each channel.

A sender stays inside its sub-band. Wideband interference and the skirts of phase noise do not, so
they show in the guards, and a channel is busy only if it stands out from its own two.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sdr_node.phy.band import BEACON_SUBBAND, SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Powers, chance_ratio
from sdr_node.phy.filter_bank import Bins, centres

#: All that is free between two packets. A block's inverse FFT has a moment for every two symbols.
_BLOCK_BINS = 64
#: Independent bins in a block, through its sine taper.
BLOCK_FREEDOM = 2 * _BLOCK_BINS / 3
_CHANNEL_BLOCKS = np.array([-48, -16, 16, 48])  # from its centre
_SPARE_BLOCKS = np.array([-64, 0, 64])
_PACKET = slice(4, -4)  # the moments between the window's ramps
_NEARBY_SUBBANDS = 3
_RAISED_CHANCE = 1e-4  # that noise alone raises a set of guards
_HOT = 2.0  # a moment in which all guards are this far over their floor counts for less
_BURST = 5.0  # a quiet window has a burst if a moment is this far over its lower quartile


class LocalLevels(NamedTuple):
    """Windows x channels, with the same weight on each moment in both."""

    power: Powers
    excess: Powers  # of the channel's guards over their quiet floor


class Guards:
    """They are the gaps beside each channel, and the two sub-bands that are empty during data."""

    def __init__(self, plan: Plan, scale: float, false_alarm: float) -> None:
        """`scale` turns the squares of a window's bins into a power."""
        self._channels = channels = centres(plan.subbands)
        edges = np.array([channels - SUBBAND_BINS // 2, channels + SUBBAND_BINS // 2])
        spare = centres([-BEACON_SUBBAND, BEACON_SUBBAND])[:, None] + _SPARE_BLOCKS
        self._places = np.union1d(edges, spare)
        self._beside = np.searchsorted(self._places, edges)
        shape = np.sin(np.pi * (np.arange(_BLOCK_BINS) + 0.5) / _BLOCK_BINS)
        # So that white noise has the same level in a block as in a channel.
        self._shape = (shape * np.sqrt(scale * WINDOW_SYMBOLS / (shape @ shape))).astype(np.float32)
        distances = np.abs(self._places - channels[:, None]) / SUBBAND_BINS
        sets = np.array([distances <= reach for reach in (0.5, _NEARBY_SUBBANDS, np.inf)])
        freedom = BLOCK_FREEDOM * sets.sum(axis=2)
        self._means = (sets / sets.sum(axis=2, keepdims=True)).reshape(-1, len(self._places)).T
        self._raised_at = special.gammainccinv(freedom, _RAISED_CHANCE) / freedom
        #: How far over its guards a channel reads busy.
        self.factor = float(chance_ratio(WINDOW_SYMBOLS, 2 * BLOCK_FREEDOM, false_alarm))

    def powers(self, spectra: Samples, offset: int) -> Powers:
        parts = self._blocks(spectra, self._places + offset).view(np.float32)
        powers: Powers = np.einsum("...i,...i->...", parts, parts).astype(float)
        return powers

    def raised(self, powers: Powers, floor: Powers) -> NDArray[np.bool_]:
        """For each channel: whether its own guards, those near it, or all are over their floor."""
        means = ((powers / floor) @ self._means).reshape(len(powers), *self._raised_at.shape)
        raised: NDArray[np.bool_] = (means > self._raised_at).any(axis=1)
        return raised

    def local_levels(self, spectra: Samples, offset: int, floor: Powers) -> LocalLevels:
        """Each moment is weighed by its own floor, so a short, strong burst costs only its moments.

        The means are geometric, so that one guard beside a strong sender does not deafen a channel.
        """
        guards = self._moments(spectra, self._places + offset)
        weights = 1 / np.maximum(_common_level(guards / floor[:, None]), _HOT)
        power, around = self._weigh(spectra, offset, guards, weights)
        excess = np.sqrt(around[:, self._beside].prod(axis=1)) - np.sqrt(
            floor[self._beside].prod(0)
        )
        return LocalLevels(power, np.maximum(excess, 0))

    def between_bursts(self, spectra: Samples, offset: int) -> dict[int, Powers]:
        """For each quiet window that has bursts: its channels' and its guards' powers without them.

        Short bursts may touch every window, so that none shows the floor as a whole.
        """
        guards = self._moments(spectra, self._places + offset)
        level = _common_level(guards)
        level /= np.sort(level, axis=1)[:, level.shape[1] // 4, None]
        if not len(rows := np.flatnonzero(level.max(axis=1) > _BURST)):
            return {}
        calm = (level[rows] < _BURST / 2).astype(float)
        powers = np.hstack(self._weigh(spectra[rows], offset, guards[rows], calm))
        return dict(zip(rows.tolist(), powers, strict=True))

    def _weigh(
        self, spectra: Samples, offset: int, guards: Powers, weights: Powers
    ) -> tuple[Powers, Powers]:
        """The power of each channel and of each guard, from a weight for each moment."""
        weights = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
        blocks = self._moments(
            spectra, (self._channels[:, None] + _CHANNEL_BLOCKS + offset).ravel()
        )
        power = (blocks @ weights).reshape(len(spectra), len(self._channels), -1).mean(axis=2)
        return power, (guards @ weights)[:, :, 0]

    def _blocks(self, spectra: Samples, places: Bins) -> Samples:
        bins = places[:, None] + np.arange(_BLOCK_BINS) - _BLOCK_BINS // 2
        blocks: Samples = spectra.take(bins, axis=-1, mode="wrap") * self._shape
        return blocks

    def _moments(self, spectra: Samples, places: Bins) -> Powers:
        """Windows x blocks x moments: the power that each block has at each."""
        samples = fft.ifft(self._blocks(spectra, places), norm="forward")[..., _PACKET]
        moments: Powers = samples.real**2 + samples.imag**2
        return moments


def _common_level(guards: Powers) -> Powers:
    """At each moment: the geometric mean of the guards, which is the arithmetic one for noise."""
    level: Powers = np.exp(np.log(guards + 1e-30).mean(axis=1) + np.euler_gamma)
    return level
