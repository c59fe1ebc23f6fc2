"""The run's first slots: Thompson sampling over all channels, half tempered by what is heard."""

from random import Random

from sdr_node.policies.field.step import Step
from sdr_node.policies.posterior import Posterior

#: With 1, whoever came first would keep a channel. With less, one who wants it more can push in.
_DEFERENCE = 0.5
_SMOOTHING = 0.3


class Opening:
    def __init__(self, channels: int, rng: Random) -> None:
        self._posterior = Posterior(channels, rng)
        self._crowding = [0.0] * channels

    def hops(self, slots: int) -> list[int]:
        weights, draw = [1 - _DEFERENCE * each for each in self._crowding], self._posterior.draw
        channels = range(len(weights))
        return [max(channels, key=lambda k: draw(k) * weights[k]) for _ in range(slots)]

    def learn(self, step: Step) -> None:
        """Packets are written off at the rate at which others were heard on their channel."""
        for channel, crowding in enumerate(step.crowding):
            self._crowding[channel] += _SMOOTHING * (crowding - self._crowding[channel])
        for channel, (samples, acks) in step.results.items():
            clear = samples * (1 - step.crowding[channel])
            self._posterior.successes[channel] += acks
            self._posterior.failures[channel] += max(0.0, clear - acks)
