"""What a log holds beside its slots: a type for each kind of event.

event_format.py says how they are stored, so a type may be renamed without changing a log.
"""

import enum
from typing import Any

import msgspec

from sdr_node.slots import Status


class RadioInfo(msgspec.Struct, frozen=True):
    """What a radio found when it opened. `settings` are as read back, for the log."""

    run_id: str
    settings: dict[str, Any]

    @property
    def slot_s(self) -> float | None:
        """The signal time of a slot, its share of the turnarounds included. None off radios."""
        return self.settings.get("slot_s")


class Event(msgspec.Struct, frozen=True, tag=True):
    slot: int


class UnknownEvent(Event, frozen=True):
    """Of a kind that only another release writes. It is kept as it was stored."""

    kind: str
    fields: dict[str, Any] = {}


# A node's own.


class Entered(Event, frozen=True):
    """A stay begins. In the responder's log, its count does."""


class Missed(Event, frozen=True):
    """The action that ended here had this many missed slots."""

    slots: int


class Exit(Event, frozen=True):
    """The writer has closed its log. A log that lacks one was cut short."""


class Ending(enum.Enum):
    """Logs store these values, so they may never change."""

    FINISHED = "finished"
    STOPPED = "stopped"
    CUT_SHORT = "the run was cut short"  # by the emulator or the radio
    FAILED = "failed"


class NodeExit(Exit, frozen=True):
    ending: Ending
    failure: str = ""

    @property
    def reason(self) -> str:
        return self.failure or self.ending.value


# A radio's. It posts them to the nodes that it carries.


class BeaconReading(Event, frozen=True):
    offset_hz: int
    beacon_snr_db: float
    floor_dbfs: list[float] | None = None  # of each channel, once it is known


class Locked(BeaconReading, frozen=True):
    pass


class Health(BeaconReading, frozen=True):
    pass


class LostLock(Event, frozen=True):
    pass


class Unanswered(Event, frozen=True):
    """The beacon is heard, but the node's receiver has answered none of the last few trains."""


class Answered(Event, frozen=True):
    """It does so again."""


class Clipped(Event, frozen=True):
    pass


class NoCapture(Event, frozen=True):
    reason: str


class DeviceFault(Event, frozen=True):
    """The device says that there has been one, but not when."""

    status: Status


class Slip(Event, frozen=True):
    """A stream slipped by so many samples, or so many of a burst were dropped."""

    status: Status
    samples: int | None


class Correction(Event, frozen=True):
    """This slot was logged as played, and the device has since reported its burst as dropped."""

    status: Status


RadioEvent = (
    Locked
    | Health
    | LostLock
    | Unanswered
    | Answered
    | Clipped
    | NoCapture
    | DeviceFault
    | Slip
    | Correction
)


class Timebase(Event, frozen=True):
    """In phy/: how the slots lie in time, from the train that begins at `slot` on."""

    unix_s: float  # when that train began, by the host's clock
    virtual_time: bool  # in which the host's clock does not measure the signal's time
    train: int
    window_s: float
    frame_s: float

    def elapsed_s(self, slots: Any) -> Any:
        """To the start of the data window so many slots on. It takes arrays too."""
        return slots // self.train * self.frame_s + slots % self.train * self.window_s


# The responder's.


class LateBeacon(Event, frozen=True):
    pass


class ResponderExit(Exit, frozen=True):
    packets: int  # good ones
    acks: int
    levels_dbfs: dict[int, float]  # of each link's good packets, on average


# The emulator's. A node logs a refusal too.


class Connected(Event, frozen=True):
    node: int


class Dropped(Event, frozen=True):
    node: int
    reason: str


class Refused(Event, frozen=True):
    reason: str


class RefusalCount(Event, frozen=True):
    """There were more than are logged one by one."""

    count: int


class Suspended(Event, frozen=True):
    seconds: float
