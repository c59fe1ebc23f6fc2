"""No learning: the nodes take turns on every channel, to find out who hears whom."""

import itertools
from random import Random

from sdr_node.policies.base import Policy
from sdr_node.policies.options import check_option
from sdr_node.slots import NO_CHANNEL, Action, Observation


class Sounding(Policy):
    """It is handed the number of nodes and its own rank among them.

    With `pairs`, every two nodes also take a turn together, to find out who harms whom.
    """

    def __init__(
        self, channels: int, rng: Random, nodes: int = 1, rank: int = 0, pairs: bool = False
    ) -> None:
        super().__init__(channels, rng)
        check_option("pairs", pairs, bool, 0, 1)
        self._sends = [turn == rank for turn in range(nodes)]
        if pairs:
            self._sends += [rank in pair for pair in itertools.combinations(range(nodes), 2)]

    def act(self, slot: int) -> Action:
        turn, channel = divmod(slot, self.channels)
        return Action("-d"[self._sends[turn % len(self._sends)]], channel, held=NO_CHANNEL)

    def observe(self, observation: Observation) -> None:
        """The log has it all."""
