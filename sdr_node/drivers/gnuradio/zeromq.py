"""gr-zeromq's blocks, for samples that another program serves."""

from sdr_node.drivers.device import Device
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import Tuning

_COMPLEX_BYTES = 8
# An empty output puts the scheduler to sleep for long, so a source must wait for its samples.
_ZEROMQ_WAIT_MS = 500


def make_blocks(blocks: DeviceBlocks, device: Device, tuning: Tuning, transmit: bool) -> None:
    # REQ and PUSH, because PUB drops samples in silence at its high-water mark.
    zeromq = load_gnuradio("zeromq")
    if transmit:
        blocks.sink = zeromq.push_sink(_COMPLEX_BYTES, 1, device.tx_address, _ZEROMQ_WAIT_MS)
    blocks.source = zeromq.req_source(_COMPLEX_BYTES, 1, device.address, _ZEROMQ_WAIT_MS)
