"""Packets in differential BPSK: a preamble, 64 bits of payload and a CRC-32.

    data, ACK   run (32 bits), link address (16), sequence number (16)
    beacon      run (32 bits), slot (32, signed)

A packet's kind and the band plan seed its CRC, so neither takes up bits.
"""

import enum
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sdr_node.phy.band import WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.filter_bank import OVERSAMPLING

LINK = struct.Struct("<IHH")
BEACON = struct.Struct("<Ii")
PREAMBLE_BITS = 16
BODY_BITS = 96
_BITS = PREAMBLE_BITS + BODY_BITS
_FIRST_SYMBOL = (WINDOW_SYMBOLS - _BITS) // 2  # the reference; either side is guard time
_LEAST_MATCH = 0.55
# Without it, a payload of zeros would be a bare tone, which has no timing.
_WHITENING = np.frombuffer(bytes.fromhex("ffe11d9aed853324ea7ad239"), np.uint8)

Symbols = NDArray[np.float32]


class Kind(enum.IntEnum):
    DATA = 1
    ACK = 2
    BEACON = 3


class Packet(NamedTuple):
    row: int
    payload: bytes
    lag: float  # symbols after its place in a window that begins with the row
    rotation: float  # turns to a symbol, from an uncorrected frequency offset
    snr_db: float


def _preamble(kind: Kind) -> NDArray[np.uint8]:
    return np.unpackbits(np.array([0x1A, 0xCF] if kind is Kind.BEACON else [0xEB, 0x90], np.uint8))


def _symbols(bits: NDArray[np.uint8]) -> Symbols:
    symbols = np.zeros(WINDOW_SYMBOLS, np.float32)
    symbols[_FIRST_SYMBOL] = 1
    symbols[_FIRST_SYMBOL + 1 : _FIRST_SYMBOL + 1 + _BITS] = np.cumprod(1.0 - 2.0 * bits)
    return symbols


def filler(rng: np.random.Generator) -> Symbols:
    """A burst as long and as strong as a packet that says nothing: a signal or a pilot."""
    return _symbols(rng.integers(0, 2, _BITS, np.uint8))


class Modem:
    def __init__(self, plan: Plan) -> None:
        self._seed = plan.fingerprint
        self._preambles = {kind: _preamble(kind) for kind in Kind}

    def modulate(self, kind: Kind, payload: bytes) -> Symbols:
        body = np.frombuffer(payload + self._crc(kind, payload), np.uint8) ^ _WHITENING
        return _symbols(np.concatenate([self._preambles[kind], np.unpackbits(body)]))

    def demodulate(self, kind: Kind, rows: Samples) -> Iterator[Packet]:
        """The good packets in rows of baseband, at most one from each."""
        steps = rows[:, OVERSAMPLING:] * rows[:, :-OVERSAMPLING].conj()
        places = sliding_window_view(steps, OVERSAMPLING * (_BITS - 1) + 1, axis=1)
        places = places[:, :, ::OVERSAMPLING]  # row x start x bit
        sums = np.zeros(places.shape[:2], np.complex64)
        sizes, magnitudes = np.full(sums.shape, 1e-30, np.float32), np.abs(steps)
        for bit, flips in enumerate(self._preambles[kind].tolist()):
            (np.subtract if flips else np.add)(sums, places[:, :, bit], out=sums)
            sizes += magnitudes[:, OVERSAMPLING * bit :][:, : sums.shape[1]]
        match = np.abs(sums) / sizes
        for row, rough in enumerate(match.argmax(axis=1)):
            if match[row, rough] < _LEAST_MATCH:
                continue
            # The preamble finds the symbol, and the whole packet the widest eye within it.
            first = max(0, rough - 2)
            start = first + int(np.abs(places[row, first : rough + 3]).sum(axis=1).argmax())
            found = places[row, start]
            signs = np.sign((found * sums[row, start].conj()).real)
            mean = (found * signs).mean()
            bits = (found[PREAMBLE_BITS:] * mean.conj()).real < 0
            body = (np.packbits(bits) ^ _WHITENING).tobytes()
            if body[8:] == self._crc(kind, body[:8]):
                noise = np.mean((found * mean.conj()).imag ** 2) / abs(mean) ** 4
                lag = start / OVERSAMPLING - _FIRST_SYMBOL
                turns = float(np.angle(mean)) / (2 * np.pi)
                yield Packet(row, body[:8], lag, turns, float(-10 * np.log10(noise + 1e-9)))

    def _crc(self, kind: Kind, payload: bytes) -> bytes:
        return zlib.crc32(payload, self._seed ^ kind).to_bytes(4, "little")
