"""Open a device with the driver that it names. A driver's library is loaded only then."""

from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.drivers.stream import SampleStream, Tuning


def open_device(device: Device, tuning: Tuning, transmit: bool) -> SampleStream:
    """Configure the device and read its settings back. Without `transmit` it stays silent."""
    device.check(transmit)
    versions = check_libraries(device)
    stream: SampleStream
    if device.driver == "pluto":
        from sdr_node.drivers.pluto import PlutoStream

        stream = PlutoStream(device, tuning, transmit)
    else:
        from sdr_node.drivers.gnuradio.flowgraph import FlowgraphStream

        stream = FlowgraphStream(device, tuning, transmit)
    stream.settings |= {
        "radio": device.driver,
        "address": device.address,
        "block_samples": tuning.block,
        **versions,
    }
    return stream
