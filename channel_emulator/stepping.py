"""Play a world one train at a time, for a caller that decides for every node."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from channel_emulator.medium import Medium
from channel_emulator.world import World
from sdr_node.slots import Action, Observation


class Stay(NamedTuple):
    node: int
    number: int  # among the node's stays
    join: int
    first: int  # the slot of its first action, where a train begins
    leave: int


def acting_stays(world: World, train: int) -> list[Stay]:
    """A stay in which no train begins only listens, and so changes nothing."""
    stays = (
        Stay(node, number, join, join + -join % train, leave)
        for node, own in enumerate(world.stays)
        for number, (join, leave) in enumerate(own)
    )
    return [stay for stay in stays if stay.first < stay.leave]


class Stepper:
    """Slots in which nobody would act are passed over, so `present` is empty only at the end."""

    def __init__(self, world: World, train: int) -> None:
        self._medium = Medium(world, lambda slot, records: None)
        self._train = train
        self._coming = deque(sorted(acting_stays(world, train), key=lambda stay: stay.first))
        self.present: list[Stay] = []
        self._admit()

    @property
    def slot(self) -> int:
        return self._medium.slot

    def step(self, actions: Mapping[Stay, Action]) -> dict[Stay, Observation]:
        """Each stay that is present needs an action of one train. Leaving cuts that short."""
        medium, began = self._medium, self.slot
        end = began + self._train
        for stay in self.present:
            medium.submit(stay.node, actions[stay])
        seen = {}
        for stay in sorted(self.present, key=lambda stay: stay.leave):
            self._play_to(min(stay.leave, end))
            seen[stay] = medium.observe(stay.node, began)
            if stay.leave <= end:
                medium.leave(stay.node)
        self.present = [stay for stay in self.present if stay.leave > end]
        self._admit()
        return seen

    def _admit(self) -> None:
        if self._coming and not self.present:
            self._play_to(self._coming[0].first)
        while self._coming and self._coming[0].first == self.slot:
            stay = self._coming.popleft()
            self._medium.join(stay.node, self._train)
            self.present.append(stay)
        self.present.sort()

    def _play_to(self, slot: int) -> None:
        while self._medium.slot < slot:
            self._medium.advance(slot)
