"""Open an SDR for a band plan."""

from sdr_node.drivers.device import Device
from sdr_node.drivers.factory import open_device
from sdr_node.drivers.stream import SampleStream, Tuning
from sdr_node.phy.band import Plan


def open_stream(device: Device, plan: Plan, transmit: bool) -> SampleStream:
    tuning = Tuning(plan.frequency_hz, plan.sample_rate_hz, plan.block)
    stream = open_device(device, tuning, transmit)
    stream.settings["slot_s"] = plan.slot_s
    return stream
