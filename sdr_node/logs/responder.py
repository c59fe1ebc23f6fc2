"""The logs in a run's responder/ and radios/ folders. They have events, and no slots."""

from pathlib import Path

import msgspec

from sdr_node.errors import RunError, os_errors_as
from sdr_node.logs.events import Event, RadioInfo
from sdr_node.logs.file import LogWriter, unused_path
from sdr_node.phy.settings import Band
from sdr_node.process.provenance import Provenance
from sdr_node.process.reports import logger

RESPONDER_FOLDER = "responder"
#: For the other radios that carry receivers or outsiders. A log is named after its process.
FOLLOWER_FOLDER = "radios"
FOLLOWER_VERSION = 1


class ResponderHeader(msgspec.Struct, frozen=True):
    radio: RadioInfo = msgspec.field(name="network")
    band: Band
    thinned: bool  # whether the rewards of any of its runs are
    provenance: Provenance


class FollowerHeader(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FOLLOWER_VERSION
    radio: RadioInfo
    receivers: list[int]  # the nodes that it answers
    outsiders: bool
    provenance: Provenance


class EventLog:
    """A new file for this process. Those from before a restart stay as they are."""

    def __init__(self, folder: Path, name: str, header: ResponderHeader | FollowerHeader) -> None:
        with os_errors_as(RunError, f"cannot start a log in {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            self._writer = LogWriter(unused_path(folder, name, ".log"), header, 1)

    def note(self, event: Event) -> None:
        try:
            self._writer.note(event)
        except RunError as error:  # a full disk here must not silence every node
            logger.error("it goes on without its log: %s", error)

    def close(self) -> None:
        self._writer.close()
