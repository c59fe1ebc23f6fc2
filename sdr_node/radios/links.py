"""How a node reaches the air: through the emulator, or through an SDR."""

import msgspec

from sdr_node.drivers.device import Device
from sdr_node.phy.settings import Band
from sdr_node.transport.keys import Keys


class EmulatorLink(msgspec.Struct, frozen=True, tag="emulator"):
    address: str
    wait_s: float  # for the emulator to come up
    timeout_s: float  # of silence from it, once it has
    keys: Keys | None = None


class SdrLink(msgspec.Struct, frozen=True, tag="bench"):
    device: Device
    band: Band
    stays: list[tuple[int, int]]  # when to be on the air
    wait_s: float  # for the first beacon
    timeout_s: float  # for the next, once it is lost
    run_id: str | None = None  # follow this run's beacon alone
    capture_mb: float = 0.0
