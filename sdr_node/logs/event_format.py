"""An event as every release has stored it: JSON with a `kind`, a `slot` and a `detail`.

As a rule the kind names the type, and the detail has its fields. The timing faults share their
kinds, as do the exits, and those are told apart by their details.
"""

from typing import Any

import msgspec

from sdr_node.logs import events
from sdr_node.logs.events import Ending, Event
from sdr_node.slots import Status

_KINDS: dict[type[Event], str] = {
    events.Entered: "enter",
    events.Missed: "missed",
    events.Exit: "exit",
    events.Locked: "locked",
    events.Health: "health",
    events.LostLock: "lost lock",
    events.Unanswered: "unanswered",
    events.Answered: "answered",
    events.Clipped: "clipped",
    events.NoCapture: "no capture",
    events.Timebase: "timebase",
    events.LateBeacon: "late",
    events.Connected: "connected",
    events.Dropped: "dropped",
    events.Refused: "refused",
    events.RefusalCount: "refusals",
    events.Suspended: "suspended",
}
_FAULT_KINDS = {Status.LATE: "late", Status.OVERFLOW: "overflow", Status.UNDERFLOW: "underflow"}
_DEVICE_KINDS = {status: f"device {kind}" for status, kind in _FAULT_KINDS.items()}

_TYPES = {kind: event_type for event_type, kind in _KINDS.items()}
_FAULTS = {kind: status for status, kind in _FAULT_KINDS.items()}
_DEVICE_FAULTS = {kind: status for status, kind in _DEVICE_KINDS.items()}
_ENDINGS = {ending.value: ending for ending in Ending}


class _StoredEvent(msgspec.Struct, frozen=True):
    kind: str
    slot: int
    detail: dict[str, Any] = {}


def encode_event(event: Event) -> bytes:
    detail = msgspec.structs.asdict(event)
    del detail["slot"]
    match event:
        case events.UnknownEvent(_, kind, fields):
            detail = fields
        case events.NodeExit():
            kind, detail = "exit", {"reason": event.reason}
        case events.ResponderExit():
            kind = "exit"
        case events.DeviceFault(_, status):
            kind, detail = _DEVICE_KINDS[status], {}
        case events.Slip(_, status, samples):
            kind, detail = _FAULT_KINDS[status], {"samples": samples}
        case events.Correction(_, status):
            kind, detail = _FAULT_KINDS[status], {"corrects_slot": True}
        case _:
            kind = _KINDS[type(event)]
    return msgspec.json.encode(_StoredEvent(kind, event.slot, detail))


def decode_event(payload: bytes) -> Event:
    stored = msgspec.json.decode(payload, type=_StoredEvent)
    try:
        event = _typed(stored)
    except msgspec.ValidationError:  # one odd event must not cost the slots around it
        event = None
    return event or events.UnknownEvent(stored.slot, stored.kind, stored.detail)


def _typed(stored: _StoredEvent) -> Event | None:
    slot, fields = stored.slot, stored.detail | {"slot": stored.slot}
    match stored.kind, stored.detail:
        case "exit", {"reason": str(reason)} if reason in _ENDINGS:
            return events.NodeExit(slot, _ENDINGS[reason])
        case "exit", {"reason": str(failure)}:
            return events.NodeExit(slot, Ending.FAILED, failure)
        case "exit", {"packets": _}:
            return msgspec.convert(fields, events.ResponderExit, str_keys=True)
        case kind, {"corrects_slot": True} if kind in _FAULTS:
            return events.Correction(slot, _FAULTS[kind])
        case kind, {"samples": samples} if kind in _FAULTS:
            return events.Slip(slot, _FAULTS[kind], samples)
        case kind, _ if kind in _DEVICE_FAULTS:
            return events.DeviceFault(slot, _DEVICE_FAULTS[kind])
        case kind, _ if kind in _TYPES:
            return msgspec.convert(fields, _TYPES[kind])
    return None
