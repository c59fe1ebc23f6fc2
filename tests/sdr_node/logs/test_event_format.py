import json
from pathlib import Path

import pytest

from sdr_node.logs import events
from sdr_node.logs.event_format import decode_event, encode_event
from sdr_node.logs.events import Ending
from sdr_node.logs.file import LogReader
from sdr_node.slots import Status

READING = {"offset_hz": -5, "beacon_snr_db": 20.5, "floor_dbfs": [-70.5]}
TIMES = {"unix_s": 1.5, "virtual_time": True, "train": 4, "window_s": 0.25, "frame_s": 2.0}
#: As the releases wrote each kind.
STORED = [
    (events.Entered(7), "enter", {}),
    (events.Missed(7, 2), "missed", {"slots": 2}),
    (events.Exit(7), "exit", {}),
    (events.NodeExit(7, Ending.FINISHED), "exit", {"reason": "finished"}),
    (events.NodeExit(7, Ending.STOPPED), "exit", {"reason": "stopped"}),
    (events.NodeExit(7, Ending.CUT_SHORT), "exit", {"reason": "the run was cut short"}),
    (events.NodeExit(7, Ending.FAILED, "no disk"), "exit", {"reason": "no disk"}),
    (
        events.ResponderExit(7, 3, 2, {1: -30.5}),
        "exit",
        {"packets": 3, "acks": 2, "levels_dbfs": {"1": -30.5}},
    ),
    (events.Locked(7, **READING), "locked", READING),
    (events.Health(7, **READING), "health", READING),
    (events.LostLock(7), "lost lock", {}),
    (events.Unanswered(7), "unanswered", {}),
    (events.Answered(7), "answered", {}),
    (events.Clipped(7), "clipped", {}),
    (events.NoCapture(7, "no disk"), "no capture", {"reason": "no disk"}),
    (events.DeviceFault(7, Status.UNDERFLOW), "device underflow", {}),
    (events.Slip(7, Status.OVERFLOW, 4096), "overflow", {"samples": 4096}),
    (events.Slip(7, Status.LATE, None), "late", {"samples": None}),
    (events.Correction(7, Status.LATE), "late", {"corrects_slot": True}),
    (events.LateBeacon(7), "late", {}),
    (events.Timebase(7, **TIMES), "timebase", TIMES),
    (events.Connected(7, 1), "connected", {"node": 1}),
    (events.Dropped(7, 1, "it hung"), "dropped", {"node": 1, "reason": "it hung"}),
    (events.Refused(7, "empty"), "refused", {"reason": "empty"}),
    (events.RefusalCount(7, 101), "refusals", {"count": 101}),
    (events.Suspended(7, 2.5), "suspended", {"seconds": 2.5}),
    (events.UnknownEvent(7, "hopeless"), "hopeless", {}),
    (events.UnknownEvent(7, "missed", {"slots": "odd"}), "missed", {"slots": "odd"}),
]


@pytest.mark.parametrize(("event", "kind", "detail"), STORED)
def test_an_event_is_stored_as_the_releases_stored_it(event, kind, detail):
    stored = {"kind": kind, "slot": 7, "detail": detail}
    assert json.loads(encode_event(event)) == stored
    assert decode_event(json.dumps(stored).encode()) == event


def test_every_type_of_event_has_its_stored_form():
    types = {each for each in vars(events).values() if isinstance(each, type(events.Event))}
    bases = {events.Event, events.BeaconReading, events.RadioInfo}
    assert types - bases == {type(event) for event, _, _ in STORED}


def test_every_event_in_the_releases_logs_has_its_type():
    paths = Path(__file__).parents[2].glob("stored/**/*.log")
    found = {type(event) for path in paths for event in LogReader(path).index()[1]}
    assert {events.Locked, events.Slip, events.ResponderExit, events.Timebase} <= found
    assert events.UnknownEvent not in found
