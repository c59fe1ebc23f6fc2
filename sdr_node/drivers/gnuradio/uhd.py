"""gr-uhd's blocks, for a USRP."""

from typing import Any

from sdr_node.drivers.device import Device
from sdr_node.drivers.gnuradio.blocks import DeviceBlocks
from sdr_node.drivers.libraries import load_gnuradio
from sdr_node.drivers.stream import Tuning, check_read_back


def make_blocks(blocks: DeviceBlocks, device: Device, tuning: Tuning, transmit: bool) -> None:
    uhd = load_gnuradio("uhd")

    def tune(block: Any, side: str, gain_db: float, antenna: str | None) -> None:
        block.set_samp_rate(tuning.sample_rate_hz)
        block.set_center_freq(tuning.frequency_hz, 0)
        block.set_gain(gain_db, 0)
        if antenna:
            block.set_antenna(antenna, 0)
        blocks.settings["sample_rate_hz"] = block.get_samp_rate()
        blocks.settings[f"{side}_frequency_hz"] = block.get_center_freq(0)
        blocks.settings[f"{side}_gain_db"] = block.get_gain(0)
        check_read_back(blocks.settings, device, tuning)

    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    if transmit:
        sink = blocks.sink = uhd.usrp_sink(device.address, stream, "")
        blocks.silence = lambda: sink.set_gain(sink.get_gain_range(0).start(), 0)
        tune(sink, "tx", device.tx_gain_db, device.tx_antenna)
    blocks.source = uhd.usrp_source(device.address, stream)
    blocks.source.set_rx_agc(False, 0)
    tune(blocks.source, "rx", device.rx_gain_db, device.rx_antenna)
    info = blocks.source.get_usrp_info(0)
    blocks.settings |= {"model": info.get("mboard_id"), "serial": info.get("mboard_serial")}
