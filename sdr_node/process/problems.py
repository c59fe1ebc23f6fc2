"""What went wrong in a run, as a value. `str` makes its sentence, for a person."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from sdr_node.roles import ProcessId

ProblemKind = Literal[
    "failed",  # the cause is a message
    "refused",  # the same, of radios that showed before slot 0 that they cannot play it
    "policy",  # the same, of an interleaved run whose policy failed
    "damaged",  # the same, of one that must be played again for want of its logs
    "second-hand",  # a node passes on what befell the process of its shared radio
    "killed",  # the cause is a signal's name, as it is of the next
    "stopped",
    "hung",
    "exited",
    "lost radio",  # the cause is its address
    "out of time",  # the cause is the limit
    "cannot start",
    "never started",
    "interrupted",  # the whole run was, after some other problem
    "uncollected",  # a host's logs may be missing, so the verdict is not final
]
_SENTENCES: dict[ProblemKind, str] = {
    "killed": "{process} was killed by {cause}",
    "stopped": "{process} was stopped by {cause}",
    "hung": "{process} was not answering, as if stopped by SIGSTOP or hung, and was ended",
    "exited": "{process} exited before its work was done",
    "lost radio": "{process}: lost the radio at {cause}; check its cable and power",
    "out of time": "{process} was stopped at its limit of {cause}",
    "cannot start": "cannot start {process}: {cause}",
    "never started": "{process} never started",
}


class Problem(Struct, frozen=True):
    kind: ProblemKind
    cause: str = ""
    process: ProcessId | None = None  # None for the run as a whole
    host: str | None = None  # None for this machine
    #: In a batch, the first window of the run whose policy the process was calling, and its slot.
    window: int | None = None
    slot: int | None = None

    def __str__(self) -> str:
        text = "it was interrupted" if self.kind == "interrupted" else self.cause
        if process := self.process:
            sentence = _SENTENCES.get(self.kind, "{process}: {cause}")
            text = sentence.format(process=process.name if self.host else process, cause=text)
        if self.kind == "never started":
            return f"{text} on host {self.host}"
        return f"host {self.host}: {text}" if self.host else text


INTERRUPTION = Problem("interrupted")


def in_one_line(problems: Iterable[Problem]) -> str:
    return "; ".join(map(str, problems))
