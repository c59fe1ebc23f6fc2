"""A frame: one train of M slots, and its ACKs.

    | data 0 | ... | data M-1 |  turnaround  | ACKs, beacon |           turnaround            |
                                quiet                         spare rounds | repeat, schedule

Only the data windows are sensed, so an ACK is never taken for a node. Nobody sends on a channel in
the first turnaround, so it shows the noise floor even when every channel is busy. The later rounds
of ACKs lie within the second turnaround, and a node waits for them only while it lacks its answer.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from sdr_node.phy.band import Plan

#: Raise it with any change to what goes on the air, so that two versions refuse each other.
AIR_FORMAT = 1
BITMAP_SLOTS = 32
PANEL_LINKS = 26  # an ACK has a bit for each
MAX_ACK_WINDOWS = 1023
SCENARIO_BITS = 22
_REPEAT_SHARE = 0.4  # of a turnaround, between the first round of ACKs and the repeat
_MOST_SPARE_ROUNDS = 7


class Schedule(NamedTuple):
    """What the responder announces of the frame, so that every radio agrees on it."""

    turnaround: int  # in samples
    train: int
    ack_windows: int  # in a round
    scenario: int  # a digest, by which a node knows that it was given the same one

    def pack(self) -> bytes:
        word = self.turnaround | self.train - 1 << 24 | self.ack_windows << 32 | self.scenario << 42
        return word.to_bytes(8, "little")

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        word = int.from_bytes(payload, "little")
        turnaround, train = word & 0xFFFFFF, (word >> 24 & 0xFF) + 1
        return cls(turnaround, train, word >> 32 & MAX_ACK_WINDOWS, word >> 42)


class Panel(NamedTuple):
    """What one window of a round answers. It belongs to one radio, so ACKs never collide."""

    links: tuple[int, ...]
    part: int  # which 32 slots of the train


def panels(
    plan: Plan, train: int, links: int, elsewhere: Sequence[Sequence[int]] = ()
) -> list[Panel]:
    """One for each window of a round. The first is the timekeeper's, even if it answers nobody.

    `elsewhere` has the links of each other radio that carries receivers.
    """
    size = PANEL_LINKS if train == 1 else min(PANEL_LINKS, plan.channels)
    rest = sorted(set(range(links)).difference(*elsewhere))
    return ([] if rest else [Panel((), 0)]) + [
        Panel(tuple(own[first : first + size]), part)
        for own in (rest, *elsewhere)
        for first in range(0, len(own), size)
        for part in range(math.ceil(train / BITMAP_SLOTS))
    ]


class Frame:
    """Lengths and offsets are in samples, from the start of the first data window."""

    def __init__(self, plan: Plan, schedule: Schedule) -> None:
        self.schedule = schedule
        self.turnaround, self.train, self.ack_windows = schedule[:3]
        self.data_length = self.train * plan.window
        self.ack_length = self.ack_windows * plan.window  # of one round
        self.ack_offset = self.data_length + self.turnaround
        self.repeat_gap = max(self.ack_length, round(_REPEAT_SHARE * self.turnaround))
        #: How many may follow the first at once, and end before the repeat.
        self.spare_rounds = min(_MOST_SPARE_ROUNDS, self.repeat_gap // self.ack_length - 1)
        self.length = self.ack_offset + self.ack_length + self.turnaround
        self.seconds = self.length / plan.sample_rate_hz
        self.slot_s = self.seconds / self.train
        rounds_length = (2 + self.spare_rounds) * self.ack_length
        #: The most of its time for which the network itself fills a channel.
        self.busy_share = (self.data_length + rounds_length) / self.length
