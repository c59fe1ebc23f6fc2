"""Notice when a receiver on another radio stops answering, while the beacon goes on."""

from collections import Counter
from collections.abc import Iterable

from sdr_node.logs.events import Answered, Unanswered

_PATIENCE_TRAINS = 3


class LinkWatch:
    """Such a link's missed slots are no fault of its node's radio, and must not end the run."""

    def __init__(self, apart: Iterable[int]) -> None:
        self._apart = set(apart)
        self._unanswered: Counter[int] = Counter()  # trains in a row that had data

    def is_silent(self, link: int) -> bool:
        return self._unanswered[link] > 0

    def add(self, link: int, slot: int, answered: bool) -> Answered | Unanswered | None:
        """Take a train that had data of this link's. Returns any news for the node's log."""
        if link not in self._apart:
            return None
        if answered:
            return Answered(slot) if self._unanswered.pop(link, 0) >= _PATIENCE_TRAINS else None
        self._unanswered[link] += 1
        return Unanswered(slot) if self._unanswered[link] == _PATIENCE_TRAINS else None
