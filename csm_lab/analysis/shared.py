"""Find the channels that stay shared, as opposed to those that two nodes meet on in passing."""

import msgspec
import numpy as np
from numpy.typing import NDArray

_LEAST_SLOTS, _ALWAYS_ENOUGH_SLOTS = 100, 2000


class SharedSpell(msgspec.Struct, frozen=True):
    channel: int
    nodes: list[int]  # at the last
    start: int
    stop: int


class SharedSpells:
    """A spell counts if it lasts a tenth of the run, or is long and goes on at the run's end."""

    def __init__(self, slots: int) -> None:
        self._least = max(_LEAST_SLOTS, slots // 10)
        self._open: dict[int, SharedSpell] = {}  # by channel
        self._closed: list[SharedSpell] = []

    def add(
        self,
        held: NDArray[np.int16],
        shared: NDArray[np.bool_],
        firsts: NDArray[np.int64],
        stop: int,
    ) -> None:
        """Configurations x nodes in order, who shares in each, and the slot where each begins."""
        if not (self._open or shared.any()):
            return
        edges = np.append(firsts, stop)
        for channel in {*self._open, *np.flatnonzero(np.bincount(held[shared])).tolist()}:
            here = shared & (held == channel)
            turns = np.flatnonzero(np.diff(here.any(axis=1), prepend=False, append=False))
            begins, ends = turns[::2], turns[1::2]
            starts, before = edges[begins], self._open.pop(channel, None)
            if before and len(begins) and begins[0] == 0:
                starts[0] = before.start
            elif before and before.stop - before.start >= self._least:
                self._closed.append(before)
            for index in np.flatnonzero(
                (edges[ends] - starts >= self._least) | (ends == len(held))
            ):
                spell = SharedSpell(
                    channel=channel,
                    nodes=np.flatnonzero(here[ends[index] - 1]).tolist(),
                    start=int(starts[index]),
                    stop=int(edges[ends[index]]),
                )
                if ends[index] == len(held):
                    self._open[channel] = spell
                else:
                    self._closed.append(spell)

    def channels(self) -> list[SharedSpell]:
        least = min(self._least, _ALWAYS_ENOUGH_SLOTS)
        lasting = [each for each in self._open.values() if each.stop - each.start >= least]
        return sorted(self._closed + lasting, key=lambda each: (each.start, each.channel))
