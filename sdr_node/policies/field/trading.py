"""Rounds of offers, as in csm-plus, with a word to a step. docs/csm-field.md has the frame.

Rounds thin out while they gain little, and a node sits them out after a trade has gone wrong. That
is how they do no harm where neighbours hear different things.
"""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

from sdr_node.policies import offers
from sdr_node.policies.field.beliefs import Beliefs
from sdr_node.policies.field.step import WORD, WORD_SLOTS
from sdr_node.policies.offers import OfferCode, Offers

CODE = OfferCode(WORD_SLOTS, 64, 2)
CALL, VACATE = 0x07E0, 0x03C0
_BEFORE_CALL, _AFTER_CALL = 0x001F, 0xF800
_GAPS = [int(pattern[::-1].replace("d", "0").replace("-", "1"), 2) for pattern in CODE.patterns]

_LEAST_GAIN, _GAIN_TO_CALL = 0.004, 0.02
_FEWEST_OFFERS, _SLOTS_PER_OFFER = 5, 67
_LOSSY, _LOSSY_PASSES = 0.03, 3
_LEAST_REST_FRAMES, _WORTHWHILE_GAIN = 3, 0.008
_FIRST_PENALTY_SLOTS, _MOST_PENALTY_SLOTS = 4000, 1_000_000


class Terms(NamedTuple):
    greatest_loss: float = 0.3  # for which a node still makes an offer
    least_rest_slots: int = 0
    age_per_rest: int = 4  # a rest grows to no more than its age over this


class Round:
    """Passes of a word for each channel, and then a step in which those who move say so."""

    def __init__(self, own: int, made: Offers, channels: int, passes: int) -> None:
        self._own, self._made, self._words = own, made, channels * passes
        self._traces, self._word = [0] * channels, 0
        self.target: int | None = None  # once all the words are in
        self.gain = 0.0  # of the trade, for each node that offered

    def gaps(self) -> int:
        if self.target is not None:
            return VACATE
        level = self._made.get(self._word % len(self._traces))
        return 0 if level is None else _GAPS[level]

    def hear(self, traces: list[int]) -> None:
        """A slot counts as busy if it was so in any pass, which makes up for misses."""
        channels = len(traces)
        for channel, trace in enumerate(traces):
            self._traces[channel] |= (trace & WORD) << WORD_SLOTS * (self._word % channels)
        self._word += 1
        if self._word < self._words:
            return
        half = WORD_SLOTS * channels / 2
        taken = {k for k, trace in enumerate(self._traces) if trace.bit_count() > half}
        heard = {k: made for k in taken if (made := offers.read(self._traces[k], channels, CODE))}
        heard[self._own] = self._made
        trade = offers.best_trade(heard, taken, CODE)
        self.target = trade[self._own]
        gains = (CODE.gains[heard[own][to]] for own, to in trade.items() if own != to)
        self.gain = sum(gains) / len(heard)


class Trader:
    """When a node calls a round or joins one, and what it offers."""

    def __init__(
        self, beliefs: Beliefs, channels: int, frame_slots: int, rng: Random, terms: Terms
    ) -> None:
        self._terms = terms
        self._beliefs, self._channels, self._rng = beliefs, channels, rng
        self._rest = self._least_rest = max(
            terms.least_rest_slots, _LEAST_REST_FRAMES * frame_slots
        )
        self._offered_at, self._offered_with = 0, [0.0] * channels
        self._has_news, self._news_since = True, 0
        self._out_until, self._penalty = 0, _FIRST_PENALTY_SLOTS
        self._misses = self._busy_slots = 0  # on channels that are plainly held

    def note_news(self, changed_at: int | None = None) -> None:
        self._has_news = True
        self._news_since = changed_at or self._news_since

    def start_afresh(self) -> None:
        self._has_news, self._rest = True, self._least_rest

    def sit_out(self, slot: int) -> None:
        if self.takes_part(slot):
            self._out_until = slot + self._penalty
            self._penalty = min(4 * self._penalty, _MOST_PENALTY_SLOTS)

    def takes_part(self, slot: int) -> bool:
        return slot >= self._out_until

    def calls(self, slot: int, own: int, wanted: list[int]) -> bool:
        """`wanted` has the channels that only a trade can get."""
        beliefs, since = self._beliefs, slot - self._offered_at
        due = (
            self._has_news
            or beliefs.samples(own) > 1.5 * self._offered_with[own]
            or since > (slot - self._news_since) / 4
        )
        enough = beliefs.index(own) + _LEAST_GAIN + _GAIN_TO_CALL
        return due and since >= self._rest and any(beliefs.index(k) > enough for k in wanted)

    def hears_a_call(self, traces: list[int], own: int) -> bool:
        called = False
        for channel, trace in enumerate(traces):
            before, after = (trace & _BEFORE_CALL).bit_count(), (trace & _AFTER_CALL).bit_count()
            if before >= 2 and after >= 2 and channel != own:
                called |= not trace & CALL
                self._busy_slots += 10
                self._misses += 10 - before - after
        return called

    def join(self, slot: int, own: int, usable: list[int], is_free: Callable[[int], bool]) -> Round:
        """Offer for the best channels, down to the first free one, which is a sure fallback."""
        beliefs, made = self._beliefs, dict[int, int]()
        cost = beliefs.index(own) + _LEAST_GAIN
        gains = sorted(
            ((beliefs.index(k) - cost, self._rng.random(), k) for k in usable), reverse=True
        )
        for gain, _, channel in gains[
            : max(_FEWEST_OFFERS, (slot - self._offered_at) // _SLOTS_PER_OFFER)
        ]:
            if gain > -self._terms.greatest_loss:
                made[channel] = offers.level_of(gain, CODE)
            if is_free(channel):
                break
        self._has_news, self._offered_at = False, slot
        self._offered_with = [beliefs.samples(k) for k in range(self._channels)]
        lossy = self._misses > _LOSSY * self._busy_slots
        return Round(own, made, self._channels, _LOSSY_PASSES if lossy else 1)

    def pace(self, gain: float, age: int) -> None:
        rest = (
            self._rest // 2
            if gain >= _WORTHWHILE_GAIN
            else min(2 * self._rest, age // self._terms.age_per_rest)
        )
        self._rest = max(self._least_rest, rest)
