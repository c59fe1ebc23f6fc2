# cython: cdivision=True
"""A Beta posterior for each channel's mean, and draws from it.

The draws are made from `Random.random` alone. Python keeps that stream the same in every version,
which it does not promise of `betavariate`, and a log must replay.
"""

import math
from random import Random


class Posterior:
    """From a uniform prior."""

    def __init__(self, channels: int, rng: Random) -> None:
        self.successes = [0.0] * channels
        self.failures = [0.0] * channels
        self._uniform = rng.random
        self._spare, self._has_spare = 0.0, False

    def add(self, channel: int, acked: bool) -> None:
        (self.successes if acked else self.failures)[channel] += 1

    def discount(self, factor: float) -> None:
        for channel in range(len(self.successes)):
            self.successes[channel] *= factor
            self.failures[channel] *= factor

    def draw(self, channel: int) -> float:
        good = self._gamma(self.successes[channel] + 1)
        return good / (good + self._gamma(self.failures[channel] + 1))

    def draw_best(self) -> int:
        best, highest = 0, -1.0
        for channel in range(len(self.successes)):
            mean = self.draw(channel)
            if mean > highest:
                best, highest = channel, mean
        return best

    def _gamma(self, shape: float) -> float:
        """By Marsaglia and Tsang's method, for a shape of 1 or more."""
        d = shape - 1.0 / 3
        c = 1 / math.sqrt(9 * d)
        while True:
            x = self._normal()
            v = 1 + c * x
            if v > 0:
                v, u = v * v * v, self._uniform()
                squeezed = u < 1 - 0.0331 * x * x * x * x
                if squeezed or u == 0 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v)):
                    return d * v

    def _normal(self) -> float:
        """By the polar method, which gives two at a time."""
        self._has_spare = not self._has_spare
        if not self._has_spare:
            return self._spare
        while True:
            x, y = self._uniform(), self._uniform()
            x, y = 2 * x - 1, 2 * y - 1
            radius = x * x + y * y
            if 0 < radius < 1:
                scale = math.sqrt(-2 * math.log(radius) / radius)
                self._spare = y * scale
                return x * scale
