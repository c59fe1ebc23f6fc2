"""What a log holds beside its slots."""

from typing import Any

import msgspec


class RadioInfo(msgspec.Struct, frozen=True):
    """What a radio found when it opened. `settings` are as read back, for the log."""

    run_id: str
    settings: dict[str, Any]


class Event(msgspec.Struct, frozen=True):
    """Something worth a line in the log, such as a lost lock or a refused message."""

    kind: str
    slot: int
    detail: dict[str, Any] = {}
