# cython: cdivision=True
"""What a node has learned of each channel from its own ACKs."""

import math
from collections import deque
from random import Random

_WINDOW_PARTS = 16


def _ucb(samples: float, rewards: float, exploration: float) -> float:
    if samples == 0:
        return math.inf
    return rewards / samples + math.sqrt(exploration / samples)


def wilson_top(samples: float, rewards: float, exploration: float) -> float:
    """The top of Wilson's interval, which is narrow where the mean is near 0 or 1."""
    if samples == 0:
        return 1.0
    spread = math.sqrt(exploration * (rewards * (samples - rewards) / samples + exploration / 4))
    return (rewards + exploration / 2 + spread) / (samples + exploration)


class Statistics:
    """The paper's r (rewards) and s (samples)."""

    def __init__(self, channels: int) -> None:
        self.rewards = [0.0] * channels
        self.samples = [0.0] * channels

    def add(self, channel: int, samples: int, acks: int) -> None:
        self.samples[channel] += samples
        self.rewards[channel] += acks

    def ucb(self, channel: int, exploration: float) -> float:
        """The mean plus sqrt(exploration / samples). UCB1 has exploration = 2 ln t."""
        return _ucb(self.samples[channel], self.rewards[channel], exploration)

    def best_ucb(self, exploration: float, rng: Random) -> int:
        """The channel of the highest `ucb`. It draws what `rng.choice` would, among the ties."""
        best, highest, ties = 0, -1.0, 0
        for channel in range(len(self.samples)):
            index = _ucb(self.samples[channel], self.rewards[channel], exploration)
            if index > highest:
                best, highest, ties = channel, index, 1
            elif index == highest:
                ties += 1
        if ties == 1 and type(rng) is Random:
            while rng.getrandbits(1):  # as a choice among one does
                pass
            return best
        tied: list[int] = []
        for channel in range(len(self.samples)):
            if self.ucb(channel, exploration) == highest:
                tied.append(channel)
        return rng.choice(tied)

    def bernoulli_ucb(self, channel: int, exploration: float) -> float:
        return wilson_top(self.samples[channel], self.rewards[channel], exploration)

    def advance(self, slot: int) -> None:
        """Time has come to `slot`. These statistics forget nothing."""


class WindowedStatistics(Statistics):
    """Of about the last `window` slots alone. They are forgotten a sixteenth at a time."""

    def __init__(self, channels: int, window: int) -> None:
        super().__init__(channels)
        self._window = window
        self._parts = deque([(0, Statistics(channels))])  # with the slot in which each began

    def add(self, channel: int, samples: int, acks: int) -> None:
        Statistics.add(self, channel, samples, acks)
        self._parts[-1][1].add(channel, samples, acks)

    def advance(self, slot: int) -> None:
        if slot >= self._parts[-1][0] + self._window / _WINDOW_PARTS:
            self._parts.append((slot, Statistics(len(self.samples))))
        while len(self._parts) > 1 and self._parts[1][0] <= slot - self._window:
            old = self._parts.popleft()[1]
            for channel, samples in enumerate(old.samples):
                Statistics.add(self, channel, -int(samples), -int(old.rewards[channel]))
