"""Open an SDR for a band plan."""

import gc

from sdr_node.drivers.device import Device
from sdr_node.drivers.factory import open_device
from sdr_node.drivers.stream import SampleStream, Tuning
from sdr_node.mac.duplex.base import Duplex
from sdr_node.mac.duplex.pilot import PilotDuplex
from sdr_node.mac.duplex.timed import TimedDuplex
from sdr_node.mac.timing import block_samples
from sdr_node.phy.band import Plan

#: For a radio that is only being checked.
TRIAL_TURNAROUND_S = 0.04


def open_stream(
    device: Device,
    plan: Plan,
    transmit: bool,
    block: int | None = None,
    lowest_gain: bool = False,
    deep_queue: bool = False,
) -> SampleStream:
    plan.check_bandwidth(device.bandwidth_hz)
    block = block or block_samples(plan, device, plan.samples(TRIAL_TURNAROUND_S))
    tuning = Tuning(plan.frequency_hz, plan.sample_rate_hz, block, lowest_gain, deep_queue)
    return open_device(device, tuning, transmit)


def make_duplex(stream: SampleStream, plan: Plan, turnaround: int, seed: int) -> Duplex:
    gc.freeze()  # a full collection through the loaded libraries would take several slots
    if stream.hardware_time:
        return TimedDuplex(stream, plan, turnaround)
    return PilotDuplex(stream, plan, turnaround, stream.settings.block_samples, seed)
