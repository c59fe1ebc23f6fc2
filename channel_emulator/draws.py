"""The medium's random draws, a block of slots at a time.

Every node has a draw for every slot, whether it uses it or not. So the outcome of a slot depends
neither on how actions are grouped nor on the engine.
"""

import numpy as np

from channel_emulator.world import World
from sdr_node.outsiders.schedule import Interferers
from sdr_node.seeds import SeedUse, generator


class Draws:
    def __init__(self, world: World, block_slots: int) -> None:
        self._world = world
        nodes = range(world.nodes)
        self._reward_rngs = [generator(world.seed, SeedUse.REWARDS, node) for node in nodes]
        self._sensing_rngs = [generator(world.seed, SeedUse.SENSING, node) for node in nodes]
        shape = (world.nodes, block_slots, (world.channels + 7) // 8)
        #: Data that does not collide is acknowledged if its draw is below the mean.
        self.reward_draws = np.empty(shape[:2])
        #: Packed bits: the channels that a node would detect if busy, and would read busy if idle.
        self.detected = np.full(shape, 0xFF, np.uint8)
        self.false_alarms = np.zeros(shape, np.uint8)
        #: Packed bits for each slot: the channels that someone other than a node is on.
        self.outside = np.zeros(shape[1:], np.uint8)
        self._interferers = Interferers(world.seed, world.primary_users, world.rogues)

    def draw_block(self, start: int) -> None:
        world = self._world
        if world.rogues or world.primary_users:
            self._interferers.fill(start, self.outside)
        for node, rng in enumerate(self._reward_rngs):
            rng.random(out=self.reward_draws[node])
        if world.miss or world.false_alarm:
            for node, rng in enumerate(self._sensing_rngs):
                draws = rng.random((self.reward_draws.shape[1], world.channels))
                self.detected[node] = np.packbits(draws >= world.miss, axis=1, bitorder="little")
                self.false_alarms[node] = np.packbits(
                    draws < world.false_alarm, axis=1, bitorder="little"
                )
