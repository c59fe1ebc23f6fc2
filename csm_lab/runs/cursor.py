"""Read a log's records in step with others'."""

import numpy as np
from numpy.typing import NDArray

from sdr_node.logs.events import Event
from sdr_node.logs.file import LogReader


class Cursor:
    """Walks forward through one log, holding a block at a time."""

    def __init__(self, reader: LogReader, width: int) -> None:
        self._blocks = (
            (entry[0], np.frombuffer(entry[1], np.uint8).reshape(-1, width))
            for entry in reader.entries()
            if not isinstance(entry, Event)
        )
        self._block: tuple[int, NDArray[np.uint8]] | None = (0, np.empty((0, width), np.uint8))

    def copy(self, start: int, into: NDArray[np.uint8]) -> list[slice]:
        """Returns the parts of `into` that the log has records for."""
        stop, filled = start + len(into), []
        while self._block:
            first, rows = self._block
            low, high = max(first, start), min(first + len(rows), stop)
            if low < high:
                filled.append(part := slice(low - start, high - start))
                into[part] = rows[low - first : high - first]
            if first + len(rows) > stop:
                break
            self._block = next(self._blocks, None)
        return filled
