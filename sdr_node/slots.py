"""What a policy and a radio say to each other: actions one way, slot records the other.

A slot record is the same bytes on the wire, in a log and behind an `Observation`:

    0 kind   1 outcome   2 status   3-4 channel   5-6 held   7... sensed bits, channel 0 lowest

The outcome is 1 for an ACK, and else 0. For a policy that needs collisions, data that collided has
2, or 3 if it would have earned an ACK alone.
"""

import enum
import struct
from typing import Any

import msgspec

from sdr_node.errors import RunError

MAX_CHANNELS = 512
MAX_NODES = 512
MAX_ACTION_SLOTS = 65_536
MAX_PATTERN_SLOTS = 1024
MAX_HOPS = 512
MAX_DECISION_SLOTS = 256

NO_CHANNEL = -1
LISTEN = ord("-")
DATA = ord("d")
SIGNAL = ord("s")
ACKED, COLLIDED = 1, 2  # in an outcome
HEAD = struct.Struct("<BBBhh")
HEAD_BYTES = HEAD.size
# The same as C integers, when compiled.
_LISTEN, _DATA, _SIGNAL, _HEAD_BYTES = LISTEN, DATA, SIGNAL, HEAD_BYTES
_ACKED, _COLLIDED = ACKED, COLLIDED


class Status(enum.IntEnum):
    """What became of a slot. Any value but OK makes it a missed slot, which teaches nothing."""

    OK = 0
    LATE = 1  # the action was not ready in time, so the node was silent
    OVERFLOW = 2  # received samples were lost or clipped
    UNDERFLOW = 3  # the transmitter ran dry, so a burst did not go out in its place
    UNLOCKED = 4  # the node did not know where the slots are, or did not hear its ACK


