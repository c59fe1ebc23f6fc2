"""Which link's bitmap goes on which channel in each round of ACKs, and with how much power.

A receiver goes only by the data that it has decoded, and takes a channel to be as good on the way
back. Where that is wrong, the later rounds try the other channels.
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
_FOCUS_SHARE = 0.5  # of a window's power


class Placement(NamedTuple):
    """One window, channel by channel."""

    links: list[int | None]  # whose bitmap it carries
    weights: NDArray[np.float64]  # its power, with a mean of 1


class AckPlacer:
    """For each train: `hear` each of its good packets, `place` each panel, and then `age`."""

    def __init__(self, channels: int, links: Collection[int]) -> None:
        self._channels, self._rng = channels, np.random.default_rng(min(links))
        self._levels_db = {link: np.full(channels, _NEVER_HEARD_DB) for link in links}
        # Data may have had all of its radio's power, which a round shares among the sub-bands.
        self._safe_db = _PLAIN_DB + 10 * math.log10(channels + 1)

    def hear(self, link: int, channel: int, snr_db: float) -> None:
        self._levels_db[link][channel] = min(snr_db, self._safe_db + _ENOUGH_DB)

    def age(self) -> None:
        for levels_db in self._levels_db.values():
            levels_db -= _FORGOTTEN_DB

    def place(
        self, links: Sequence[int], owed: Collection[int], spare_rounds: int
    ) -> tuple[list[Placement], Placement]:
        """The first round with the spare ones that are of use, and the repeat.

        Those of `links` that are `owed` a bitmap need a packet of their own. Any tells the rest.
        """
        # Every tie is drawn, so that neither a link's number nor a channel's decides it.
        links = self._rng.permutation(links).tolist()
        levels = {link: self._levels_db[link].tolist() for link in links}
        shuffled = self._rng.permutation(self._channels).tolist()
        liked = {link: sorted(shuffled, key=levels[link].__getitem__)[::-1] for link in links}
        best_db = {link: max(levels[link]) for link in links}
        good = {
            link: {c for c in shuffled if levels[link][c] > best_db[link] - _ALIKE_DB}
            for link in links
            if link in owed
        }
        weak = [link for link in links if best_db[link] < self._safe_db]

        def drafted(order: list[int], avoided: dict[int, int]) -> tuple[Placement, dict[int, int]]:
            carried, own = _draft(self._channels, order, liked, avoided)
            known = (link for link in weak if best_db[link] > _NEVER_HEARD_DB)
            focus = [own.get(link, liked[link][0]) for link in known]
            return Placement(carried, self._weights(focus)), own

        first, own = drafted(sorted(good, key=lambda link: len(good[link])), {})
        crowded_out = [link for link in own if own[link] not in good[link]]
        doubtful = crowded_out + sorted(weak, key=lambda link: link not in owed)
        partial = list(own) if len(own) > 1 else []  # they were not on every channel
        turns = itertools.chain(dict.fromkeys(doubtful + partial), itertools.cycle(weak))
        spared = list(itertools.islice(turns, spare_rounds))
        spares = [
            Placement(
                [link if link in owed else None] * self._channels,
                self._weights([self._likeliest(link, liked[link])]),
            )
            for link in spared
        ]
        order = sorted(own, key=lambda link: (link in spared, link not in crowded_out))
        once = {link: own[link] for link in own if link not in doubtful + spared}
        return [first, *spares], drafted(order, once)[0]

    def _likeliest(self, link: int, liked: list[int]) -> int:
        known = self._levels_db[link][liked[0]] > _NEVER_HEARD_DB
        return liked[0] if known else int(self._rng.integers(self._channels))

    def _weights(self, focus: list[int]) -> NDArray[np.float64]:
        if not focus:
            return np.ones(self._channels)
        shares = np.bincount(focus, minlength=self._channels) / len(focus)
        return 1 - _FOCUS_SHARE + _FOCUS_SHARE * self._channels * shares


def _draft(
    channels: int, order: list[int], liked: dict[int, list[int]], avoided: dict[int, int]
) -> tuple[list[int | None], dict[int, int]]:
    """The links take turns to pick the free channel that they like best, until none is left.

    Returns each channel's link, and each link's first pick, which is not `avoided` if it can help.
    """
    carried: list[int | None] = [None] * channels
    own: dict[int, int] = {}
    for link in itertools.islice(itertools.cycle(order), channels):
        free = [channel for channel in liked[link] if carried[channel] is None]
        if link not in own and len(free) > 1 and free[0] == avoided.get(link):
            del free[0]
        carried[free[0]] = link
        own.setdefault(link, free[0])
    return carried, own
