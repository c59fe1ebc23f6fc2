"""dUCB4 (Kalathil, Nayyar and Jain), with Bertsekas' auction played out on the medium.

It is handed the number of nodes and its own rank among them. Every node hears every bid, so all
know the prices, the match, and whose turn it is. docs/policies.md lists what we had to assume.
"""

import math
import struct
from random import Random

from sdr_node.errors import RunError
from sdr_node.policies.options import check_option
from sdr_node.policies.procedure import Procedure, Steps
from sdr_node.slots import MAX_ACTION_SLOTS, NO_CHANNEL, Action

_FLOATS = {32: struct.Struct("<f"), 64: struct.Struct("<d")}
_ON_OFF = str.maketrans("01", "-s")


class Ducb4(Procedure):
    """A bid raises a price by `bid_step` at least. With `slack` in its place, the auction ends
    within that of the best sum of indices.

    A play is `play_factor` times K N `bits` slots, and one slot at least.
    """

    joins_late = False
    starts_crowded = False
    must_hear_all = True
    default_bits = 32
    default_bid_step = 0.02
    default_slack: float | None = None
    default_play_factor = 3.0

    def __init__(
        self,
        channels: int,
        rng: Random,
        bits: int | None = None,
        slack: float | None = None,
        nodes: int = 1,
        rank: int = 0,
        bid_step: float | None = None,
        play_factor: float | None = None,
    ) -> None:
        super().__init__(channels, rng)
        self._bits = bits or self.default_bits
        if self._bits not in _FLOATS:
            raise ValueError(f"bits must be 32 or 64, not {bits!r}")
        self._float = _FLOATS[self._bits]
        slack = self.default_slack if slack is None else slack
        if slack is not None:
            check_option("slack", slack, float, 1e-4 * nodes / 25, 1)
        if bid_step is None:
            bid_step = self.default_bid_step if slack is None else slack / nodes
        else:
            check_option("bid_step", bid_step, float, 4e-6, 1)
        play_factor = self.default_play_factor if play_factor is None else play_factor
        check_option("play_factor", play_factor, float, 0, 1000)
        self._nodes, self._rank, self._epsilon = nodes, rank, bid_step
        self._play_slots = max(1, round(play_factor * channels * nodes * self._bits))
        #: A play on each channel comes before the first auction.
        self.startup_slots = channels * self._play_slots

    def live(self) -> Steps[None]:
        for step in range(self.channels):
            yield from self._play((self._rank + step) % self.channels, 1, NO_CHANNEL)
        match: list[int] = []
        plays, counter = self.channels, 1
        while True:
            before, match = match, (yield from self.auction(plays))
            self.channel = match[self._rank]
            # The counter is a power of two, so the next auction is due when it has doubled.
            counter = counter if match == before else 1
            yield from self._play(self.channel, counter, self.channel)
            plays, counter = plays + counter, 2 * counter

    def recover(self, missed: range) -> None:
        raise RunError(f"dUCB4 cannot go on after missing slot {missed.start}: bids were lost")

    def auction(self, plays: int) -> Steps[list[int]]:
        """The lowest rank that has no channel bids, until all have one."""
        exploration = (self._nodes + 2) * math.log(plays * self._play_slots)
        indices = [self.statistics.ucb(k, exploration) for k in range(self.channels)]
        prices, match = [0.0] * self.channels, [NO_CHANNEL] * self._nodes
        hear = Action("-", self.channel, self._bits)
        while NO_CHANNEL in match:
            bidder = match.index(NO_CHANNEL)
            if bidder == self._rank:
                channel, word = self._bid(indices, prices)
                pattern = format(word, f"0{self._bits}b")[::-1].translate(_ON_OFF)
                yield Action(pattern, channel, held=self.channel)
            else:
                seen = yield hear
                channel = seen.sensed(-1).bit_length() - 1
                if channel < 0:
                    raise RunError(f"dUCB4 heard no bid by slot {self.slot}; it needs every node")
                word = seen.trace(channel)
            prices[channel] = -self._float.unpack(word.to_bytes(self._float.size, "little"))[0]
            if channel in match:
                match[match.index(channel)] = NO_CHANNEL
            match[bidder] = channel
        return match

    def _play(self, channel: int, plays: int, held: int) -> Steps[None]:
        end = self.slot + plays * self._play_slots
        while self.slot < end:
            yield Action("d", channel, min(end - self.slot, MAX_ACTION_SLOTS), held)

    def _bid(self, indices: list[float], prices: list[float]) -> tuple[int, int]:
        """The price goes out negated, so that its sign bit always shows which channel it is for."""
        gains = [index - price for index, price in zip(indices, prices, strict=True)]
        channel = gains.index(best := max(gains))
        second = max(gains[:channel] + gains[channel + 1 :], default=best)
        price = prices[channel] + best - second + self._epsilon
        return channel, int.from_bytes(self._float.pack(-price), "little")


class Ducb4Long(Ducb4):
    default_bits = 64
