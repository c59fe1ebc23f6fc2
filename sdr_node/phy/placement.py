"""Which link's bitmap goes on which channel in each round of ACKs, and with how much power.

A receiver goes only by the data that it has decoded, and takes a channel to be as good on the way
back. Where that is wrong, or two links want one channel, the later rounds make up for it.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_NEVER_HEARD_DB = -1e9
_PLAIN_DB = 9.0  # at which a packet is seldom lost
_ENOUGH_DB = 3.0  # over a safe level. Beyond that the fresher channel is the better one.
_FORGOTTEN_DB = 0.5  # in each train
_ALIKE_DB = 3.0
# The share of a window's power that goes to the channels of its weak links. A spare round can give
# more, since no other link depends on it.
_FOCUS, _SPARE_FOCUS = 0.5, 0.8


class Placement(NamedTuple):
    """One window, channel by channel."""

    links: list[int | None]  # whose bitmap it carries
    weights: NDArray[np.float64]  # its power, with a mean of 1


class _Need(NamedTuple):
    """What is known of one link."""

    link: int
    owed: bool  # a bitmap
    liked: list[int]  # all channels, the best first
    good: list[int]  # those that are about as good as the best; none if it was never heard
    weak: bool  # an even share of the power may not reach it


class AckPlacer:
    """For each train: `age`, then `hear` each of its good packets, and `place` each panel."""

    def __init__(self, channels: int, links: Collection[int]) -> None:
        self._channels, self._rng = channels, np.random.default_rng(min(links))
        self._levels_db = {link: np.full(channels, _NEVER_HEARD_DB) for link in links}
        # Data may have had all of its radio's power, which a round shares among the sub-bands.
        self._safe_db = _PLAIN_DB + 10 * math.log10(channels + 1)

    def age(self) -> None:
        for levels_db in self._levels_db.values():
            levels_db -= _FORGOTTEN_DB

    def hear(self, link: int, channel: int, snr_db: float) -> None:
        self._levels_db[link][channel] = min(snr_db, self._safe_db + _ENOUGH_DB)

    def place(
        self, links: Sequence[int], owed: Collection[int], spare_rounds: int
    ) -> tuple[list[Placement], Placement]:
        """The first round with the spare ones that are of use, and the repeat.

        Those of `links` that are `owed` a bitmap need a packet of their own. Any tells the rest.
        """
        # Every tie is drawn, so that neither a link's number nor a channel's decides it.
        shuffled = self._rng.permutation(self._channels).tolist()
        needs = [self._need(n, n in owed, shuffled) for n in self._rng.permutation(links).tolist()]
        needs.sort(key=lambda need: len(need.good))
        rounds = [self._window(needs, _FOCUS)]

        def served(need: _Need) -> bool:
            return any(each.links[c] == need.link for each in rounds for c in need.good)

        def by_urgency(need: _Need) -> tuple[bool, bool, bool]:
            return not need.owed, served(need), not need.weak

        # A bitmap that shares its window has not been on every channel.
        wanting = [need for need in needs if need.weak or (need.owed and len(owed) > 1)]
        wanting.sort(key=by_urgency)
        weak = itertools.cycle([need] for need in wanting if need.weak)
        for number in range(spare_rounds):
            if group := wanting[number::spare_rounds] or next(weak, []):
                rounds.append(self._window(group, _SPARE_FOCUS))
        if spare_rounds or any(need.weak or not served(need) for need in needs if need.owed):
            return rounds, self._window(sorted(needs, key=by_urgency), _FOCUS)
        # Only the repeat is left to go around a jammer that the node alone hears.
        links_once, turn = rounds[0].links, self._rng.integers(1, max(2, self._channels))
        return rounds, rounds[0]._replace(links=links_once[turn:] + links_once[:turn])

    def _need(self, link: int, owed: bool, shuffled: list[int]) -> _Need:
        levels_db = self._levels_db[link].tolist()
        liked = sorted(shuffled, key=levels_db.__getitem__, reverse=True)
        least_db = max(levels_db[liked[0]] - _ALIKE_DB, _NEVER_HEARD_DB)
        good = [channel for channel in liked if levels_db[channel] > least_db]
        return _Need(link, owed, liked, good, levels_db[liked[0]] < self._safe_db)

    def _window(self, needs: list[_Need], focus: float) -> Placement:
        """The links that are owed take turns to pick a free channel, until none is left."""
        links: list[int | None] = [None] * self._channels
        firsts: dict[int, int] = {}
        turns = itertools.cycle(need for need in needs if need.owed)
        for need in itertools.islice(turns, self._channels):
            channel = next(channel for channel in need.liked if links[channel] is None)
            links[channel] = need.link
            firsts.setdefault(need.link, channel)
        raised = [firsts.get(n.link, n.liked[0]) for n in needs if n.weak and n.good]
        if not raised:
            return Placement(links, np.ones(self._channels))
        shares = np.bincount(raised, minlength=self._channels) / len(raised)
        return Placement(links, 1 - focus + focus * self._channels * shares)
