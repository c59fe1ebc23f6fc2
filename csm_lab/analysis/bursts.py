"""Runs of busy windows."""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

_RECORD = struct.Struct("qqd")
_MOST_LEVELS = 1 << 16


def stretches(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


class Bursts:
    """Each one's first window, its end and its median level. They are kept in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count = file, 0
        self._done = self._began = 0
        self._levels = np.empty(0)  # of the burst under way; of a very long one, only its start

    def add(self, busy: NDArray[np.bool_], levels: NDArray[np.float64]) -> None:
        if not busy[0]:
            self.end()
        for start, stop in stretches(busy):
            if not len(self._levels):
                self._began = self._done + start
            self._levels = np.append(self._levels, levels[start:stop])[:_MOST_LEVELS]
            if stop < len(busy):
                self.end(stop)
        self._done += len(busy)

    def end(self, more: int = 0) -> None:
        """End any burst that is under way, `more` windows after those that were added."""
        if count := len(self._levels):
            ranked = np.sort(self._levels)
            median = (ranked[count // 2] + ranked[(count - 1) // 2]) / 2
            self._file.write(_RECORD.pack(self._began, self._done + more, median))
            self.count, self._levels = self.count + 1, np.empty(0)

    def __iter__(self) -> Iterator[tuple[int, int, float]]:
        self._file.seek(0)
        while records := self._file.read(4096 * _RECORD.size):
            yield from _RECORD.iter_unpack(records)
