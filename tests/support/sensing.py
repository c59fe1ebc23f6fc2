"""The detector in the IQ air, with no MAC: how often it is wrong about other radios' bursts."""

from typing import NamedTuple

import numpy as np

from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import Air, AirSpec, VirtualRadio
from sdr_node.drivers.device import Device
from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE
from sdr_node.phy.filter_bank import centres
from sdr_node.phy.sensor import Sensor
from sdr_node.roles import RadioId

from tests.support.signals import make_plan

CHANNELS, TRAIN, QUIET = 10, 16, 4
#: The most nodes that send on the listener's own radio, on a far one, and on a neighbour.
NODES = 5, 2, 1
_PPM, _DELAY = [-10, 7, 15], 40


class Errors(NamedTuple):
    idle_busy: float
    unheard: float  # of the far radio's bursts
    busy_by_channel: np.ndarray  # while idle


def sensing_errors(trains, neighbour=False, seed=0, **air):
    """Radio 0 listens while it sends, radio 1 is far, and radio 2 is the `neighbour`, if any."""
    plan, rng = make_plan(CHANNELS), np.random.default_rng(seed)
    air = Air(crystal_ppm=_PPM, **air)
    radios = [VirtualRadio(RadioId.parse(who), Device()) for who in range(3)]
    propagation = Propagation(AirSpec(air, plan.band, CHANNELS, seed, radios))
    sensor, listener, packets = Sensor(plan), propagation.fronts[0], modem.Modem(plan)
    strongest_db = max([air.leak_db, *(link.snr_db for link in air.links)])
    listener.rx_gain_db -= max(0, strongest_db - 57)  # as the self-test would, against clipping
    offsets = [-ppm * 1e-6 * plan.frequency_hz / plan.bin_hz for ppm in _PPM]
    for front in propagation.fronts:
        front.tx_on = True

    def hear(start, count):
        heard = listener.digitise(propagation.hear(0, start + _DELAY, count * plan.window))
        return (heard / np.float32(2048)).reshape(count, -1)

    readings, senders = [], []
    for number in range(trains + 2):
        start = number * (TRAIN + 2 * QUIET) * plan.window
        sensor.learn_floor(hear(start, QUIET), offsets[0])
        start += (QUIET + 1) * plan.window
        who = np.full((TRAIN, CHANNELS), -1)
        for row in who:
            sending = np.repeat(range(3), [rng.integers(1, NODES[0] + 1), NODES[1], neighbour])
            row[rng.permutation(CHANNELS)[: len(sending)]] = sending
        for radio in range(2 + neighbour):
            windows, channels = np.nonzero(who == radio)
            payloads = [modem.DATA.pack(7, *each) for each in zip(channels, windows, strict=True)]
            burst = sensor.bank.burst(
                packets.modulate(modem.Kind.DATA, payloads),
                centres(plan.subbands[channels], offsets[radio]),
                AMPLITUDE / np.sqrt(NODES[0]),
                windows,
                rng.random(len(windows)),
            )
            propagation.fronts[radio].emit(
                round(start * (1 + 1e-6 * (_PPM[radio] - _PPM[0]))), burst
            )
        readings.append(sensor.read(sensor.bank.spectrum(hear(start, TRAIN)), offsets[0], who == 0))
        senders.append(who)
    busy, who = np.vstack([each.busy for each in readings[2:]]), np.vstack(senders[2:])
    idle = who < 0
    return Errors(busy[idle].mean(), 1 - busy[who == 1].mean(), (busy & idle).sum(0) / idle.sum(0))
