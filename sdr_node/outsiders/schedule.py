"""The slots in which primary users and rogues transmit."""

import numpy as np
from numpy.typing import NDArray

from sdr_node.outsiders.kinds import PrimaryUser, Rogue
from sdr_node.seeds import SeedUse, generator


class Interferers:
    def __init__(self, seed: int, users: list[PrimaryUser], rogues: list[Rogue]) -> None:
        self._users, self._rogues = users, rogues
        self._rngs = [generator(seed, SeedUse.PRIMARY_USERS, n) for n in range(len(users))]
        self._spells = [(True, 0)] * len(self._rngs)  # whether each is busy, and until when

    def fill(self, start: int, busy: NDArray[np.uint8]) -> None:
        """Set slots x packed channels, for the slots that follow those of the last call."""
        busy.fill(0)
        slots = start + np.arange(len(busy))
        for rogue in self._rogues:
            on = (
                (rogue.join <= slots)
                & (slots < rogue.leave)
                & (slots % rogue.period >= rogue.quiet)
            )
            busy[on, rogue.channel >> 3] |= 1 << (rogue.channel & 7)
        for number, user in enumerate(self._users):
            (on_air, until), at = self._spells[number], 0
            while True:
                if on_air:
                    busy[at : until - start, user.channel >> 3] |= 1 << (user.channel & 7)
                if (at := until - start) >= len(busy):
                    break
                on_air = not on_air
                mean = user.busy_slots if on_air else user.idle_slots
                until += int(self._rngs[number].geometric(1 / mean))
            self._spells[number] = on_air, until
