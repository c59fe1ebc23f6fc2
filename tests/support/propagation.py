"""The IQ air in this process, with tones to measure it by."""

import numpy as np

from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import Air, AirSpec, VirtualRadio
from sdr_node.drivers.device import Device
from sdr_node.phy.band import AMPLITUDE, Plan
from sdr_node.phy.settings import Band
from sdr_node.roles import RadioId

PLAN = Plan(Band(915e6), 10)
RATE_HZ = PLAN.sample_rate_hz
#: The noise, the image and the carrier are all too weak to matter.
IDEAL = {"crystal_ppm": 0, "snr_db": 120, "leak_db": 120, "image_db": -200, "carrier_db": -200}


def ideal_air(radios=([0], [1]), seed=0, **keys):
    radios = [VirtualRadio(RadioId.parse(*roles), Device()) for roles in radios]
    return Propagation(AirSpec(Air(**IDEAL | keys), PLAN.band, PLAN.channels, seed, radios))


def tone(frequency_hz, count, start=0, amplitude=AMPLITUDE):
    turns = frequency_hz / RATE_HZ * np.arange(start, start + count)
    return (amplitude * np.exp(2j * np.pi * turns)).astype(np.complex64)


def send(air, who, samples, start=0, block=4096):
    """At full gain, which leaves the stray carrier far behind."""
    air.fronts[who].tx_on, air.fronts[who].tx_gain_db = True, 0
    for first in range(0, len(samples), block):
        air.fronts[who].emit(start + first, samples[first : first + block])


def decibels(power):
    return 10 * np.log10(power)
