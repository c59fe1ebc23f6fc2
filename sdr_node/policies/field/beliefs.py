"""What a node believes of each channel's mean, in a world that may change."""

import math
from random import Random

from sdr_node.policies.posterior import Posterior
from sdr_node.policies.statistics import wilson_top

#: A change is looked for whenever a channel has had so many more samples.
_BLOCKS = (32, 256, 768)
_CHANGE_EVIDENCE = 12  # a log-likelihood ratio
LEAST_SAMPLES = 8
_GREAT_CHANGE, _GREAT_CHANGE_SPREAD = 0.25, 3
_MOST_VOLATILITY, _DRIFT, _REVERSION = 0.05, 4, 0.3
_OPTIMISM = 0.1


class Beliefs:
    """A Beta posterior for each channel, from samples that no neighbour is known to spoil."""

    #: Fewer may be false alarms.
    changes_to_believe = 3

    def __init__(self, channels: int, rng: Random) -> None:
        self.posterior = Posterior(channels, rng)
        self._good, self._bad = self.posterior.successes, self.posterior.failures
        self._ever = [[0.0, 0.0] for _ in range(channels)]  # samples and ACKs, as in each block
        self._blocks = [[[0.0, 0.0] for _ in _BLOCKS] for _ in range(channels)]
        self._changes, self._volatility = 0, 0.0

    @property
    def is_changing(self) -> bool:
        return self._changes >= self.changes_to_believe

    def samples(self, channel: int) -> float:
        return self._good[channel] + self._bad[channel]

    def mean(self, channel: int) -> float:
        return (self._good[channel] + 1) / (self.samples(channel) + 2)

    def index(self, channel: int) -> float:
        """What it is worth in a trade: the mean with a little optimism, and 1 if never tried."""
        return wilson_top(self.samples(channel), self._good[channel], _OPTIMISM)

    def shortfall(self, channel: int, samples: int, acks: int) -> float:
        """How unlikely so few ACKs are, as a log-likelihood ratio."""
        mean = self.mean(channel)
        if acks >= samples * mean or self.samples(channel) < LEAST_SAMPLES:
            return 0.0
        return samples * _divergence(acks / samples, mean)

    def add(self, channel: int, samples: float, acks: float) -> None:
        self._good[channel] += acks
        self._bad[channel] += samples - acks
        self._ever[channel][0] += samples
        self._ever[channel][1] += acks

    def track(self, channel: int, samples: float, acks: float) -> float:
        """Add, and look for a change in the channel's mean. Returns its size, or 0."""
        self.add(channel, samples, acks)
        for length, block in zip(_BLOCKS, self._blocks[channel], strict=True):
            block[0] += samples
            block[1] += acks
            if block[0] >= length:
                if size := self._change(channel, *block):
                    self._restart(channel, block[0], block[1], size)
                    return size
                block[:] = 0, 0
        return 0.0

    def drift(self, own: int, share_of_age: float) -> None:
        """Trust the other channels' samples less, as fast as the world has been seen to change."""
        if not self.is_changing:
            return
        pull = min(1.0, _REVERSION * self._changes * share_of_age)
        for channel, (ever, acks) in enumerate(self._ever):
            if channel != own and (samples := self.samples(channel)):
                mean = self._good[channel] / samples
                mean += pull * (acks / ever - mean)
                self._set(channel, mean, samples, _DRIFT * self._volatility * share_of_age)

    def _change(self, channel: int, samples: float, acks: float) -> float:
        """A generalised likelihood ratio test of the latest block against all before it."""
        total, good = self.samples(channel), self._good[channel]
        earlier = total - samples
        if earlier < LEAST_SAMPLES or not 0 <= good - acks <= earlier:
            return 0.0
        now, before, pooled = acks / samples, (good - acks) / earlier, good / total
        evidence = samples * _divergence(now, pooled) + earlier * _divergence(before, pooled)
        return abs(now - before) if evidence > _CHANGE_EVIDENCE else 0.0

    def _restart(self, channel: int, samples: float, acks: float, size: float) -> None:
        self._note_change(channel, samples, size)
        for blocks in self._blocks:
            blocks[:] = [[0, 0] for _ in _BLOCKS]
        self._good[channel], self._bad[channel] = acks, samples - acks

    def _note_change(self, channel: int, samples: float, size: float) -> None:
        self._count_change(size, _GREAT_CHANGE)

    def _count_change(self, size: float, great: float) -> None:
        """After a great change in one channel, the others have probably changed too."""
        self._changes += 1
        self._volatility += min(size**2, _MOST_VOLATILITY)
        for other in range(len(self._good)) if size > great else ():
            if known := self.samples(other):
                spread = _GREAT_CHANGE_SPREAD * size**2
                self._set(other, self._good[other] / known, known, spread)

    def _set(self, channel: int, mean: float, samples: float, spread: float) -> None:
        """`spread` is added to 1 / samples, which the posterior's variance goes by."""
        samples /= 1 + samples * spread
        self._good[channel], self._bad[channel] = samples * mean, samples * max(0.0, 1 - mean)


def _divergence(rate: float, mean: float) -> float:
    """Kullback and Leibler's, between two Bernoulli distributions."""
    mean = min(max(mean, 1e-9), 1 - 1e-9)
    hit = rate * math.log(rate / mean) if rate > 0 else 0.0
    return hit + ((1 - rate) * math.log((1 - rate) / (1 - mean)) if rate < 1 else 0.0)
