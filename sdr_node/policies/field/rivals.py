"""Find out whether another node is on the node's own channel, and settle which of them leaves."""

import enum
from random import Random

#: The slots of a step in which a node in doubt listens.
LOOKS = 3
HEARD_SHARE = 0.3
_FORCING_STEPS = 8
_STAKE_PER_STEP, _MOST_STAKE = 0.05, 0.35
_LONGEST_BACK_OFF_SLOTS = 64_000


class Rival(enum.Enum):
    NONE = enum.auto()
    MAYBE = enum.auto()
    HEARD = enum.auto()
    HIDDEN = enum.auto()


class Doubt:
    """It lasts until the node finds itself alone, or gives way."""

    def __init__(self, rng: Random, forces: bool = False, pushes: bool = False) -> None:
        self.pushes, self._rng = pushes, rng
        self._starved_steps, self._contested_steps = 0, -_FORCING_STEPS * forces

    def gaps(self, slots: int) -> int:
        return sum({1 << int(self._rng.random() * slots) for _ in range(LOOKS)})

    def judge(self, samples: int, acks: int, crowding: float, odd: bool) -> Rival:
        """A rival that listens too leaves a few ACKs. A hidden one shows only by their loss."""
        if crowding > HEARD_SHARE:
            return Rival.HEARD if odd or 4 * acks <= samples else Rival.NONE
        if not odd or acks > LOOKS:
            return Rival.NONE
        self._starved_steps += 1
        return Rival.HIDDEN if self._starved_steps >= 2 else Rival.MAYBE

    def gives_way(self, stake: float) -> bool:
        """Each holds out for a time that grows with `stake`, what it would lose by leaving."""
        self._contested_steps += 1
        held_out = self._contested_steps + 2 * self._rng.random() - 1.5
        return self._contested_steps > 0 and held_out * _STAKE_PER_STEP > min(stake, _MOST_STAKE)


class BackOff:
    """Keeps a node off a channel, for a time that doubles whenever it is begun again."""

    def __init__(self, channels: int, slots: int) -> None:
        self.until, self._slots = [0] * channels, [slots] * channels

    def begin(self, channel: int, slot: int) -> None:
        self.until[channel] = slot + self._slots[channel]
        self._slots[channel] = min(2 * self._slots[channel], _LONGEST_BACK_OFF_SLOTS)
