"""How far a batch's runs have got, by their logs, and so from where it goes on.

It goes back to the last train that every node of every run has logged. So a crash, a power cut or
a damaged log never turns slots that were played into missed ones. Processes do not all stop at
once, so it also goes back over the missed slots with which a log ends.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from channel_emulator.world import World
from csm_lab.stored.headers import NODE_LOG
from sdr_node.logs.events import Ending, Event, NodeExit
from sdr_node.logs.file import LogReader, await_writer, stem_of
from sdr_node.process.problems import Problem
from sdr_node.roles import ProcessId
from sdr_node.slots import Status, record_bytes, statuses_of

# A run that is further behind the others is played again, and does not take them back with it.
_MOST_TRAINS_BACK, _MOST_SHARE_BACK = 200, 0.02
# A longer stretch of missed slots at a log's end was not the stop's doing, and stays in the run.
_MOST_TRAINS_UNDONE = 100


class Reach(NamedTuple):
    """Of one run's logs."""

    logged: dict[int, int]  # for each node, the slot after its last
    frames: int  # that they all have
    is_whole: bool
    shortest: str  # which that is, and why, for a person
    damaged: bool
    failures: list[Problem]  # of its policies


def reach_of(run_dir: Path, world: World, width: int) -> Reach:
    """Once any process that was writing its logs has gone. `width` is its slots in a train."""
    logged, failures, firsts = {}, [], []
    for node, stays in enumerate(world.stays):
        path = run_dir / "nodes" / f"{stem_of(node)}-000.log"
        stop, played, damaged, reasons = _read_end(path, record_bytes(world.channels))
        failures += [Problem("policy", each, ProcessId("node", node)) for each in reasons]
        logged[node], kept = stop, played if stop - played <= _MOST_TRAINS_UNDONE * width else stop
        lacked = next((max(join, kept) for join, leave in stays if stop < leave), world.slots)
        firsts.append((lacked, not damaged, path))
    slot, _, path = min(firsts)
    damaged, is_whole = not all(sound for _, sound, _ in firsts), slot == world.slots
    frames = math.ceil(slot / width) if is_whole else slot // width
    shortest = f"{path} {'is damaged' if damaged else 'ends'} at slot {slot:,}"
    return Reach(logged, frames, is_whole, shortest, damaged, failures)


class _LogEnd(NamedTuple):
    stop: int  # the slot after its last
    played: int  # the slot after the last that was not missed
    damaged: bool
    reasons: list[str]  # for which its policy failed


def _read_end(path: Path, size: int) -> _LogEnd:
    """`size` is that of a record."""
    if not path.exists():
        return _LogEnd(0, 0, False, [])
    await_writer(path)
    reader, stop, played, reasons = LogReader(path), 0, 0, []
    for entry in reader.entries() if NODE_LOG.header_of(reader) else []:
        if not isinstance(entry, Event):
            first, statuses = entry[0], statuses_of(entry[1], size)
            stop = first + len(statuses)
            if Status.OK in statuses:
                played = first + statuses.rindex(Status.OK) + 1
        elif isinstance(entry, NodeExit) and entry.ending is Ending.FAILED:
            reasons.append(entry.reason)
    return _LogEnd(stop, played, reader.damaged, reasons)


def find_frontier(reaches: Mapping[str, Reach], has_ended: bool) -> tuple[int, list[str]]:
    """The frame from which the runs go on, and those that are too far behind for that."""
    furthest = max((each.frames for each in reaches.values()), default=0)
    least = furthest - max(_MOST_TRAINS_BACK, _MOST_SHARE_BACK * furthest)
    unfinished = {run: each.frames for run, each in reaches.items() if not each.is_whole}
    behind = [run for run, frames in unfinished.items() if has_ended or frames < least]
    kept = (frames for run, frames in unfinished.items() if run not in behind)
    return min(kept, default=furthest), behind
