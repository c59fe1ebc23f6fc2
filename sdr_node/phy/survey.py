"""The energy detector on samples that have no slots: a recording, or what `doctor` receives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr_node.errors import InputError
from sdr_node.phy.band import SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Detector, Floor, Powers
from sdr_node.phy.filter_bank import Bins, centres, taper
from sdr_node.phy.settings import Band

_LEAST_WINDOWS = 8
# A channel whose quietest moments are this far over the others' floor is taken to be always busy.
_ALWAYS_BUSY = 10.0


class Grid(NamedTuple):
    """Channels, in the bins of an FFT over `window` samples."""

    window: int
    centres: Bins
    width: int
    spacing: int

    @classmethod
    def even(cls, window: int, channels: int) -> "Grid":
        width = window // channels
        return cls(window, (np.arange(channels) * width + width // 2) - window // 2, width, width)

    @classmethod
    def of(cls, plan: Plan, offset_hz: float = 0.0) -> "Grid":
        return cls.of_subbands(plan.subbands, plan.symbol, offset_hz / plan.sample_rate_hz)

    @classmethod
    def of_subbands(cls, subbands: Bins | list[int], symbol: int, offset: float) -> "Grid":
        """In quarter windows, so that a burst shows its length. `offset` is in sample rates."""
        window = WINDOW_SYMBOLS * symbol
        places = np.rint(centres(subbands, offset * window) / 4).astype(np.int64)
        return cls(window // 4, places, WINDOW_SYMBOLS // 4, SUBBAND_BINS // 4)


class Detections(NamedTuple):
    powers: Powers  # windows x channels
    floor: Powers
    busy: NDArray[np.bool_]


class Survey:
    def __init__(self, grid: Grid, band: Band) -> None:
        self._grid = grid
        self._taper = taper(grid.window, grid.window // 2)  # bursts begin anywhere in a window
        self._detector = Detector(self._taper, grid.width, band)
        self._powers: list[Powers] = []
        self._spill: list[Powers] = []

    def add(self, samples: Samples) -> Samples:
        """Take in whole windows, and return their spectra."""
        grid = self._grid
        rows = samples[: len(samples) // grid.window * grid.window].reshape(-1, grid.window)
        spectra: Samples = fft.fft((rows - _dc(rows)) * self._taper)
        self._powers.append(self._detector.powers(spectra, grid.centres))
        self._spill.append(self._detector.spill(spectra, grid.centres, grid.spacing))
        return spectra

    def detections(self) -> Detections:
        powers = np.concatenate(self._powers)
        live = powers[powers.all(axis=1)]  # a recorder may have filled its dropouts with zeros
        if len(live) < _LEAST_WINDOWS:
            raise InputError(
                f"only {len(live)} windows of {self._grid.window} samples hold anything, and a "
                f"noise floor takes {_LEAST_WINDOWS}"
            )
        power, windows = self._detector.floor(live)
        usual = np.median(power)
        floor = Floor(np.where(power > _ALWAYS_BUSY * usual, usual, power), windows)
        busy = self._detector.busy(powers, np.concatenate(self._spill), floor)
        return Detections(powers, floor.power, busy)


def _dc(rows: Samples) -> np.complex64:
    """The median is that of the idle windows, whatever the bursts add."""
    means = rows.mean(axis=1)
    return np.complex64(complex(np.median(means.real), np.median(means.imag)))
