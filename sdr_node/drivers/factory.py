"""Open a device with the driver that it names. A driver's library is loaded only then."""

import contextlib

from sdr_node.drivers import ad936x
from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.drivers.stream import SampleStream, Tuning
from sdr_node.errors import InputError
from sdr_node.process.reports import logger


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
    stream.settings.versions = versions
    logger.debug("opened %s: %s", device.address, stream.describe())
    return stream


def silence_device(device: Device) -> bool:
    """After its process was killed. Only an IIO device goes on radiating then. Never raises.

    Returns False for a device that is out of reach.
    """
    with contextlib.suppress(InputError):  # without its library, it was never opened
        return not device.speaks_iio or ad936x.release(device.address)
    return True
