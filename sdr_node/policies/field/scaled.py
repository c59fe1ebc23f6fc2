"""Beliefs for links of any quality. Their prior follows from the node's means."""

import math
from random import Random

from sdr_node.policies.field.beliefs import LEAST_SAMPLES, Beliefs
from sdr_node.policies.posterior import Posterior

#: Draws count each sample so many times. A radio's run is too short for the usual exploration.
_GREED = 1.5
_OPTIMISM, _REACH = 0.8, 3.5  # standard deviations
_NOTABLE_CHANGE = 0.15


def prior_failures(means: list[float]) -> float:
    """How many to add to a uniform prior, to bring it down to the like of these means."""
    return max(0.0, (len(means) + 1) / (math.fsum(means) + max(means)) - 2)


class ScaledBeliefs(Beliefs):
    changes_to_believe = 2

    def __init__(self, channels: int, rng: Random) -> None:
        super().__init__(channels, rng)
        self._failures, self._greedy = 0.0, Posterior(channels, rng)
        self._undisturbed = [0.0] * channels  # samples since the node last met another there

    def mean(self, channel: int) -> float:
        good = self._good[channel]
        return (good + 1) / (good + self._bad[channel] + self._failures + 2)

    def index(self, channel: int) -> float:
        return self._bound(channel, _OPTIMISM, 1)

    def refit(self) -> None:
        self._failures = prior_failures(list(map(self.mean, range(len(self._good)))))

    def hops(self, own: int, discounts: dict[int, float], margin: float, slots: int) -> list[int]:
        """Thompson sampling among `own` and the discounted channels. Empty if all stay."""
        bar = self._bound(own, -_REACH / 2, _GREED) + margin
        others = [k for k in discounts if self._bound(k, _REACH, _GREED) > bar]
        if not others:
            return []
        for channel in own, *others:
            self._greedy.successes[channel] = _GREED * self._good[channel]
            self._greedy.failures[channel] = _GREED * self._bad[channel] + self._failures
        draw, hops = self._greedy.draw, []
        for _ in range(slots):
            value, channel = max([(draw(k) * discounts[k], k) for k in others])
            hops.append(channel if value > draw(own) + margin else own)
        return hops if hops.count(own) < slots else []

    def discount(self, channels: list[int]) -> None:
        """Keep only a few samples' worth of what is known of these."""
        for channel in channels:
            if known := self.samples(channel):
                self._set(channel, self._good[channel] / known, known, 1 / LEAST_SAMPLES)

    def track(self, channel: int, samples: float, acks: float) -> float:
        self._undisturbed[channel] += samples
        return super().track(channel, samples, acks)

    def note_disturbance(self, channel: int) -> None:
        """A change that is found there soon after may be a neighbour's doing, not the world's."""
        self._undisturbed[channel] = 0.0

    def _bound(self, channel: int, deviations: float, weight: float) -> float:
        good, bad = self._good[channel], self._bad[channel]
        mean = (good + 1) / (good + bad + self._failures + 2)
        variance = mean * (1 - mean) / (weight * (good + bad) + self._failures + 3)
        return mean + deviations * math.sqrt(variance)

    def _note_change(self, channel: int, samples: float, size: float) -> None:
        if self._undisturbed[channel] >= 2 * samples:
            self._count_change(size, _NOTABLE_CHANGE)
