"""Who hears whom on radios, from the slots in which a sender had its channel to itself."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from csm_lab.analysis.chunk import Chunk
from csm_lab.analysis.grading import SensingGrade
from csm_lab.analysis.neighbours import Neighbours
from csm_lab.runs.measurements import SNR_OF_LEVEL, MeasurementCursor
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.phy import UNKNOWN
from sdr_node.slots import Status

_OWN_BURST_DB = 10.0  # a radio hears itself at no less


class HeardLevels(NamedTuple):
    """Each is nodes x senders x channels: the median SNR in dB, or NaN if it was never measured."""

    at_nodes: NDArray[np.float64]
    at_receivers: NDArray[np.float64]


def as_text(snr_db: float) -> str:
    """Under the noise, a level says only that nothing much arrived."""
    return "?" if np.isnan(snr_db) else "<0" if snr_db < 0 else f"{snr_db:.0f}"


class Reception:
    """Give it the timeline's chunks in order. `grade` is its own, and says when others sent."""

    def __init__(self, timeline: Timeline, grade: SensingGrade) -> None:
        nodes, channels = timeline.nodes, timeline.channels
        logs, self._grade = timeline.measurements, grade
        self._cursor = MeasurementCursor(logs, channels)
        self._radio_of = {node: place for place, each in enumerate(logs.radios) for node in each}
        # Whom each of the cursor's radios listens for: 0 for nodes or 1 for receivers, and which.
        self._listeners = [(0, each) for each in logs.radios]
        self._listeners += [(1, each.links) for each in logs.receivers]
        self.neighbours = Neighbours(nodes, channels)
        #: Nodes x channels: of the data that `neighbours` counts as sent, what was decoded.
        self.decoded = np.zeros((nodes, channels))
        self._shape = len(self._listeners), nodes, channels
        # For each of those cells, how often each level was read.
        self._counts = sparse.csr_array((int(np.prod(self._shape)), UNKNOWN), dtype=np.int64)

    def add(self, chunk: Chunk) -> None:
        clear, measured = self._grade.only_nodes_sent(chunk), self._cursor.read(chunk)
        clear &= self._missed_sent_elsewhere(chunk, clear, measured.levels)[:, None]
        self.neighbours.add(chunk, clear)
        senders, slots = np.nonzero(chunk.data & ~chunk.met_another())
        channels = chunk.channel[senders, slots]
        senders, slots, channels = np.array([senders, slots, channels])[:, clear[slots, channels]]
        np.add.at(self.decoded, (senders, channels), measured.decoded[senders, slots])
        levels = measured.levels[:, slots, channels]
        radios, packets = np.nonzero(levels != UNKNOWN)
        cells = np.ravel_multi_index((radios, senders[packets], channels[packets]), self._shape)
        readings = np.ones(len(cells), np.int64), (cells, levels[radios, packets])
        self._counts += sparse.csr_array(readings, shape=self._counts.shape)

    def _missed_sent_elsewhere(
        self, chunk: Chunk, clear: NDArray[np.bool_], levels: NDArray[np.uint8]
    ) -> NDArray[np.bool_]:
        """The slots in which those who missed them kept off the channels of those who did not.

        A missed slot's record has no channel, but the node's radio has logged its own burst.
        """
        free = clear.copy()
        senders, slots = np.nonzero(chunk.channel >= 0)
        free[slots, chunk.channel[senders, slots]] = False
        may_have_sent = chunk.present & (chunk.status != Status.OK) & (chunk.status != Status.LATE)
        bursts = np.zeros_like(free)
        # After any other fault, the samples or the burst's place cannot be trusted.
        unanswered = chunk.present & (chunk.status == Status.UNLOCKED)
        for node in np.flatnonzero(unanswered.any(axis=1)).tolist():
            if node in self._radio_of:
                loud = SNR_OF_LEVEL[levels[self._radio_of[node]]] >= _OWN_BURST_DB
                bursts |= unanswered[node, :, None] & loud
        placed: NDArray[np.bool_] = (bursts & free).sum(axis=1) >= may_have_sent.sum(axis=0)
        return placed

    def sensed_share(self) -> NDArray[np.float64]:
        """Listeners x senders, over all channels. NaN where it never had the chance."""
        heard, chances = self.neighbours.heard.sum(axis=2), self.neighbours.chances.sum(axis=2)
        shares: NDArray[np.float64] = heard / np.where(chances, chances, np.nan)
        return shares

    def snr_db(self) -> HeardLevels:
        """By the median, so that an outside burst does not pass for a sender."""
        (_, nodes, channels), counts = self._shape, self._counts.sorted_indices()
        below = np.append(0, counts.data.cumsum())  # the readings, cell by cell and level by level
        first, stop = below[counts.indptr[:-1]], below[counts.indptr[1:]]
        middles = np.searchsorted(below, ((first + stop) // 2)[stop > first], "right") - 1
        medians = np.full(len(first), np.nan)
        medians[stop > first] = SNR_OF_LEVEL[counts.indices[middles]]
        found = np.full((2, nodes, nodes, channels), np.nan)
        for (side, served), each in zip(self._listeners, medians.reshape(self._shape), strict=True):
            found[side, [node for node in served if node < nodes]] = each
        return HeardLevels(*found.round(1))
