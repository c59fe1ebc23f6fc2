import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_node.errors import InputError
from sdr_node.phy import modem
from sdr_node.phy.band import MAX_CHANNELS, Plan
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.link import Transmission
from sdr_node.phy.modem import Kind, Modem
from sdr_node.phy.settings import Band

from tests.support.signals import burst, make_plan, noise, received


@given(
    st.binary(min_size=8, max_size=8), st.integers(1, 25), st.floats(-3, 3), st.floats(-0.1, 0.1)
)
def test_a_packet_arrives_with_its_timing_and_frequency(payload, channels, lag, turns):
    plan = make_plan(channels, crystal_ppm=0)
    sent = burst(plan, Modem(plan).modulate(Kind.DATA, payload), plan.subbands[-1], 30)
    spin = np.exp(2j * np.pi * turns * np.arange(plan.window) / plan.symbol).astype(np.complex64)
    samples = np.roll(sent, round(lag * plan.symbol)) * spin + noise(plan, np.random.default_rng(0))
    (packet,) = received(plan, samples)
    assert (packet.row, packet.payload) == (channels - 1, payload)
    assert packet.lag == pytest.approx(lag, abs=0.3)
    assert packet.rotation == pytest.approx(turns, abs=0.01)


@pytest.mark.parametrize("snr_db", [4, 6, 7, 8, 10, 12])
def test_packet_errors_are_within_half_a_decibel_of_ideal_dbpsk(snr_db):
    plan, rng = make_plan(), np.random.default_rng(snr_db)
    sent = burst(plan, Modem(plan).modulate(Kind.DATA, b"csm-mab!"), plan.subbands[0], snr_db)
    lost = np.mean([not received(plan, sent + noise(plan, rng)) for _ in range(400)])

    def ideal(level_db):
        return 1 - (1 - np.exp(-(10 ** (level_db / 10))) / 2) ** modem.BODY_BITS

    # Bit errors come in pairs, so a few packets fewer are lost than if they were independent.
    assert ideal(snr_db + 0.6) - 0.03 <= lost <= ideal(snr_db - 0.5) + 0.03


def test_noise_alone_never_gives_a_packet():
    plan, rng = make_plan(25), np.random.default_rng(0)
    assert not any(received(plan, noise(plan, rng), Kind.ACK) for _ in range(400))


@pytest.mark.parametrize(
    ("kind", "fields", "earns"),
    [
        (Kind.ACK, (7, 2, 100), True),
        (Kind.ACK, (7, 3, 100), False),
        (Kind.ACK, (7, 2, 99), False),
        (Kind.ACK, (8, 2, 100), False),
        (Kind.DATA, (7, 2, 100), False),
    ],
)
def test_only_the_ack_of_its_own_packet_is_a_reward(kind, fields, earns):
    plan = make_plan()
    bank, receiver, payload = FilterBank(plan), Modem(plan), modem.LINK.pack(7, 2, 100)
    sent = Transmission(bank, receiver.modulate(Kind.DATA, payload), int(centres([2])[0]), payload)
    answer = burst(plan, receiver.modulate(kind, modem.LINK.pack(*fields)), 2, 20)
    assert sent.acknowledged(receiver, bank.spectrum(answer)) == earns


def test_a_radio_with_another_slot_length_is_not_understood():
    plan = make_plan()
    sent = burst(plan, Modem(make_plan(slot_s=0.05)).modulate(Kind.DATA, bytes(8)), 2, 20)
    assert not received(plan, sent)


def test_an_ack_on_every_channel_at_once_neither_clips_nor_is_lost():
    plan = make_plan(25)
    bank = FilterBank(plan)
    symbols = np.array([Modem(plan).modulate(Kind.ACK, bytes(8))] * 25)
    samples = bank.burst(bank.shape(symbols), centres(plan.subbands), 0.25)
    assert np.abs(samples.view(np.float32)).max() < 1
    assert len(received(plan, samples, Kind.ACK)) == 25


@pytest.mark.parametrize("channels", range(1, MAX_CHANNELS + 1))
def test_every_plan_keeps_its_channels_off_dc_and_inside_the_filters(channels):
    plan = make_plan(channels)
    assert len(set(plan.subbands) - {0, 1}) == channels
    edge_hz = plan.subband_hz(np.abs(plan.subbands).max()) + 0.75 * plan.symbol_rate_hz
    assert edge_hz <= 0.4 * plan.sample_rate_hz
    assert plan.block / plan.sample_rate_hz >= 0.0025


@pytest.mark.parametrize(
    ("band", "remedy"),
    [
        (Band(), "set band.frequency_hz"),
        (Band(915e6, slot_s=0.01), "band.slot_s to at least 0.018"),
        (Band(5.8e9), "raise band.sample_rate_hz"),
    ],
)
def test_an_impossible_band_is_refused_with_its_remedy(band, remedy):
    with pytest.raises(InputError, match=remedy):
        Plan(band, 4)
