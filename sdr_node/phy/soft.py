"""Decode packets that are too weak for the modem's plain decisions.

A row's carrier is recovered from its square, which gives each symbol a likelihood. Copies of one
packet are added, from any channel and any round. The CRC then serves as a code: it tries every way
to turn over a few of the least certain symbols.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdr_node.phy import modem
from sdr_node.phy.band import WINDOW_SYMBOLS, Samples
from sdr_node.phy.filter_bank import OVERSAMPLING
from sdr_node.phy.modem import BODY_BITS, FIRST_SYMBOL, PREAMBLE_BITS, Kind, Modem, Packet

_HEAD = 1 + PREAMBLE_BITS  # symbols that are known
_SYMBOLS = _HEAD + BODY_BITS
_MOST_ROTATION = 1 / 16  # turns to a symbol
_FINER = 8  # than a window's bins, for the square's frequency
_LEAST_SNR = 0.5  # of a row that is worth keeping. Noise alone gives about 0.3.
_LEAST_LIKENESS = 0.4  # of two copies. Different packets have about 0.15, from the preamble.
# That makes 1,093 trials, so one wrong packet in 4,000,000 would pass a CRC-32.
_DOUBTED, _MOST_TURNED = 13, 4
_MOST_DOUBT = 16.0  # the log-likelihood that a repair may give up, so a clear packet gets none


class _Copy(NamedTuple):
    row: int
    likelihoods: NDArray[np.float32]  # the logarithm of each symbol's ratio
    lag: float
    rotation: float
    snr_db: float


class SoftDecoder:
    """It keeps the rows that it is given. Those with one payload are copies, whatever the salt."""

    def __init__(self, plain: Modem, kind: Kind) -> None:
        self._modem, self._kind = plain, kind
        self._seed, self._head = plain.seed(kind, b""), modem.head_symbols(kind)
        self._kept = np.zeros((0, _SYMBOLS), np.float32)

    def add(self, rows: Samples, salt: bytes) -> list[Packet]:
        """The packets that these rows of baseband make whole."""
        if not (copies := list(self._copies(rows))):
            return []
        # A salt turns over the same symbols of every packet, so it can be taken off.
        blanks = self._modem.modulate(self._kind, [bytes(modem.PAYLOAD_BYTES)] * 2, [salt, b""])
        unsalted = blanks.prod(axis=0)[FIRST_SYMBOL:][:_SYMBOLS]
        self._kept = kept = np.vstack([self._kept, *(c.likelihoods * unsalted for c in copies)])
        units = kept / np.linalg.norm(kept, axis=1, keepdims=True)
        sums = (units[-len(copies) :] @ units.T >= _LEAST_LIKENESS) @ kept
        return [
            Packet(copy.row, payload, copy.lag, copy.rotation, copy.snr_db)
            for copy, likelihoods in zip(copies, sums, strict=True)
            if (payload := self._repair(likelihoods[_HEAD:]))
        ]

    def _copies(self, rows: Samples) -> Iterator[_Copy]:
        size = _FINER * WINDOW_SYMBOLS
        reach = round(2 * _MOST_ROTATION * size)
        bins = np.arange(-reach, reach + 1)
        halved = rows[:, :: OVERSAMPLING // 2]
        squares = fft.fft(halved * halved, 2 * size).take(bins, axis=1)
        peaks, every = np.abs(squares).argmax(axis=1), np.arange(len(rows))
        rotations, times = bins[peaks] / (2 * size), np.arange(rows.shape[1]) / OVERSAMPLING
        phases = 2 * np.pi * rotations[:, None] * times + np.angle(squares[every, peaks, None]) / 2
        turned = modem.by_start(rows * np.exp(-1j * phases).astype(np.complex64), _SYMBOLS)
        heads = turned.real[:, :, :_HEAD] @ self._head
        starts = (np.abs(heads) + np.abs(turned.real[:, :, _HEAD:]).sum(axis=2)).argmax(axis=1)
        for row, start in enumerate(starts.tolist()):
            symbols = turned[row, start] * np.sign(heads[row, start])
            noise = 2 * float(np.mean(symbols.imag**2)) + 1e-30
            power = float(np.mean(symbols.real**2)) - noise / 2
            if power >= _LEAST_SNR * noise:
                likelihoods = symbols.real * np.float32(4 * math.sqrt(power) / noise)
                lag, snr_db = start / OVERSAMPLING - FIRST_SYMBOL, 10 * math.log10(power / noise)
                yield _Copy(row, likelihoods, lag, float(rotations[row]), snr_db)

    def _repair(self, likelihoods: NDArray[np.float32]) -> bytes | None:
        """The payload, from the symbols after the preamble."""
        negative, certainty = likelihoods < 0, np.abs(likelihoods)
        doubted = np.argsort(certainty)[:_DOUBTED]
        before = bool(self._head[-1] < 0)
        wanted = modem.syndrome(_body(negative, before), self._seed)
        trials = _trials()
        for trial in trials[np.bitwise_xor.reduce(trials * _effects()[doubted], axis=1) == wanted]:
            if certainty[doubted[trial]].sum() <= _MOST_DOUBT:
                negative[doubted[trial]] ^= True
                return _body(negative, before)[: modem.PAYLOAD_BYTES]
        return None


def _body(negative: NDArray[np.bool_], before: bool) -> bytes:
    return bytes(modem.bodies(np.diff(negative, prepend=before)))


@functools.cache
def _trials() -> NDArray[np.bool_]:
    """A row for each choice among the doubted symbols."""
    choices = np.array(list(itertools.product([False, True], repeat=_DOUBTED)))
    few: NDArray[np.bool_] = choices[choices.sum(axis=1) <= _MOST_TURNED]
    return few


@functools.cache
def _effects() -> NDArray[np.uint32]:
    """What turning over each symbol does to the syndrome. A CRC is linear, so these add."""
    patterns = np.eye(BODY_BITS + 1, BODY_BITS, dtype=bool)  # the last turns none
    syndromes = np.array([modem.syndrome(_body(each, False), 0) for each in patterns], np.uint32)
    effects: NDArray[np.uint32] = syndromes[:-1] ^ syndromes[-1]
    return effects
