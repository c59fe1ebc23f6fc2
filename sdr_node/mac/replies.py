"""Sum what the tasks of a radio send in a round of ACKs: the beacon, and each link's answer.

A round is one burst. A device with hardware time takes no two that overlap, and it is the sum that
must stay under full scale.
"""

from dataclasses import dataclass, field

from sdr_node.mac.duplex.base import Burst, Duplex
from sdr_node.mac.frames import PlacedFrame
from sdr_node.mac.tasks import Task
from sdr_node.phy.band import Plan
from sdr_node.phy.rounds import RoundMixer, RoundPart


@dataclass
class Reply:
    """One round of one frame."""

    parts: dict[Task, RoundPart] = field(default_factory=dict)
    complete: bool = False
    burst: Burst | None = None  # once it is complete, unless there was nothing to say


class Replies:
    """A round is sent once every task that has joined has added its part, even an empty one."""

    def __init__(self, duplex: Duplex, plan: Plan) -> None:
        self._duplex, self._mixer = duplex, RoundMixer(plan)
        self._tasks: list[Task] = []
        self._open: dict[int, Reply] = {}  # by first sample

    def join(self, task: Task) -> None:
        self._tasks.append(task)

    def add(self, task: Task, placed: PlacedFrame, part: RoundPart, repeat: bool) -> Reply:
        frame = placed.frame
        start = placed.start + frame.ack_offset + (frame.repeat_gap if repeat else 0)
        reply = self._open.setdefault(start, Reply())
        reply.parts[task] = part
        if len(reply.parts) == len(self._tasks):
            del self._open[start]
            reply.complete, parts = True, [reply.parts[each] for each in self._tasks]
            if any(each.places for each in parts):
                reply.burst = self._send(placed, start, parts, repeat)
        return reply

    def _send(self, placed: PlacedFrame, start: int, parts: list[RoundPart], repeat: bool) -> Burst:
        frame, samples = placed.frame, self._mixer.burst(parts, placed.offset_bins)
        # Nodes look for a first round that is late, until the repeat is due. It must not move into
        # another radio's windows, and it takes the time of the spare rounds.
        windows = {window for part in parts for window, _ in part.places}
        movable = not repeat and windows.issuperset(range(frame.ack_windows))
        own, spares = samples[: frame.ack_length], samples[frame.ack_length :]
        burst = self._duplex.send(start, own, frame.repeat_gap if movable else 0)
        if len(spares) and not burst.delay:
            self._duplex.send(start + frame.ack_length, spares)
        return burst
