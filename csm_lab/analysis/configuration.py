"""The value, stability and potential of a configuration, judged by the true means.

A configuration is the channel that each node holds. `held` is configurations x nodes throughout,
with NO_CHANNEL for a node that has none.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from channel_emulator.world import World
from csm_lab.analysis.window import sharing

_MAX_CELLS = 1 << 21


class Instance:
    """A bandit instance: the true means of the nodes present, while neither of those changes.

    A channel that a rogue sits on is worth nothing.
    """

    def __init__(self, means: NDArray[np.float64], nodes: list[int]) -> None:
        self.nodes = nodes
        self.means = means[nodes]
        self._rows = np.arange(len(nodes))

    @classmethod
    def at(cls, world: World, slot: int) -> "Instance":
        present = [node for node in range(world.nodes) if world.stay_at(node, slot)]
        means = world.means_at(slot)
        means[:, [rogue.channel for rogue in world.rogues if rogue.join <= slot < rogue.leave]] = 0
        return cls(means, present)

    @cached_property
    def assignment(self) -> dict[int, int]:
        """The best channel for each node that gets one."""
        rows, channels = linear_sum_assignment(self.means, maximize=True)
        return {self.nodes[row]: int(channel) for row, channel in zip(rows, channels, strict=True)}

    @cached_property
    def optimum(self) -> float:
        return float(self.means[linear_sum_assignment(self.means, maximize=True)].sum())

    def value(self, held: NDArray[np.int16]) -> NDArray[np.float64]:
        """The sum of the means of the channels that are held alone."""
        held = held[:, self.nodes]
        earned: NDArray[np.float64] = np.where(
            (held >= 0) & ~sharing(held), self.means[self._rows, held], 0.0
        ).sum(axis=1)
        return earned

    def potentials(self, held: NDArray[np.int16]) -> NDArray[np.int64]:
        """For each present node, the channels that it would rather have: all, if it holds none."""
        potentials: NDArray[np.int64] = self._better[self._rows, held[:, self.nodes]]
        return potentials

    def stable(self, held: NDArray[np.int16]) -> NDArray[np.bool_]:
        """Some node is present, none share, no pair would swap, and none prefers a free channel."""
        held = held[:, self.nodes]
        stable: NDArray[np.bool_] = ~sharing(held).any(axis=1) & bool(self.nodes)
        step = max(1, _MAX_CELLS // max(1, len(self.nodes) * max(self.means.shape)))
        for start in range(0, len(held), step):
            stable[start : start + step] &= ~self._would_move(held[start : start + step])
        return stable

    def _would_move(self, held: NDArray[np.int16]) -> NDArray[np.bool_]:
        own = self._padded[self._rows, held][:, :, None]
        theirs = self._padded[:, held].transpose(1, 0, 2)  # [c, a, b]: a's mean on b's channel
        swap = (theirs > own) & (theirs >= own).transpose(0, 2, 1)
        free = np.ones((len(held), self._padded.shape[1]), bool)
        free[np.arange(len(held))[:, None], held] = False
        move = (self._padded > own) & free[:, None, :]
        would_move: NDArray[np.bool_] = swap.any(axis=(1, 2)) | move.any(axis=(1, 2))
        return would_move

    @cached_property
    def _padded(self) -> NDArray[np.float64]:
        """With a last column, worse than any channel, for NO_CHANNEL to index."""
        return np.pad(self.means, ((0, 0), (0, 1)), constant_values=-1)

    @cached_property
    def _better(self) -> NDArray[np.int64]:
        ranked = np.sort(self.means, axis=1)
        better = np.zeros(self._padded.shape, np.int64)
        for row in self._rows:
            better[row] = len(ranked[row]) - ranked[row].searchsorted(self._padded[row], "right")
        return better
