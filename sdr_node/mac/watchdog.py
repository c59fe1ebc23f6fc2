"""End a run that keeps missing most of its slots."""

from collections import Counter
from collections.abc import Mapping

from sdr_node.errors import HopelessRunError
from sdr_node.slots import Status

_MEMORY_S, _MEMORY_FRAMES = 2.0, 10

#: For each cause of a missed slot on a radio: what happened, and the remedy.
CAUSES = {
    Status.LATE: (
        "bursts were not ready in time",
        "lengthen band.slot_s or leave it out, or free the host's cores",
    ),
    Status.OVERFLOW: (
        "received samples were lost or clipped",
        "run 'csm-mab selftest' for the gains, and 'csm-mab doctor' for the sample rate",
    ),
    Status.UNDERFLOW: (
        "the transmitter ran dry",
        "lengthen band.slot_s or leave it out, free the host's cores, or lower the sample rate",
    ),
    Status.UNLOCKED: (
        "the beacon was lost",
        "check the beacon's SNR with 'csm-mab doctor', and the responder's host for lost samples",
    ),
}
#: The other cause of an `unlocked` slot.
UNANSWERED = (
    "the ACKs were not heard",
    "check that the radio that answers is on and keeps up, and raise its tx_gain_db",
)


def causes_of(statuses: Mapping[Status, int], unanswered: int) -> Counter[tuple[str, str]]:
    """How many slots each cause took. `unanswered` is a part of those that are `unlocked`."""
    causes = Counter({cause: statuses.get(status, 0) for status, cause in CAUSES.items()})
    causes[CAUSES[Status.UNLOCKED]] -= unanswered
    causes[UNANSWERED] = unanswered
    return causes


class Watchdog:
    """It keeps the time missed less the time played, and fails if that stays over zero."""

    def __init__(self, timeout_s: float, frame_s: float) -> None:
        self._timeout_s = timeout_s
        # So that one long outage is forgotten soon after it ends.
        self._most_debt_s = max(_MEMORY_S, _MEMORY_FRAMES * frame_s)
        self._debt_s = self._in_debt_s = self._corrections_s = 0.0
        self._causes: Counter[tuple[str, str]] = Counter()

    def correct(self, seconds: float, status: Status) -> None:
        """A slot that was taken for played turns out to have been missed."""
        self._corrections_s += seconds
        self._causes[CAUSES[status]] += 1

    def add(self, seconds: float, statuses: Counter[Status], unanswered: int = 0) -> None:
        """Take the next stretch of signal time, and what became of the slots in it.

        So many of those that are `unlocked` lacked only their ACK.
        """
        if not statuses:
            return
        missed = 1 - statuses[Status.OK] / statuses.total() + self._corrections_s / seconds
        self._corrections_s = 0.0
        self._debt_s = min(self._most_debt_s, self._debt_s + seconds * (2 * missed - 1))
        if self._debt_s <= 0:
            self._debt_s = self._in_debt_s = 0.0
            self._causes.clear()
            return
        self._in_debt_s += min(seconds, self._most_debt_s)
        self._causes += causes_of(statuses, unanswered)
        if self._in_debt_s >= self._timeout_s and missed > 0.5:
            cause, remedy = max(self._causes, key=self._causes.__getitem__)
            raise HopelessRunError(
                f"over half of the slots were missed for {self._timeout_s:g} s, mostly because "
                f"{cause}; {remedy}"
            )
