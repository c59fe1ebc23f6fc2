"""The energy detector on samples that have no slots: a recording, or what `doctor` receives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr_node.errors import InputError
from sdr_node.phy.band import SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Detector, Floor, Powers, decibels
from sdr_node.phy.filter_bank import Bins, centres, taper
from sdr_node.phy.settings import Band
from sdr_node.phy.settling import without_settling

_LEAST_WINDOWS = 8
# In a crowded band the usual seed lands on the weakest station, so lower ones are tried too.
_CROWDED_SEEDS = (0.02, 0.008, 0.003, 0.001)
_LEAST_IDLE_WINDOWS, _LEAST_IDLE_SHARE, _SURE_IDLE_SHARE = 3, 0.002, 0.1
_MOST_SPREAD_DB = 10.0
#: A channel whose quietest moments are this far over the others' floor is taken to be always busy.
ALWAYS_BUSY = 10.0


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


class Measured(NamedTuple):
    """Windows x channels, but for the first two."""

    spectra: Samples
    constant: NDArray[np.bool_]  # by window: squelch, a dropout or a stalled device
    powers: Powers
    spill: Powers

    def live(self) -> NDArray[np.bool_]:
        """The windows that may show the noise. One beside a constant one may be partly so."""
        beside = np.pad(self.constant, 1)
        live: NDArray[np.bool_] = ~(beside[:-2] | self.constant | beside[2:])
        live &= self.powers.all(axis=1)
        return live


class FloorEstimate(NamedTuple):
    floor: Floor
    doubts: list[str]


class Survey:
    def __init__(self, grid: Grid, band: Band, noise_only: bool = False) -> None:
        """With `noise_only` nothing is on the air, so no channel's floor is taken for a sender."""
        self._grid, self._noise_only = grid, noise_only
        self._taper = taper(grid.window, grid.window // 2)  # bursts begin anywhere in a window
        self._detector = Detector(self._taper, grid.width, band)

    def measure(self, samples: Samples) -> Measured:
        """Of its whole windows."""
        grid, detector = self._grid, self._detector
        rows = samples[: len(samples) // grid.window * grid.window].reshape(-1, grid.window)
        constant = (rows == rows[:, :1]).all(axis=1)
        rows = without_settling(rows.ravel()).reshape(rows.shape)
        spectra: Samples = fft.fft((rows - _dc(rows.mean(axis=1)[~constant])) * self._taper)
        spectra[constant] = 0
        powers = detector.powers(spectra, grid.centres)
        return Measured(
            spectra, constant, powers, detector.spill(spectra, grid.centres, grid.spacing)
        )

    def floor(self, live: Powers) -> FloorEstimate:
        """Each channel's is the lowest level that enough windows share."""
        if len(live) < _LEAST_WINDOWS:
            raise InputError(
                f"only {len(live)} windows of {self._grid.window} samples hold anything, and a "
                f"noise floor takes {_LEAST_WINDOWS}"
            )
        power, windows = self._detector.floor(live)
        enough = max(_LEAST_IDLE_WINDOWS, _LEAST_IDLE_SHARE * len(live))
        for seed in _CROWDED_SEEDS:
            lower = self._detector.floor(live, seed, rounds=30)
            better = (2 * lower.power < power) & (lower.windows >= enough)
            power = np.where(better, lower.power, power)
            windows = np.where(better, lower.windows, windows)
        usual = np.median(power)
        always_busy = (power > ALWAYS_BUSY * usual) & (not self._noise_only)
        floor = Floor(np.where(always_busy, usual, power), windows)
        doubts = []
        if (idle := windows[~always_busy].min() / len(live)) < _SURE_IDLE_SHARE:
            doubts.append(f"it rests on only {idle:.1%} of the windows")
        if (live.sum(axis=1) < floor.power.sum() / ALWAYS_BUSY).any():
            doubts.append("a few windows are far quieter than it")
        if (spread_db := np.ptp(decibels(power))) > _MOST_SPREAD_DB and not self._noise_only:
            doubts.append(f"the channels' quietest levels differ by {spread_db:.0f} dB")
        return FloorEstimate(floor, doubts)

    def busy(self, measured: Measured, floor: Floor) -> NDArray[np.bool_]:
        return self._detector.busy(measured.powers, measured.spill, floor)


def _dc(means: Samples) -> np.complex64:
    """The median is that of the idle windows, whatever the bursts add."""
    return np.complex64(complex(np.median(means.real), np.median(means.imag)) if len(means) else 0)