class Action(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What to do for a run of slots.

    `pattern` has a letter for each slot: `d` sends data on `channel`, `s` signals on it, and `-`
    listens. It repeats for `slots` slots, or plays once if that is None. `channel` may be a list
    with one for each slot, which repeats in the same way. `held` is the channel that the node
    regards as its own meanwhile; None means `channel`. With `until`, the run ends with the first
    train in which the node listens and senses that channel busy.
    """

    pattern: str
    channel: int | list[int] = NO_CHANNEL
    slots: int | None = None
    held: int | None = None
    until: int | None = None


class Program:
    """A checked action with its defaults filled in, as a radio steps through it.

    `train` is the policy's `decision_slots`. An action begins and ends between two trains.
    """

    def __init__(self, channels: int, train: int = 1) -> None:
        self.channels, self.train = channels, train
        self.kinds = b"-"
        self.period = 1
        self.channel = self.held = self.until = NO_CHANNEL  # `channel` is the coming slot's
        self.slots = self.elapsed = self._phase = 0
        self._hops: list[int] | None = None
        self._loaded: Action | None = None  # it needs no second check, if it is given again
        self._length = 0

    def load(self, action: Action) -> None:
        """Start `action`, or raise RunError if no radio could carry it out."""
        if action is not self._loaded or self._loaded is None:
            self._loaded = None
            self._check_and_take(action)
            if self._hops is None and type(action.channel) is int:  # a list may be changed
                self._loaded = action
        self.slots, self.elapsed, self._phase = self._length, 0, 0

    def _check_and_take(self, action: Action) -> None:
        if not isinstance(action, Action):
            raise RunError(f"act() must return an Action, not {action!r}")
        pattern, slots, held, until = action.pattern, action.slots, action.held, action.until
        if not isinstance(pattern, str) or not 0 < len(pattern) <= MAX_PATTERN_SLOTS:
            raise RunError(f"{action}: the pattern must have 1 to {MAX_PATTERN_SLOTS} letters")
        kinds = pattern.encode()
        lowest = NO_CHANNEL
        for kind in kinds:
            if kind == _DATA or kind == _SIGNAL:  # noqa: SIM109 (compiles to two comparisons)
                lowest = 0
            elif kind != _LISTEN:
                raise RunError(f"{action}: the pattern may hold only d, s and -")
        top, length = self.channels - 1, len(kinds)
        given: Any = action.channel
        if type(given) is int or not _is_list(given):
            self._hops, self.channel = None, _whole(action, "channel", given, lowest, top)
        else:
            self._hops = _hops(action, given, lowest, top)
            self.channel, length = self._hops[0], max(length, len(self._hops))
        self.held = self.channel if held is None else _whole(action, "held", held, NO_CHANNEL, top)
        self.until = NO_CHANNEL if until is None else _whole(action, "until", until, 0, top)
        if slots is not None:
            length = _whole(action, "slots", slots, 1, MAX_ACTION_SLOTS)
        if length % self.train:
            raise RunError(
                f"{action}: it covers {length} slots, and with decision_slots = {self.train} an "
                f"action must cover whole trains; give it a multiple of {self.train} slots"
            )
        self.kinds, self.period, self._length = kinds, len(kinds), length

    def listen_to_train_end(self, slot: int) -> bool:
        """What a node does that joins at `slot`. Returns False if a train begins there."""
        self.kinds, self.period, self._phase, self._hops = b"-", 1, 0, None
        self.channel = self.held = self.until = NO_CHANNEL
        self._loaded = None
        self.elapsed = slot % self.train
        self.slots = self.train if self.elapsed else 0
        return self.elapsed > 0

    def running(self) -> bool:
        return self.elapsed < self.slots

    def kind(self) -> int:
        """What the coming slot is for."""
        return self.kinds[self._phase]

    def peek(self, ahead: int) -> tuple[int, int]:
        """The kind and the channel of a slot later in the same train."""
        hops, kind = self._hops, self.kinds[(self._phase + ahead) % self.period]
        return kind, self.channel if hops is None else hops[(self.elapsed + ahead) % len(hops)]

    def step(self, until_busy: bool) -> None:
        """Count the slot just played, given whether it showed the `until` channel busy."""
        if until_busy and self.kind() == _LISTEN:
            self._end_with_train()
        self.elapsed += 1
        self._phase = self._phase + 1 if self._phase + 1 < self.period else 0
        if self._hops is not None:
            self.channel = self._hops[self.elapsed % len(self._hops)]

    def miss(self) -> None:
        """Count a slot that was missed. The action ends with that train."""
        self._end_with_train()
        self.step(False)

    def follow(self, records: bytes, at: int, record_bytes: int) -> int:
        """Count the logged slots from byte `at`, to their end or the action's.

        Returns the byte that it has come to, or -1 if a slot is not what the action says.
        """
        while at < len(records) and self.running():
            if records[at + 2]:
                self.miss()
            else:
                kind, until = self.kind(), self.until
                channel = (NO_CHANNEL if kind == _LISTEN else self.channel) & 0xFFFF
                if (
                    records[at] != kind
                    or records[at + 3] | records[at + 4] << 8 != channel
                    or records[at + 5] | records[at + 6] << 8 != self.held & 0xFFFF
                ):
                    return -1
                self.step(
                    until >= 0 and records[at + _HEAD_BYTES + until // 8] >> until % 8 & 1 == 1
                )
            at += record_bytes
        return at

    def cancel(self) -> None:
        self.slots = 0

    def as_action(self) -> Action:
        """The loaded action in plain integers, whatever number types its policy used."""
        until = None if self.until == NO_CHANNEL else self.until
        channel = self.channel if self._hops is None else self._hops
        return Action(self.kinds.decode(), channel, self.slots, self.held, until)

    def _end_with_train(self) -> None:
        self.slots = min(self.slots, (self.elapsed // self.train + 1) * self.train)


def _whole(action: Action, name: str, value: int, low: int, high: int) -> int:
    if (type(value) is int or hasattr(value, "__index__")) and low <= value <= high:
        return int(value)
    raise RunError(f"{action}: {name} must be a whole number from {low} to {high}")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _hops(action: Action, channels: Any, low: int, high: int) -> list[int]:
    if not 0 < len(channels) <= MAX_HOPS:
        raise RunError(f"{action}: a list of channels must have 1 to {MAX_HOPS} entries")
    if action.held is None:
        raise RunError(f"{action}: an action with a list of channels must give `held`")
    return [_whole(action, "channel", channel, low, high) for channel in channels]


class Observation:
    """What came of an action from `slot` on: `slots` slots were carried out, and `missed` lost.

    `samples` counts the data slots that were carried out, and `acks` those that were acknowledged.

    With decision_slots = 1 an action ends at its first missed slot, so the lost ones come last and
    an index counts only those before. With trains, any may be lost: an index counts them all,
    `good` says which were carried out, and a lost one reads as idle and unacknowledged.
    """

    def __init__(
        self,
        slot: int,
        records: bytes,
        record_bytes: int,
        train: int = 1,
        has_collisions: bool = False,
    ) -> None:
        self.slot, self._has_collisions = slot, has_collisions
        self._records, self._record_bytes = records, record_bytes
        self._count(train > 1)

    def _count(self, in_trains: bool) -> None:
        records, total = self._records, len(self._records) // self._record_bytes
        slots = samples = acks = at = index = 0
        while index < total and (in_trains or records[at + 2] == 0):
            if records[at + 2] == 0:
                slots += 1
                if records[at] == _DATA:
                    samples += 1
                    acks += records[at + 1] == _ACKED
            index += 1
            at += self._record_bytes
        self._span, self.slots, self.missed = index, slots, total - slots
        self.samples, self.acks = samples, acks

    def good(self, index: int = -1) -> bool:
        """Whether one slot of the run was carried out."""
        return self._records[self._offset(index) + 2] == 0

    def sensed(self, index: int = -1) -> int:
        """The busy channels in one slot of the run, channel k as bit k.

        The channel that the node itself sent on always reads busy.
        """
        at = self._offset(index)
        return int.from_bytes(self._records[at + _HEAD_BYTES : at + self._record_bytes], "little")

    def busy(self, channel: int, index: int = -1) -> bool:
        """Whether `channel` was sensed busy in one slot of the run."""
        if not 0 <= channel < 8 * (self._record_bytes - _HEAD_BYTES):
            raise IndexError(f"there is no channel {channel}")
        byte = self._records[self._offset(index) + _HEAD_BYTES + (channel >> 3)]
        return byte >> (channel & 7) & 1 == 1

    def trace(self, channel: int) -> int:
        """The slots of the run in which `channel` was sensed busy, the first as bit 0."""
        trace = 0
        for first in range(0, self._span, 30):  # in words that need no big integer when compiled
            word = 0
            for bit in range(min(30, self._span - first)):
                word |= self.busy(channel, first + bit) << bit
            trace = trace | int(word) << int(first)
        return trace

    def acked(self, index: int = -1) -> bool:
        """Whether one slot of the run brought an ACK."""
        return self._records[self._offset(index) + 1] == _ACKED

    def collided(self, index: int = -1) -> bool:
        """Whether the data of one slot met a transmission of a node that harms this one."""
        return self._told_outcome(index) & _COLLIDED != 0

    def drawn(self, index: int = -1) -> bool:
        """Whether the data of one slot would have earned an ACK, had no other node sent."""
        return self._told_outcome(index) & _ACKED != 0

    def _told_outcome(self, index: int) -> int:
        if not self._has_collisions:
            raise RunError(
                "a radio cannot tell a collision from any other missing ACK; to be told by the "
                "emulator, set needs_collisions = True in the policy's class"
            )
        return self._records[self._offset(index) + 1]

    def _offset(self, index: int) -> int:
        if not -self._span <= index < self._span:
            raise IndexError(f"slot {index} of a run of {self._span}")
        return (index + self._span if index < 0 else index) * self._record_bytes


def statuses_of(records: bytes, record_bytes: int) -> bytes:
    """The `Status` of each."""
    return records[2::record_bytes]


def record_bytes(channels: int) -> int:
    return _HEAD_BYTES + (channels + 7) // 8
