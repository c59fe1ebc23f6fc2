"""csm-field-v2's first slots: Thompson sampling, tempered by what is heard.

All nodes also fall silent together in the first steps. If the band stays full, it is full of nodes
that take no turns, among whom manners earn nothing. The node then competes as they do, for as long
as that lasts.
"""

from random import Random
from statistics import mode

from sdr_node.policies.field.harm import SURE
from sdr_node.policies.field.rivals import LOOKS
from sdr_node.policies.field.scaled import prior_failures
from sdr_node.policies.field.step import Step
from sdr_node.policies.posterior import Posterior

#: The share of a channel's crowding that is held against it.
_DEFERENCE = 0.5
_SMOOTHING, _WRITTEN_OFF = 0.3, 0.85
#: Samples from among collisions count for less afterwards.
_CARRIED = 0.5
_SILENCE, _SILENT_STEPS = 0b11, 3
_FULL_BAND, _SELFISH_GREED = 0.6, 2


class Scramble:
    def __init__(self, channels: int, rng: Random) -> None:
        self._posterior, self._failures = Posterior(channels, rng), 0.0
        self._crowding = [0.0] * channels
        self._acks, self._tries = [0.0] * channels, [0.0] * channels
        #: Of the steps that show how crowded the channel was: packets, uncrowded ones, and ACKs.
        self._known = [[0.0, 0.0, 0.0] for _ in range(channels)]
        self._strangers = 0.0  # the share of the band that is busy in a silence
        self._silent, self._silences = False, 0

    @property
    def is_among_strangers(self) -> bool:
        return self._strangers > _FULL_BAND

    def mean(self, channel: int) -> float:
        acks = self._acks[channel]
        return (acks + 1) / (max(acks, self._tries[channel]) + self._failures + 2)

    def choose(self, slot: int, slots: int) -> Step:
        greed = _SELFISH_GREED if self.is_among_strangers else 1
        channels, posterior = range(len(self._acks)), self._posterior
        self._failures = prior_failures(list(map(self.mean, channels)))
        for k, acks in enumerate(self._acks):
            posterior.successes[k] = greed * acks
            posterior.failures[k] = greed * max(0.0, self._tries[k] - acks) + self._failures
        weights = [1 - _DEFERENCE * each for each in self._crowding]
        draw, hops = posterior.draw, []
        for _ in range(slots):
            values = [draw(k) * weight for k, weight in enumerate(weights)]
            hops.append(values.index(max(values)))
        number = slot // slots
        self._silent = number < _SILENT_STEPS or (
            self.is_among_strangers and number.bit_count() == 1  # in steps 4, 8, 16 and so on
        )
        return Step(slots, mode(hops), _SILENCE * self._silent, hops)

    def learn(self, step: Step, harmless: list[float]) -> None:
        if self._silent and step.whole:
            busy = sum((trace & _SILENCE).bit_count() for trace in step.traces) / len(harmless) / 2
            self._silences += 1
            self._strangers += max(_SMOOTHING, 1 / self._silences) * (busy - self._strangers)
        manners = not self.is_among_strangers
        heard = [manners * each * (1 - harmless[k]) for k, each in enumerate(step.crowding)]
        self._crowding = [
            old + _SMOOTHING * (heard[k] - old) for k, old in enumerate(self._crowding)
        ]
        for k, (samples, acks) in step.results.items():
            due = samples * self.mean(k)
            self._acks[k] += acks
            self._tries[k] += samples * (1 - _WRITTEN_OFF * heard[k])
            if step.looks(k) >= LOOKS or 2 * acks > due:
                clear = samples * (1 - step.crowding[k] * (harmless[k] < SURE))
                self._known[k] = [
                    a + b for a, b in zip(self._known[k], (samples, clear, acks), strict=True)
                ]

    def findings(self, false_alarms: float) -> list[tuple[float, float]]:
        """For each channel, the samples and the ACKs that are worth keeping."""
        return [
            (_CARRIED * max(acks, min(samples, clear / (1 - false_alarms))), _CARRIED * acks)
            for samples, clear, acks in self._known
        ]
