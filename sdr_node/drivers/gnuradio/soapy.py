"""gr-soapy's blocks, for any device that has a SoapySDR module."""

from typing import Any

from sdr_node.drivers.device import Device
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import Tuning, check_read_back


def make_blocks(blocks: DeviceBlocks, device: Device, tuning: Tuning, transmit: bool) -> None:
    soapy = load_gnuradio("soapy")
    driver, _, arguments = device.address.partition(",")

    def tune(block: Any, side: str, gain_db: float, antenna: str | None) -> None:
        block.set_sample_rate(0, tuning.sample_rate_hz)
        block.set_frequency(0, tuning.frequency_hz)
        if side == "rx" and block.has_gain_mode(0):
            block.set_gain_mode(0, False)
            blocks.settings["gain_mode"] = "automatic" if block.get_gain_mode(0) else "manual"
        block.set_gain(0, gain_db)
        if antenna:
            block.set_antenna(0, antenna)
        blocks.settings["sample_rate_hz"] = block.get_sample_rate(0)
        blocks.settings[f"{side}_frequency_hz"] = block.get_frequency(0)
        blocks.settings[f"{side}_gain_db"] = block.get_gain(0)
        check_read_back(blocks.settings, device, tuning)

    # The stream has no tags: this sink ignores tx_time, and drops bursts that have a length tag.
    if transmit:
        sink = blocks.sink = soapy.sink(driver, "fc32", 1, arguments, "", [""], [""])
        blocks.silence = lambda: sink.set_gain(0, sink.get_gain_range(0).minimum())
        tune(sink, "tx", device.tx_gain_db, device.tx_antenna)
    blocks.source = soapy.source(driver, "fc32", 1, arguments, "", [""], [""])
    tune(blocks.source, "rx", device.rx_gain_db, device.rx_antenna)
