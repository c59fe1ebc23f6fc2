"""The logs in a run's responder/ folder. They have events, and no slots."""

from pathlib import Path

import msgspec

from sdr_node.errors import RunError, os_errors_as
from sdr_node.logs.events import Event, RadioInfo
from sdr_node.logs.file import LogWriter, unused_path
from sdr_node.phy.settings import Band
from sdr_node.process.provenance import Provenance
from sdr_node.process.reports import logger

RESPONDER_FOLDER = "responder"


class ResponderHeader(msgspec.Struct, frozen=True):
    radio: RadioInfo = msgspec.field(name="network")
    band: Band
    thinned: bool  # whether the rewards of any of its runs are
    provenance: Provenance


class ResponderLog:
    """A new file for this process. Those from before a restart stay as they are."""

    def __init__(self, folder: Path, header: ResponderHeader) -> None:
        with os_errors_as(RunError, f"cannot start a log in {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            self._writer = LogWriter(unused_path(folder, "responder", ".log"), header, 1)

    def note(self, event: Event) -> None:
        try:
            self._writer.note(event)
        except RunError as error:  # a full disk here must not silence every node
            logger.error("it goes on without its log: %s", error)

    def close(self) -> None:
        self._writer.close()
