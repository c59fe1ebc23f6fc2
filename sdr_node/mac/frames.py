"""Where each frame lies. The timekeeper decides that, and other radios learn it from the beacon."""

from typing import NamedTuple

from sdr_node.mac.tasks import Steps
from sdr_node.phy.frame import Frame


class PlacedFrame(NamedTuple):
    frame: Frame
    slot: int  # its first; negative in the countdown
    start: int  # its first sample, on this radio's clock
    offset_bins: float = 0.0  # of the timekeeper's LO from this radio's


class FrameFeed:
    """One part of a radio announces the frames, ahead of their start, and its tasks follow them."""

    def __init__(self, run: int = 0) -> None:
        #: The number that the run's packets carry. It is known by the first frame.
        self.run = run
        self._latest: PlacedFrame | None = None
        self._ended = False

    def announce(self, placed: PlacedFrame) -> None:
        self._latest = placed

    def end(self) -> None:
        self._ended = True

    def after(self, last: PlacedFrame | None) -> Steps[PlacedFrame | None]:
        """The latest frame, once that is not `last`. None at the end of the run."""
        yield lambda: self._ended or self._latest is not last
        return None if self._ended else self._latest
