"""The slot-level interface between a node and the air, whether that is emulated or real."""

from typing import Protocol

from sdr_node.logs.events import Event, RadioInfo
from sdr_node.slots import Action
from sdr_node.transport.wire import Enter, Over, Report


class Radio(Protocol):
    """Every method returns within about POLL_S, and raises RunError when the radio is lost."""

    def open(self) -> RadioInfo | None:
        """Reach the network. None means not yet: call again."""

    def send(self, slot: int, action: Action) -> None:
        """Start `action` in `slot`, the one that the radio asked for."""

    def receive(self) -> Report | Enter | Event | Over | None:
        """The next thing that happened, or None if nothing did for a while."""

    def close(self) -> None:
        """Leave the air. This never raises."""
