"""The filter bank: an FFT splits a window into sub-bands, and an inverse FFT builds bursts.

A frequency offset is corrected by whole bins, which is within 1/256 of the symbol rate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr_node.phy.band import AMPLITUDE, ROLL_OFF, SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples

OVERSAMPLING = 4
_RAMP_SYMBOLS = 4
_PEAK = 0.95

Bins = NDArray[np.int64]


def taper(length: int, ramp: int) -> NDArray[np.float32]:
    """Flat, with raised-cosine ends."""
    shape = np.ones(length, np.float32)
    shape[:ramp] = np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / ramp) ** 2
    shape[length - ramp :] = shape[ramp - 1 :: -1]
    return shape


class FilterBank:
    """For stretches of `windows` windows. Frequencies are in the bins of one window."""

    def __init__(self, plan: Plan, windows: int = 1) -> None:
        self.length = windows * plan.window
        self.taper = taper(self.length, _RAMP_SYMBOLS * plan.symbol)
        self._windows = windows
        self._symbols = windows * WINDOW_SYMBOLS
        half = int(self._symbols * (1 + ROLL_OFF) / 2)
        self._span = np.arange(-half, half + 1)
        slope = (np.abs(self._span) / self._symbols - (1 - ROLL_OFF) / 2) / ROLL_OFF
        self._pulse = np.cos(np.pi / 2 * slope.clip(0, 1)).astype(np.float32)  # root raised cosine

    def spectrum(self, samples: Samples) -> Samples:
        """Without DC, where the receiver's offset and its own carrier lie."""
        spectrum: Samples = fft.fft((samples - samples.mean()) * self.taper, overwrite_x=True)
        return spectrum

    def subband(self, spectrum: Samples, centres: Bins) -> Samples:
        """The matched-filtered bins around each centre."""
        bins = self._windows * centres[:, None] + self._span
        filtered: Samples = spectrum.take(bins, mode="wrap") * self._pulse
        return filtered

    def baseband(self, spectrum: Samples, centres: Bins) -> Samples:
        """A row for each centre, at OVERSAMPLING samples to a symbol."""
        rows = np.zeros((len(centres), OVERSAMPLING * self._symbols), np.complex64)
        rows[:, self._span] = self.subband(spectrum, centres)
        baseband: Samples = fft.ifft(rows, overwrite_x=True)
        return baseband

    def shape(self, symbols: NDArray[np.float32]) -> Samples:
        """The bins of each row of symbols, around its centre."""
        shaped: Samples = fft.fft(symbols)[:, self._span] * self._pulse
        return shaped

    def burst(self, shaped: Samples, centres: Bins, amplitude: float = AMPLITUDE) -> Samples:
        """One ramped window that carries every row, and never clips."""
        spectrum = np.zeros(self.length, np.complex64)
        # Quadratic phases keep the rows' equal preambles from adding up to one peak.
        turns = np.exp(1j * np.pi * np.arange(len(centres)) ** 2 / len(centres))
        spectrum[(centres[:, None] + self._span) % self.length] = shaped * turns[:, None]
        burst: Samples = fft.ifft(spectrum, norm="forward", overwrite_x=True)
        burst *= self.taper * np.float32(amplitude / self._symbols)
        peak = float(np.abs(burst.view(np.float32)).max())
        if peak > _PEAK:
            burst *= np.float32(_PEAK / peak)
        return burst

    def echoes(self, spectrum: Samples, shaped: Samples, centre: int) -> bool:
        """Whether the radio's own burst is in this window, just where it was meant to be."""
        heard = spectrum.take(centre + self._span, mode="wrap")
        match = abs(np.vdot(shaped, heard)) ** 2
        # Noise matches by 1/200. A co-tenant may be 8 dB over the leakage before this fails.
        return bool(match > 0.13 * np.vdot(shaped, shaped).real * np.vdot(heard, heard).real)


def centres(subbands: Bins | list[int], offset_bins: float = 0.0) -> Bins:
    return np.asarray(subbands, np.int64) * SUBBAND_BINS + round(offset_bins)
