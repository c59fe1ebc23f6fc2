"""gr-zeromq's blocks, for samples that another program serves."""

from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio

_COMPLEX_BYTES = 8
# An empty output puts the scheduler to sleep for long, so a source must wait for its samples.
_WAIT_MS = 500


class ZeromqBlocks(DeviceBlocks):
    def open(self, transmit: bool) -> None:
        # REQ and PUSH, because PUB drops samples in silence at its high-water mark.
        zeromq = load_gnuradio("zeromq")
        if transmit:
            self.sink = zeromq.push_sink(_COMPLEX_BYTES, 1, self.device.tx_address, _WAIT_MS)
        self.source = zeromq.req_source(_COMPLEX_BYTES, 1, self.device.address, _WAIT_MS)
