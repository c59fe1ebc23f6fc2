"""The band plan and the slot's timing.

One LO serves all. The baseband is cut into sub-bands, two symbol rates apart. Sub-band 0 holds DC,
so only pilots use it. Sub-band 1 is the beacon's, and the K channels take the others, lowest first.

    slot:  | data | quiet | ...responder's turnaround | ACKs, beacon | node's turnaround... |

Only the data window is sensed, so an ACK is never taken for a node. Nobody sends in the quiet
window, so it shows the noise floor even when every channel is busy.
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
PILOT_SUBBAND = 0
BEACON_SUBBAND = 1
#: The RMS of a burst. It leaves room for the peaks of many ACKs at once.
AMPLITUDE = 0.25
MAX_CHANNELS = 64

_USABLE = 0.8  # of the sample rate, within a transceiver's filters
_RATES_HZ = (1e6, 2e6, 4e6)
_LEAST_SYMBOL_RATE_HZ = 50e3
_TURNAROUND_S = 0.017
_LEAST_BLOCK_S = 0.0025  # a Pluto loses samples between shorter buffers


class Plan:
    """A band worked out for K channels. Lengths are in samples."""

    def __init__(self, band: Band, channels: int) -> None:
        if band.frequency_hz is None:
            raise InputError("no frequency is set, and there is no default; set band.frequency_hz")
        if channels > MAX_CHANNELS:
            raise InputError(f"a radio takes at most {MAX_CHANNELS} channels, not {channels}")
        self.band, self.channels, self.frequency_hz = band, channels, band.frequency_hz
        top = (channels + 2) // 2
        self.subbands = np.array([*range(top - channels - 1, 0), *range(2, top + 1)])
        self.symbol = 4 * math.ceil((4 * top + 1 + ROLL_OFF) / _USABLE / 4)
        self.sample_rate_hz = rate = band.sample_rate_hz or next(
            (rate for rate in _RATES_HZ if rate / self.symbol >= _LEAST_SYMBOL_RATE_HZ),
            _RATES_HZ[-1],
        )
        self.symbol_rate_hz = rate / self.symbol
        self.bin_hz = self.symbol_rate_hz / WINDOW_SYMBOLS
        self.window = WINDOW_SYMBOLS * self.symbol
        self.slot_s = band.slot_s or max(0.04, round(2 * (self.window / rate + _TURNAROUND_S), 3))
        self.slot = round(self.slot_s * rate)
        self.ack_offset = self.slot // 2
        self.turnaround = self.ack_offset - self.window
        self.block = band.block_samples or 1024 * max(
            math.ceil(_LEAST_BLOCK_S * rate / 1024), self.turnaround // 4096
        )
        #: The most by which two radios' carriers differ.
        self.max_offset_hz = 2e-6 * band.crystal_ppm * self.frequency_hz
        self._check(top)

    def subband_hz(self, subband: int) -> float:
        """A subband's centre, from the LO."""
        return float(subband * SUBBAND_BINS * self.bin_hz)

    @property
    def fingerprint(self) -> int:
        """Seeds every CRC, so that radios with different plans never lock to each other."""
        return zlib.crc32(f"{self.channels} {self.sample_rate_hz:.0f} {self.slot}".encode())

    def _check(self, top: int) -> None:
        least = max(self.window, 2 * self.block)
        if self.turnaround < least:
            raise InputError(
                f"a slot of {self.slot_s:g} s is too short for {self.channels} channels in buffers "
                f"of {self.block} samples; set band.slot_s to at least "
                f"{math.ceil(2e3 * (self.window + least) / self.sample_rate_hz) / 1e3:g}"
            )
        edge_hz = self.subband_hz(top) + self.symbol_rate_hz * (1 + ROLL_OFF) / 2
        if edge_hz + self.max_offset_hz > self.sample_rate_hz / 2:
            raise InputError(
                f"at {self.frequency_hz / 1e6:g} MHz two crystals may be "
                f"{self.max_offset_hz / 1e3:.0f} kHz apart, which pushes the top channel out of "
                "the baseband; raise band.sample_rate_hz, or lower band.crystal_ppm if it is known"
            )
