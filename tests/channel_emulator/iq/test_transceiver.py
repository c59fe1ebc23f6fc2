import numpy as np
import pytest

from channel_emulator.iq.propagation import Propagation
from channel_emulator.iq.spec import Air, AirSpec, Link, VirtualRadio
from channel_emulator.iq.transceiver import Receiving, Sending, Transceiver
from sdr_node.drivers.device import Device
from sdr_node.phy.band import AMPLITUDE
from sdr_node.phy.settings import Band
from sdr_node.roles import RadioId

BLOCK = 4000  # 4 ms
PULSE = np.concatenate([np.full(10, 0.9), np.zeros(BLOCK - 10)]).astype(np.complex64)


def radios(**settings):
    air = Air(**{"crystal_ppm": 0, "jitter_s": 0} | settings)
    propagation = Propagation(
        AirSpec(
            air, Band(915e6), 4, 0, [VirtualRadio(RadioId.parse(who), Device()) for who in (0, 1)]
        )
    )
    propagation.fronts[0].tx_on = True
    return [Transceiver(who, propagation, air, np.random.default_rng(0)) for who in (0, 1)]


def pulses(samples):
    loud = np.abs(samples) > np.abs(samples).max() / 2
    return np.flatnonzero(np.diff(loud.astype(int), prepend=0) == 1).tolist()


def test_a_late_reader_gets_four_stale_buffers_and_loses_the_rest():
    radio, _ = radios()
    rx = Receiving(radio, BLOCK)
    radio.advance(0.0415)
    rx.capture()
    assert [rx.read() is not None for _ in range(5)] == [True] * 4 + [False]
    assert rx.ready_at() == pytest.approx(0.045)  # the eleventh, and its transfer


def test_a_late_buffer_leaves_a_gap_and_a_fifth_must_wait():
    radio, other = radios()
    tx = radio.tx = Sending(radio)
    for now in 0, 0.002, 0.0125:
        radio.advance(now)
        tx.write(PULSE)
    assert np.diff(pulses(other.propagation.hear(1, 0, 20_000))).tolist() == pytest.approx(
        [4000, 8500], abs=1
    )
    for _ in range(3):
        assert tx.has_room()
        tx.write(PULSE)
    assert not tx.has_room()


def test_virtual_time_waits_for_a_sender_only_while_its_lo_is_on():
    radio, _ = radios()
    tx = Sending(radio)
    tx.write(PULSE)
    assert tx.horizon() == pytest.approx(0.004, abs=1e-5)
    radio.front.tx_on = False
    assert tx.horizon() == np.inf


def test_buffers_are_dropped_at_the_rate_that_was_set():
    radio, _ = radios(drop_rate=0.25)
    rx, kept = Receiving(radio, BLOCK), 0
    for step in range(1, 401):
        radio.advance(step * 0.004 + 0.002)
        rx.capture()
        kept += rx.read() is not None
    assert kept == pytest.approx(300, abs=30)


def test_a_fast_crystal_and_a_long_path_move_a_burst():
    radio, other = radios(crystal_ppm=[0, 25], links=[Link([0, 1], 40, delay_s=1e-4)])
    radio.front.emit(2_000_000, PULSE)
    assert pulses(other.propagation.hear(1, 2_000_000, 1000)) == [40 + 100 + 50]


@pytest.mark.parametrize(
    ("settings", "under_db"),
    [({}, 24), ({"leak_db": -20}, 24), ({"leak_db": 70}, 24), ({"carrier_db": 7}, 40)],
)
def test_the_idle_carrier_is_24_db_under_a_burst_unless_it_is_given(settings, under_db):
    front = radios(**settings)[0].front
    front.tx_gain_db = 0
    assert 20 * np.log10(AMPLITUDE / front.tones(0)[0].level) == pytest.approx(under_db, abs=0.3)


@pytest.mark.parametrize(
    ("rate_hz", "duplex", "whole"), [(4e6, False, True), (4e6, True, False), (2e6, True, True)]
)
def test_the_two_directions_share_the_usb(rate_hz, duplex, whole):
    radio, _ = radios()
    radio.shared_bus = True
    radio.set_rate(rate_hz)
    radio.rx, radio.tx = Receiving(radio, 16_000), Sending(radio) if duplex else None
    radio.advance(0.015)
    radio.rx.capture()
    assert radio.overflowed != whole
