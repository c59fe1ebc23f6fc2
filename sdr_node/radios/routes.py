"""The three ways in which a node reaches the air."""

import msgspec

from sdr_node.drivers.device import Device
from sdr_node.mac.spec import RadioSpec
from sdr_node.transport.keys import Keys

#: An emulator that is silent but still connected may only be suspended. It gets so many timeouts.
EMULATOR_TIMEOUTS = 6


class EmulatorRoute(msgspec.Struct, frozen=True, tag="emulator"):
    address: str
    wait_s: float  # for the emulator to come up
    timeout_s: float  # for a connection that is cut, once it has
    keys: Keys | None = None


class SharedRoute(msgspec.Struct, frozen=True, tag="shared"):
    """To the process of a radio that carries others too."""

    address: str
    wait_s: float  # for it to come up and find the beacon
    timeout_s: float
    #: To silence if that process dies, where nothing supervises it.
    device: Device | None = None


class SdrRoute(msgspec.Struct, frozen=True, tag="bench"):
    """The node has a radio to itself, and opens it in its own process."""

    radio: RadioSpec


Route = EmulatorRoute | SharedRoute | SdrRoute
