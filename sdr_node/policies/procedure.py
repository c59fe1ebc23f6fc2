"""A policy written as straight-line code, the way a paper prints one."""

import abc
from collections.abc import Generator
from random import Random
from typing import TypeVar, cast

from sdr_node.policies.base import Policy
from sdr_node.policies.statistics import Statistics
from sdr_node.slots import MAX_ACTION_SLOTS, NO_CHANNEL, Action, Observation

Result = TypeVar("Result")
Steps = Generator[Action, Observation, Result]


class Procedure(Policy):
    """Runs `live`, a generator in which `seen = yield action` spends slots.

    `live` only ever sees actions that were carried out whole. When slots are missed it is dropped,
    `recover` mends the state, and it starts afresh. Every data slot goes into `statistics`.
    """

    def __init__(self, channels: int, rng: Random) -> None:
        super().__init__(channels, rng)
        self.statistics = Statistics(channels)
        self.channel = NO_CHANNEL  # the node's own
        self.slot = 0  # the next to be decided
        self.born = -1  # the node's first slot
        self._steps: Steps[None] | None = None
        self._sent_on = NO_CHANNEL
        self._seen: Observation

    @abc.abstractmethod
    def live(self) -> Steps[None]:
        """Go on for ever from `self.slot`."""

    @abc.abstractmethod
    def recover(self, missed: range) -> None:
        """Make the state safe after slots in which the node neither spoke nor heard."""

    def act(self, slot: int) -> Action:
        self.slot = slot
        if self._steps is None:
            if self.born < 0:
                self.born = slot
            self._steps = self.live()
            action = next(self._steps)
        else:
            action = self._steps.send(self._seen)
        self._sent_on = cast(int, action.channel)  # a procedure does not hop
        return action

    def observe(self, observation: Observation) -> None:
        self._seen = observation
        if observation.samples:
            self.statistics.add(self._sent_on, observation.samples, observation.acks)
        if observation.missed:
            self._steps = None
            first = observation.slot + observation.slots
            self.recover(range(first, first + observation.missed))

    def listen_until(self, slot: int) -> Steps[None]:
        while self.slot < slot:
            yield Action("-", self.channel, min(slot - self.slot, MAX_ACTION_SLOTS))
