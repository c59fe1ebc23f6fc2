"""The band plan: where the channels lie in the baseband, and how long a window is.

One LO serves all. The baseband is cut into sub-bands, two symbol rates apart. Sub-band 0 holds DC,
so only pilots use it. Sub-band 1 is the beacon's, and sub-band -1 stays empty because the beacon's
image falls there. The K channels take the others, lowest first.
"""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from sdr_node.errors import InputError
from sdr_node.phy.settings import Band

Samples = NDArray[np.complex64]  # full scale is 1

WINDOW_SYMBOLS = 128
SUBBAND_BINS = 2 * WINDOW_SYMBOLS  # a window's FFT has WINDOW_SYMBOLS bins to a symbol rate
ROLL_OFF = 0.5
BEACON_SUBBAND = 1
#: The RMS of all that a radio sends in a window. It leaves room for the peaks of many packets.
AMPLITUDE = 0.25
MAX_CHANNELS = 64

_USABLE = 0.8  # of the sample rate, for the channels without the crystals' error
_FLAT = 0.45  # of the sample rate from the LO; pyadi-iio's filter is 4 dB down at 0.49
#: The lowest that serves is taken. A Pluto may not keep up the top two in both directions.
_RATES_HZ = (1e6, 1.25e6, 2e6, 2.5e6)
_LEAST_SYMBOL_RATE_HZ = 14e3
_LEAST_PLUTO_TURNAROUND_S = 0.006


class Plan:
    """A band worked out for K channels. Lengths are in samples."""

    def __init__(self, band: Band, channels: int) -> None:
        if band.frequency_hz is None:
            raise InputError("no frequency is set, and there is no default; set band.frequency_hz")
        if channels > MAX_CHANNELS:
            raise InputError(f"a radio takes at most {MAX_CHANNELS} channels, not {channels}")
        if band.slot_s and band.turnaround_s:
            raise InputError("band.slot_s and band.turnaround_s fix each other; set only one")
        self.band, self.channels, self.frequency_hz = band, channels, band.frequency_hz
        top = (channels + 3) // 2
        self.subbands = np.array([*range(top - channels - 2, -1), *range(2, top + 1)])
        self._edge = 2 * top + (1 + ROLL_OFF) / 2  # of the top channel, in symbol rates
        self._shortest_symbol = 4 * math.ceil(2 * self._edge / _USABLE / 4)
        #: The most by which two radios' carriers differ.
        self.max_offset_hz = 2e-6 * band.crystal_ppm * self.frequency_hz
        self.sample_rate_hz = band.sample_rate_hz or self._lowest_rate_hz()
        if not self._holds_the_offset(self.sample_rate_hz):
            raise InputError(
                f"at {self.frequency_hz / 1e6:g} MHz two crystals may be "
                f"{self.max_offset_hz / 1e3:.0f} kHz apart, which pushes the top channel out of "
                "the baseband; raise band.sample_rate_hz, or lower band.crystal_ppm if it is known"
            )
        self.symbol = self._symbol_at(self.sample_rate_hz)
        self.window = WINDOW_SYMBOLS * self.symbol
        self.symbol_rate_hz = self.sample_rate_hz / self.symbol
        self.bin_hz = self.symbol_rate_hz / WINDOW_SYMBOLS

    def subband_hz(self, subband: int) -> float:
        """A sub-band's centre, from the LO."""
        return float(subband * SUBBAND_BINS * self.bin_hz)

    def samples(self, seconds: float) -> int:
        return round(seconds * self.sample_rate_hz)

    def check_bandwidth(self, bandwidth_hz: float | None) -> None:
        """A narrower analogue filter would make the outer channels look poor and idle."""
        needed_hz = 2 * self._edge * self.symbol_rate_hz
        if bandwidth_hz and bandwidth_hz < needed_hz:
            raise InputError(
                f"bandwidth_hz is {bandwidth_hz:g}, which cuts off the outer channels",
                f"drop it, or make it {math.ceil(needed_hz / 1e3)}e3 or more",
            )

    @property
    def fingerprint(self) -> int:
        """Seeds every CRC, so that radios with different plans never lock to each other."""
        return zlib.crc32(f"{self.channels} {self.sample_rate_hz:.0f}".encode())

    def _lowest_rate_hz(self) -> float:
        """That holds the crystals' error, and leaves room in `band.slot_s` if any rate does."""
        rates = [
            rate
            for rate in _RATES_HZ
            if self._holds_the_offset(rate)
            and rate / self._symbol_at(rate) >= _LEAST_SYMBOL_RATE_HZ
        ]

        def has_room(rate: float) -> bool:
            window_s = WINDOW_SYMBOLS * self._symbol_at(rate) / rate
            least_s = max(2 * window_s, _LEAST_PLUTO_TURNAROUND_S)
            return (self.band.slot_s or math.inf) / 2 - window_s >= least_s

        return next(filter(has_room, rates), rates[0] if rates else _RATES_HZ[-1])

    def _holds_the_offset(self, rate_hz: float) -> bool:
        return self._edge * rate_hz / self._shortest_symbol + self.max_offset_hz <= rate_hz / 2

    def _symbol_at(self, rate_hz: float) -> int:
        """Long enough to keep the top channel where the filters are flat, whatever the crystals.

        A higher rate would do that too, but ten channels at 2.45 GHz would then fill a Pluto's USB.
        """
        room = _FLAT - self.max_offset_hz / rate_hz
        return max(self._shortest_symbol, 4 * math.ceil(self._edge / room / 4))
