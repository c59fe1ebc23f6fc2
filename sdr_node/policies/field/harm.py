"""Whether the neighbour that is heard on a channel does the node any harm."""

import math

#: The chance from which a neighbour counts as harmless, and its crowding as nothing.
SURE = 0.9
#: Even a harmful neighbour is taken to leave some slots, so that a stray ACK proves little.
_FULLEST = 0.92
_HARMLESS, _HARMFUL, _MOST_EVIDENCE = 5, -2, 8  # log-likelihood ratios
_FIRST_GUESS = 0.3
_FORGETTING = 4


class Harm:
    """A verdict on one neighbour is also evidence of how many others are harmless."""

    def __init__(self, channels: int) -> None:
        #: For each channel: the chance that whoever is heard there is harmless.
        self.harmless = [_FIRST_GUESS] * channels
        self._evidence, self._verdicts = [0.0] * channels, [0] * channels
        self._acquitted = self._convicted = 0

    def weigh(self, channel: int, level: float, mean: float, samples: int, acks: int) -> None:
        """Take the packets of a step in which the neighbour sent in a share `level` of slots."""
        mean = min(max(mean, acks / samples), 0.95)
        harmed = mean * (1 - min(level, _FULLEST))
        evidence = self._evidence[channel] + acks * math.log(mean / harmed)
        evidence += (samples - acks) * math.log((1 - mean) / (1 - harmed))
        self._evidence[channel] = max(-_MOST_EVIDENCE, min(_MOST_EVIDENCE, evidence))
        verdict = (evidence > _HARMLESS) - (evidence < _HARMFUL)
        if verdict and verdict != self._verdicts[channel]:
            self._verdicts[channel] = verdict
            self._acquitted += verdict > 0
            self._convicted += verdict < 0
        self._update()

    def vacate(self, channel: int) -> None:
        if self._evidence[channel]:
            self._evidence[channel], self._verdicts[channel] = 0.0, 0
            self._update()

    def forget(self, share_of_age: float) -> None:
        """Where neighbours share channels, a harmful one can leave unnoticed."""
        if self._acquitted:
            share = self._acquitted / (self._acquitted + self._convicted)
            kept = max(0.0, 1 - _FORGETTING * share_of_age * share)
            self._evidence = [each * kept if each < 0 else each for each in self._evidence]
            self._update()

    def _update(self) -> None:
        odds = (self._acquitted + _FIRST_GUESS) / (self._convicted + 1 - _FIRST_GUESS)
        if not self._acquitted:  # in most labs everyone harms everyone
            odds *= (1 - _FIRST_GUESS) ** self._convicted
        self.harmless = [1 - 1 / (1 + odds * math.exp(each)) for each in self._evidence]
