"""A clock for timeouts, which stands still while its process is suspended."""

import time

from sdr_node.process.stopping import POLL_S

_LONGEST_STEP_S = 2 * POLL_S


class AwakeClock:
    """Seconds since it was made, for a loop that reads it at least every `POLL_S`.

    After a longer gap the process has been asleep, which is no fault of those it was waiting for.
    """

    def __init__(self) -> None:
        #: All the time that has been left out.
        self.asleep_s = 0.0
        self._began = self._read_at = time.monotonic()

    def now(self) -> float:
        before, self._read_at = self._read_at, time.monotonic()
        if self._read_at - before > _LONGEST_STEP_S:
            self.asleep_s += self._read_at - before - POLL_S
        return self._read_at - self._began - self.asleep_s
