"""Run what was trained in `csm_lab.parallel_env` as a policy."""

import abc
from random import Random
from typing import TYPE_CHECKING, SupportsIndex

from sdr_node.errors import RunError
from sdr_node.policies.base import Policy
from sdr_node.policies.options import checked_decision_slots
from sdr_node.slots import NO_CHANNEL, Action, Observation

if TYPE_CHECKING:
    from sdr_node.learning.encoding import Vector


class AgentPolicy(Policy):
    """A policy that sees the environment's observations, and answers with its actions.

    Each stay of a node has a new instance, which may keep any state. Draw from `rng`.
    """

    def __init__(self, channels: int, rng: Random, decision_slots: int | None = None) -> None:
        # It comes with numpy, which `import sdr_node` does not load.
        from sdr_node.learning.encoding import Encoding

        super().__init__(channels, rng)
        given = self.decision_slots if decision_slots is None else decision_slots
        self.decision_slots = checked_decision_slots(given)
        # Mangled, so that a subclass may give its own state any name.
        self.__encoding = Encoding(channels, self.decision_slots)
        self.__vector: Vector | None = self.__encoding.first_vector()
        self.__number, self.__held = 0, NO_CHANNEL

    @abc.abstractmethod
    def choose(self, observation: "Vector", slot: int) -> SupportsIndex:
        """Return the number of the action to take from `slot` on."""

    def act(self, slot: int) -> Action:
        if self.__vector is not None:
            choice = self.choose(self.__vector, slot)
            try:
                self.__number = self.__encoding.checked(choice)
            except ValueError as error:
                raise RunError(f"choose() returned no action: {error}") from None
        action = self.__encoding.action(self.__number, self.__held)
        self.__held = NO_CHANNEL if action.held is None else action.held
        return action

    def observe(self, observation: Observation) -> None:
        # Training never shows an action that was missed altogether. So it is tried again, and the
        # agent is spared an observation that would pass for a lost packet on an empty band.
        carried_out = observation.slots > 0
        self.__vector = self.__encoding.vector(self.__number, observation) if carried_out else None
