"""What a receiver has heard and answered in all, for the end of its log."""

from collections import Counter, defaultdict

from sdr_node.logs.events import ResponderExit
from sdr_node.phy.detector import decibels


class PacketTally:
    def __init__(self) -> None:
        self.acks = 0
        self._packets: Counter[int] = Counter()  # by link, as is the sum of their powers
        self._powers: defaultdict[int, float] = defaultdict(float)

    def add_packet(self, link: int, power: float) -> None:
        self._packets[link] += 1
        self._powers[link] += power

    def as_event(self, slot: int) -> ResponderExit:
        levels_dbfs = {
            link: round(float(decibels(power / self._packets[link])), 1)
            for link, power in self._powers.items()
        }
        return ResponderExit(slot, self._packets.total(), self.acks, levels_dbfs)
