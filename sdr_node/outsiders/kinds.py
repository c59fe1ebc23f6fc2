"""Primary users and rogues, as a scenario gives them."""

from typing import Annotated

import msgspec


class PrimaryUser(msgspec.Struct, frozen=True):
    """Idle and busy by turns, for geometric spells of these mean lengths."""

    channel: Annotated[int, msgspec.Meta(ge=0)]
    busy_slots: Annotated[float, msgspec.Meta(ge=1, le=1e9)]
    idle_slots: Annotated[float, msgspec.Meta(ge=1, le=1e9)]


class Rogue(msgspec.Struct, frozen=True):
    """On its channel in every slot but the first `quiet` of each `period`."""

    channel: int
    join: int
    leave: int
    period: int
    quiet: int
