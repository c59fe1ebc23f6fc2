"""What the launcher and a machine's agent say to each other.

The remote command is always `csm-mab agent`. A request is a line of JSON on its standard input, so
no name, path or key ever passes through a shell. Answers are lines of JSON after `MARK`, which sets
them apart from whatever a login script or a library prints.

Standard input stays open for as long as the asker wants the answer. It closes however the asker
dies, and through ssh too, so that is what stops a check of a radio.
"""

import msgspec

from csm_lab.launcher.processes import Process, ProcessState
from csm_lab.live.tail import NodeView
from sdr_node.diagnostics.checks import Check
from sdr_node.drivers.device import Device
from sdr_node.phy.settings import Band
from sdr_node.process.reports import Logged

MARK = b"csm-mab 1: "


class Examine(msgspec.Struct, frozen=True, tag=True):
    folder: str


class Start(msgspec.Struct, frozen=True, tag=True):
    folder: str
    processes: list[Process]
    sources: dict[str, bytes]  # of the user's own policies, by relative path


class Begin(msgspec.Struct, frozen=True, tag=True):
    folder: str


class Watch(msgspec.Struct, frozen=True, tag=True):
    """Answered by a HostStatus, and with `follow` by more until every process has ended."""

    folder: str
    follow: bool = False
    tethered: bool = False  # stop the processes when the asker goes


class Stop(msgspec.Struct, frozen=True, tag=True):
    folder: str
    names: list[str] = msgspec.field(name="roles")  # of processes
    forget: bool = False  # their states too, before they are started again


class Fetch(msgspec.Struct, frozen=True, tag=True):
    """Answered by a File and its bytes for each that is not had already, and then a HostStatus."""

    folder: str
    have: dict[str, str]  # SHA-256 by relative path


class Doctor(msgspec.Struct, frozen=True, tag=True):
    device: Device
    band: Band
    channels: int
    seconds: float = 1.0
    needs_beacon: bool = False


class SelfTest(msgspec.Struct, frozen=True, tag=True):
    device: Device
    band: Band
    channels: int
    table: str  # of the inventory, for the lines that it advises


class Silence(msgspec.Struct, frozen=True, tag=True):
    device: Device


class HostReport(msgspec.Struct, frozen=True, tag="Findings"):
    version: str
    free_bytes: int
    pause_s: float  # the host's longest, over a short trial


class HostStatus(msgspec.Struct, frozen=True, tag="Status"):
    states: list[ProcessState] = msgspec.field(name="roles")
    nodes: list[NodeView] = []


class Radiating(msgspec.Struct, frozen=True, tag=True):
    """A self-test has turned its transmitter on. Its Diagnosis follows once that is off again."""


class Diagnosis(msgspec.Struct, frozen=True, tag=True):
    checks: list[Check]


class File(msgspec.Struct, frozen=True, tag=True):
    path: str
    size: int
    sha256: str


class Failure(msgspec.Struct, frozen=True, tag=True):
    reason: str
    bad_input: bool = False


# Tags and fields' names stay when ours change, so that an earlier release's host can be collected.
RadioRequest = Doctor | SelfTest | Silence
RunRequest = Examine | Start | Begin | Watch | Stop | Fetch
Request = RadioRequest | RunRequest
Answer = HostReport | HostStatus | Radiating | Diagnosis | File | Failure | Logged
