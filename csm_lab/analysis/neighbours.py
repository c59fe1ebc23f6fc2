"""Who hears and harms whom, and each link's ACK rate, from what the nodes themselves logged."""

import numpy as np
from numpy.typing import NDArray

from csm_lab.analysis.chunk import Chunk
from sdr_node.slots import Status

#: A pair is judged once it would have earned this many ACKs unharmed.
_LEAST_EVIDENCE = 8


class Neighbours:
    """Only slots in which a channel has one sender or two count, as in a sounding."""

    def __init__(self, nodes: int, channels: int) -> None:
        #: Nodes x channels: data that was sent alone, and its ACKs.
        self.sent, self.acked = np.zeros((2, nodes, channels))
        #: Listener x sender x channel, while the sender was alone there.
        self.chances, self.heard = np.zeros((2, nodes, nodes, channels))
        self._sent_beside = np.zeros((nodes, nodes, channels))
        self._acked_beside = np.zeros((nodes, nodes))

    def add(self, chunk: Chunk, counted: NDArray[np.bool_] | None = None) -> None:
        """`counted` is slots x channels, and leaves out those that are false."""
        awake = chunk.logged & (chunk.status == Status.OK)
        data = awake & chunk.data
        for channel in range(self.sent.shape[1]):
            on = (chunk.channel == channel) & (True if counted is None else counted[:, channel])
            senders = on.sum(axis=0)
            alone, beside = data & on & (senders == 1), data & on & (senders == 2)
            self.sent[:, channel] += alone.sum(axis=1)
            self.acked[:, channel] += (alone & chunk.ack).sum(axis=1)
            busy = chunk.sensed[:, :, channel >> 3] >> (channel & 7) & 1 == 1
            self.chances[:, :, channel] += _together(awake, alone)
            self.heard[:, :, channel] += _together(awake & busy, alone)
            self._sent_beside[:, :, channel] += _together(beside, on)
            self._acked_beside += _together(beside & chunk.ack, on)

    def hears(self) -> NDArray[np.bool_]:
        """Where the row sensed the column at least half of the time, or never had the chance."""
        hears: NDArray[np.bool_] = 2 * self.heard.sum(axis=2) >= self.chances.sum(axis=2)
        return hears

    def harms(self) -> NDArray[np.bool_]:
        """Where the column took over half of the row's ACKs, or that is `unmeasured`."""
        return (2 * self._acked_beside < self._expected()) | self.unmeasured()

    def unmeasured(self) -> NDArray[np.bool_]:
        unmeasured: NDArray[np.bool_] = self._expected() < _LEAST_EVIDENCE
        np.fill_diagonal(unmeasured, False)
        return unmeasured

    def _expected(self) -> NDArray[np.float64]:
        rates = self.acked / np.maximum(self.sent, 1)
        expected: NDArray[np.float64] = (self._sent_beside * rates[:, None, :]).sum(axis=2)
        return expected


def _together(rows: NDArray[np.bool_], columns: NDArray[np.bool_]) -> NDArray[np.float32]:
    """For each two nodes, the slots in which both are true."""
    used = columns.any(axis=0)
    return rows[:, used].astype(np.float32) @ columns[:, used].T
