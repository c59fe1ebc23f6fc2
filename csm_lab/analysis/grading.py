"""Grade a run's sensing: compare what each node sensed with what the logs say was sent.

A reading is one node's sensed bit of one channel in one slot. The channel that a node sends on
always reads busy, so that is no reading. A slot is left out if any node missed it or has no record
of it, since who sent is then unknown.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from channel_emulator.world import World
from csm_lab.analysis.chunk import Chunk
from csm_lab.analysis.figures import ratio
from sdr_node.outsiders.schedule import Interferers
from sdr_node.slots import Status

#: Slots x channels, packed as sensed bits are. Some have an axis of nodes in front.
Bits = NDArray[np.uint8]

_BITS_OF = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")


class SensingGrade:
    """Give it the chunks in order, from slot 0. The arrays have an entry for each channel.

    `gaps` has the slots of each node that its own logs lack. With no `world`, everyone should hear
    everyone, and only nodes send.
    """

    def __init__(
        self, channels: int, world: World | None, gaps: Sequence[tuple[int, range]] = ()
    ) -> None:
        #: Of a channel on which nobody of the run was sending: the readings, the busy ones, and
        #: the slots that they come from.
        self.idle, self.unexplained, self.idle_slots = np.zeros((3, channels), np.int64)
        #: Of a channel on which a node within hearing was sending: the readings, and the idle ones.
        self.audible = self.unheard = 0
        self._channels, self._gaps = channels, gaps
        self._hears = np.array(world.network.hears, bool) if world and world.network else None
        self._others = None
        if world and (world.primary_users or world.rogues):
            self._others = Interferers(world.seed, world.primary_users, world.rogues)
        # A row for each channel, and a last one of zeros that NO_CHANNEL picks.
        self._bit_of = np.packbits(
            np.eye(channels + 1, channels, dtype=bool), axis=1, bitorder="little"
        )

    def add(self, chunk: Chunk) -> None:
        reads = chunk.logged & self._known(chunk)
        own = self._bit_of.take(chunk.channel, axis=0)
        sent = np.bitwise_or.reduce(own, axis=0)
        sensed = chunk.sensed.view(f"V{sent.shape[1]}").copy().view(np.uint8)  # a row at a time

        idle = ~(sent | self._sent_by_others(chunk.start, sent))
        readers = reads.sum(axis=0)
        self.idle += self._by_channel(idle, readers)
        self.idle_slots += self._by_channel(_rows(idle, readers > 0))
        if (unexplained := sensed & idle).any():
            self.unexplained += self._by_channel(_rows(unexplained, reads))

        audible = self._within_hearing(own, sent) & ~own
        self.audible += _count(_rows(audible, reads))
        self.unheard += _count(_rows(audible & ~sensed, reads))

    def only_nodes_sent(self, chunk: Chunk) -> NDArray[np.bool_]:
        """Slots x channels: where no outsider was due, and no log has a gap. Call this or `add`."""
        others = self._sent_by_others(chunk.start, self._bit_of[chunk.channel[0]])
        busy = np.unpackbits(others, axis=1, count=self._channels, bitorder="little")
        clear: NDArray[np.bool_] = (busy == 0) & ~self._in_gap(chunk)[:, None]
        return clear

    def figures(self) -> dict[str, float | None]:
        return {
            "unexplained_busy_share": ratio(self.unexplained.sum(), self.idle.sum()),
            "unheard_share": ratio(self.unheard, self.audible),
        }

    def _known(self, chunk: Chunk) -> NDArray[np.bool_]:
        """The slots in which it is certain who sent."""
        missed: NDArray[np.bool_] = (chunk.present & (chunk.status != Status.OK)).any(axis=0)
        return ~(missed | self._in_gap(chunk))

    def _in_gap(self, chunk: Chunk) -> NDArray[np.bool_]:
        unknown = np.zeros(chunk.stop - chunk.start, bool)
        for node, gap in self._gaps:
            part = slice(max(gap.start - chunk.start, 0), max(gap.stop - chunk.start, 0))
            unknown[part] |= ~chunk.present[node, part]  # the truth log may have filled it in
        return unknown

    def _sent_by_others(self, start: int, like: Bits) -> Bits:
        busy = np.zeros_like(like)
        if self._others:
            self._others.fill(start, busy)
        return busy

    def _within_hearing(self, own: Bits, sent: Bits) -> Bits:
        if self._hears is None:
            return sent
        return np.array([np.bitwise_or.reduce(own[row], axis=0) for row in self._hears])

    def _by_channel(
        self, rows: Bits, weights: NDArray[np.int64] | None = None
    ) -> NDArray[np.int64]:
        counts = [np.bincount(byte, weights, 256).astype(np.int64) @ _BITS_OF for byte in rows.T]
        return np.array(counts).ravel()[: self._channels]


def _rows(bits: Bits, wanted: NDArray[np.bool_]) -> Bits:
    rows = bits.reshape(-1, bits.shape[-1])
    return rows if wanted.all() else rows.compress(wanted.ravel(), axis=0)


def _count(bits: Bits) -> int:
    return int(np.count_nonzero(np.unpackbits(bits)))
