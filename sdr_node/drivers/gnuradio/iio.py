"""gr-iio's blocks, for a Pluto or another AD936x board."""

from sdr_node.drivers import ad936x
from sdr_node.drivers.device import Device
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import Tuning


def make_blocks(blocks: DeviceBlocks, device: Device, tuning: Tuning, transmit: bool) -> None:
    # The generic blocks only carry samples. The AD936x ones set the wrong gain mode in 3.10.5,
    # cannot read a setting back, and abort the process when the device vanishes.
    iio = load_gnuradio("iio")
    board = ad936x.Ad936x(device.address)
    blocks.settings |= board.configure(device, tuning, transmit)
    blocks.silence, blocks.counts = board.release, True
    if transmit:
        blocks.sink = iio.device_sink(
            device.address, ad936x.DAC, ad936x.IQ, ad936x.PHY, [], tuning.block, 0, False
        )
    blocks.source = iio.device_source(
        device.address, ad936x.ADC, ad936x.IQ, ad936x.PHY, [], tuning.block, 0
    )
