"""A learning agent's actions as numbers, and its observations as vectors.

The environment and `AgentPolicy` both use this one copy. Trained weights depend on the layout, so
it may never change. With K channels:

    action        0... data on a channel   K... a signal on a channel   2K listen
    observation   0... the last action, one-hot   2K+1... each channel busy   3K+1 acknowledged
"""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_node.slots import NO_CHANNEL, Action, Observation

Vector = NDArray[np.float32]


class Encoding:
    """An action lasts for one train of `train` slots."""

    def __init__(self, channels: int, train: int) -> None:
        self.channels, self.train = channels, train
        self.actions = 2 * channels + 1
        self.size = self.actions + channels + 1

    def checked(self, choice: Any) -> int:
        """Raises ValueError if it is no action's number."""
        try:
            number = -1 if isinstance(choice, bool | np.bool_) else operator.index(choice)
        except TypeError:
            number = -1
        if not 0 <= number < self.actions:
            count = self.channels
            raise ValueError(
                f"an action is a whole number from 0 to {2 * count}, not {repr(choice)[:60]}; "
                f"k sends data on channel k, {count} + k signals on it, and {2 * count} listens"
            )
        return number

    def action(self, number: int, held: int = NO_CHANNEL) -> Action:
        """A node holds the channel of its data. Without data it goes on holding `held`."""
        kind, channel = divmod(number, self.channels)
        if kind == 0:
            return Action("d", channel, self.train, channel)
        if kind == 1:
            return Action("s", channel, self.train, held)
        return Action("-", NO_CHANNEL, self.train, held)

    def first_vector(self) -> Vector:
        return np.zeros(self.size, np.float32)

    def vector(self, number: int, seen: Observation) -> Vector:
        """What came of an action, as shares of the slots carried out. There must be one."""
        # Outside trains an index stops short of the missed slots.
        span = seen.slots + seen.missed if self.train > 1 else seen.slots
        width = (self.channels + 7) // 8
        rows = [seen.sensed(at).to_bytes(width, "little") for at in range(span) if seen.good(at)]
        packed = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, width)
        busy = np.unpackbits(packed, axis=1, count=self.channels, bitorder="little")
        vector = self.first_vector()
        vector[number] = 1
        vector[self.actions : -1] = busy[0] if len(rows) == 1 else busy.mean(axis=0)
        vector[-1] = seen.acks / seen.slots
        return vector
