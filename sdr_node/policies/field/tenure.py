"""What a node's ACKs say of the channel that it holds."""

import math

_MEMORY_STEPS, _OUTLIER, _NOISE = 32, 6, 0.3


class Dispersion:
    """How much more a step's ACKs vary than independent packets' would, as under short bursts.

    Samples count for so much less, which keeps every test of them honest.
    """

    def __init__(self) -> None:
        self.factor = self._chi_squared = 1.0

    def compare(self, one: tuple[int, int], other: tuple[int, int]) -> None:
        """Take the samples and ACKs of two steps in a row."""
        rate = (one[1] + other[1]) / (one[0] + other[0])
        if 0 < rate < 1 and min(one[0], other[0]) >= 8:
            gap = one[1] / one[0] - other[1] / other[0]
            found = gap * gap / (rate * (1 - rate) * (1 / one[0] + 1 / other[0]))
            found = min(found, _OUTLIER * self._chi_squared)
            self._chi_squared += (found - self._chi_squared) / _MEMORY_STEPS
            self.factor = max(1.0, self._chi_squared - _NOISE)


class Tenure:
    """One spell on one channel."""

    def __init__(self) -> None:
        self.forced = False
        #: Whether it has yet been paid there as it expected.
        self.settled = False
        #: Packets since the last ACK; and since that or the last doubt.
        self.unpaid = self.drought = 0
        #: Packets of steps with no ACK, which teach only if no rival turns out to be the cause.
        self.held_back = 0
        self.last_step: tuple[int, int] | None = None

    def count(self, samples: int, acks: int) -> None:
        self.unpaid = 0 if acks else self.unpaid + samples
        self.drought = 0 if acks else self.drought + samples

    def release(self) -> int:
        samples, self.held_back = self.held_back, 0
        return samples


def drought_evidence(packets: int, mean: float) -> float:
    """Against so many packets in a row going unpaid by chance, as a log-likelihood ratio."""
    return -packets * math.log(1 - min(mean, 0.95))
