"""A step is the 16 slots or more between two decisions. Slots of one are bits, the first lowest."""

from collections.abc import Sequence

from sdr_node.slots import NO_CHANNEL, Action, Observation

#: Whatever a node says by gaps lies in the first so many slots of a step.
WORD_SLOTS = 16
WORD = (1 << WORD_SLOTS) - 1


class Step:
    """What a node does in one step, and then what came of it."""

    def __init__(self, slots: int, held: int, gaps: int = 0, hops: Sequence[int] = ()) -> None:
        """It sends data on `held`, or on `hops` slot by slot, and listens in `gaps`."""
        self.held = held
        self._all = (1 << slots) - 1
        self._sent: dict[int, int] = {}  # by channel
        pattern = "".join("d-"[gaps >> n & 1] for n in range(slots)) if gaps else "d"
        if hops:
            for index, channel in enumerate(hops):
                self._sent[channel] = self._sent.get(channel, 0) | 1 << index & ~gaps
            self.action = Action(pattern, list(hops), slots, held)
        elif held == NO_CHANNEL:
            self.action = Action("-", slots=slots)
        else:
            self._sent[held] = self._all & ~gaps
            self.action = Action(pattern, held, slots)
        self.whole = True
        #: By each channel that it sent on: the packets, and their ACKs.
        self.results: dict[int, tuple[int, int]] = {}
        #: For each channel: the slots in which it read busy.
        self.traces: list[int] = []
        #: For each channel: the share of the slots spent elsewhere in which it read busy.
        self.crowding: list[float] = []

    @classmethod
    def probing(cls, slots: int, channel: int, packets: int) -> "Step":
        """A few packets on a channel, from a node that holds none."""
        step = cls(slots, channel, gaps=(1 << slots) - (1 << packets))
        step.action = Action(step.action.pattern, channel, slots, NO_CHANNEL)
        return step

    def looks(self, channel: int) -> int:
        """The slots that it planned not to send in on this channel."""
        return (self._all & ~self._sent.get(channel, 0)).bit_count()

    def take(self, seen: Observation, channels: int, in_trains: bool) -> None:
        self.whole, good = not seen.missed, self._all
        if not self.whole:
            span = seen.slots + seen.missed * in_trains
            good = sum(seen.good(index) << index for index in range(span))
        self.traces = [seen.trace(channel) & good for channel in range(channels)]
        slots = good.bit_count() or 1
        self.crowding = [trace.bit_count() / slots for trace in self.traces]
        for channel, planned in self._sent.items():
            if sent := planned & good:
                acks = seen.acks
                if len(self._sent) > 1:
                    acks = sum(seen.acked(n) for n in range(sent.bit_length()) if sent >> n & 1)
                self.results[channel] = sent.bit_count(), acks
                heard = (self.traces[channel] & ~sent).bit_count()
                self.crowding[channel] = heard and heard / (good & ~sent).bit_count()
