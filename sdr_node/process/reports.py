"""What a process of a run reports to whoever started it, and the logger of all diagnostics."""

import logging
from collections.abc import Callable

import msgspec

#: INFO and above are always shown, and DEBUG with --verbose. An ERROR makes a run incomplete.
logger = logging.getLogger("csm_mab")


class Ready(msgspec.Struct, frozen=True, tag=True):
    """It is listening: to the air, or at these addresses."""

    addresses: list[str] = []


class Restored(msgspec.Struct, frozen=True, tag=True):
    """It has played so many of its logs to their policies again."""

    done: int
    total: int


class Joined(msgspec.Struct, frozen=True, tag=True):
    """It has found the beacon or the emulator, and a node has opened its log."""


class Reached(msgspec.Struct, frozen=True, tag=True):
    slot: int  # negative in a countdown


class Heartbeat(msgspec.Struct, frozen=True, tag=True):
    """It is at work, however slowly its slots go."""


class Logged(msgspec.Struct, frozen=True, tag=True):
    level: int
    text: str
    topic: str | None = None  # of a diagnostic that may be held back; `extra` gives it

    def relay(self, prefix: str) -> None:
        logger.log(self.level, "%s%s", prefix, self.text, extra={"topic": self.topic})


class Finished(msgspec.Struct, frozen=True, tag=True):
    whole: bool  # it saw the run to its end, and was not stopped


class Failed(msgspec.Struct, frozen=True, tag=True):
    reason: str
    hopeless: bool  # starting it again would not help
    second_hand: bool = False
    refused: bool = False  # before slot 0


class Signalled(msgspec.Struct, frozen=True, tag=True):
    """It stopped early for a signal, and so not on its launcher's word."""

    number: int


ProcessEvent = (
    Ready | Restored | Joined | Reached | Heartbeat | Logged | Finished | Failed | Signalled
)
Tell = Callable[[ProcessEvent], None]


class Forwarder(logging.Handler):
    """Sends every diagnostic to the process that started this one, which chooses what to show."""

    def __init__(self, send: Callable[[Logged], None]) -> None:
        super().__init__()
        self._send = send
        logger.setLevel(logging.DEBUG)
        logger.handlers = [self]

    def emit(self, record: logging.LogRecord) -> None:
        self._send(Logged(record.levelno, record.getMessage(), getattr(record, "topic", None)))
