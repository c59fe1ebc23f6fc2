"""A node's PHY against real time, at K = 10 and 2 MS/s, while it sends data in every slot.

The node runs here on a virtual Pluto. Its CPU time is counted, less that spent in the driver.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import msgspec

from channel_emulator.iq.spec import RESPONDER, Air, AirSpec, VirtualRadio
from csm_lab.engines.processes import ProcessGroup
from sdr_node import Action
from sdr_node.drivers.device import Device
from sdr_node.drivers.pluto import PlutoStream
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band
from sdr_node.radios.links import SdrLink
from sdr_node.radios.responder import ResponderSpec
from sdr_node.radios.sdr import SdrRadio
from sdr_node.transport.wire import Enter, Over

SLOTS, CHANNELS, BAND = 400, 10, Band(915e6, 2e6)
driver_s = 0.0


def counted(method):
    def call(*arguments):
        global driver_s
        began = time.thread_time()
        result = method(*arguments)
        driver_s += time.thread_time() - began
        return result

    return call


if __name__ == "__main__":
    PlutoStream.read, PlutoStream.write = counted(PlutoStream.read), counted(PlutoStream.write)
    with tempfile.TemporaryDirectory() as folder, ProcessGroup(print) as processes:
        ports = [VirtualRadio(who, Device(address="ip:127.0.0.1:0")) for who in (0, RESPONDER)]
        air = processes.start(
            "air", "channel_emulator.iq", AirSpec(Air(), BAND, CHANNELS, 0, ports)
        )
        own, other = msgspec.convert(processes.await_news(air, "devices", bool), list[Device])
        orders = ResponderSpec("1", folder, CHANNELS, SLOTS, other, BAND, 2, 0, None)
        responder = processes.start(RESPONDER, "sdr_node.radios.responder", orders)
        link = SdrLink(own, BAND, [(0, SLOTS)], 60, 60)
        with contextlib.closing(SdrRadio(link, 0, CHANNELS, Path(folder))) as radio:
            while not radio.open():
                pass
            while not isinstance(news := radio.receive(), Enter):
                pass
            radio.send(news.slot, Action("d", 3, SLOTS))
            driver_s, began = 0.0, time.thread_time()
            while not isinstance(radio.receive(), Over):
                pass
            total_s = time.thread_time() - began
        processes.stop([responder])
    air_s = (SLOTS - news.slot) * Plan(BAND, CHANNELS).slot_s
    alone, whole = air_s / (total_s - driver_s), air_s / total_s
    print(f"PHY: {alone:.1f}x real time; with pyadi-iio: {whole:.1f}x")
