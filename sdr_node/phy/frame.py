"""A frame: one train of M slots, and its ACKs.

    | data 0 | ... | data M-1 |  turnaround  | ACKs, beacon |  turnaround  |
                                quiet                          the ACKs again, schedule

Only the data windows are sensed, so an ACK is never taken for a node. Nobody sends on a channel in
the first turnaround, so it shows the noise floor even when every channel is busy. The ACKs are
repeated within the second turnaround, and a node waits for those only if it missed the first.
"""

import math
from typing import NamedTuple, Self

from sdr_node.phy.band import Plan

BITMAP_SLOTS = 32
_REPEAT_SHARE = 0.4  # of a turnaround, between the two rounds of ACKs


class Schedule(NamedTuple):
    """What the responder announces of the frame, so that every radio agrees on it."""

    turnaround: int  # in samples
    train: int
    links: int
    scenario: int  # a digest, by which a node knows that it was given the same one

    def pack(self) -> bytes:
        word = self.turnaround | self.train - 1 << 24 | self.links << 32 | self.scenario << 42
        return word.to_bytes(8, "little")

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        word = int.from_bytes(payload, "little")
        return cls(word & 0xFFFFFF, (word >> 24 & 0xFF) + 1, word >> 32 & 0x3FF, word >> 42)


def ack_windows(plan: Plan, train: int, links: int) -> int:
    """A lone slot's ACK goes on the channel of its data. A train's bitmaps take K to a window."""
    return 1 if train == 1 else math.ceil(links * math.ceil(train / BITMAP_SLOTS) / plan.channels)


class Frame:
    """Lengths and offsets are in samples, from the start of the first data window."""

    def __init__(self, plan: Plan, schedule: Schedule) -> None:
        self.schedule, self._channels = schedule, plan.channels
        self.turnaround, self.train, self.links = schedule[:3]
        self.bitmaps = math.ceil(self.train / BITMAP_SLOTS)  # for each link
        self.ack_windows = ack_windows(plan, self.train, self.links)
        self.data_length = self.train * plan.window
        self.ack_length = self.ack_windows * plan.window
        self.ack_offset = self.data_length + self.turnaround
        self.repeat_gap = max(self.ack_length, round(_REPEAT_SHARE * self.turnaround))
        self.length = self.ack_offset + self.ack_length + self.turnaround
        self.seconds = self.length / plan.sample_rate_hz
        self.slot_s = self.seconds / self.train

    def bitmap_place(self, link: int, part: int, repeat: bool) -> tuple[int, int]:
        """Its ACK window and its channel. The repeat takes another channel, in case of jamming."""
        window, channel = divmod(link * self.bitmaps + part, self._channels)
        return window, (channel + repeat * (self._channels // 2)) % self._channels
