import numpy as np
import pytest
from scipy import special, stats

from channel_emulator.iq.fading import Fader, SubbandFilters
from channel_emulator.iq.spec import Link
from sdr_node.phy.band import BEACON_SUBBAND

from tests.support.propagation import PLAN, RATE_HZ, ideal_air, send, tone

FILTERS = SubbandFilters(PLAN, 0)
CHANNEL_HZ = [PLAN.subband_hz(subband) for subband in PLAN.subbands]


def gains(rician_k_db):
    """Knots by sub-bands, far enough apart to be nearly independent."""
    fader = Fader(FILTERS, rician_k_db, np.random.default_rng(0))
    return np.array([fader.gains(knot) for knot in range(0, 45_000, 45)])


def gain(frequency_hz, count=20_000, sender=0, to=1, start=0, block=None, **keys):
    """At each sample: what is heard of a tone, over what is heard without fading."""

    def heard(air):
        send(air, sender, tone(frequency_hz, count + 2000, start), start)
        firsts = range(start + 1000, start + 1000 + count, block or count)
        return np.concatenate([air.hear(to, first, block or count) for first in firsts])

    keys = {"fading_hz": 100} | keys
    return heard(ideal_air(**keys)) / heard(ideal_air(**keys | {"fading_hz": None}))


def correlation(one, other):
    return np.vdot(one, other) / np.linalg.norm(one) / np.linalg.norm(other)


@pytest.mark.parametrize("k_db", [None, 0, 6, 15])
def test_the_envelope_is_rayleigh_or_rice_with_a_mean_power_of_one(k_db):
    envelope, k = np.abs(gains(k_db)), 0 if k_db is None else 10 ** (k_db / 10)
    theory = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(envelope.ravel(), theory.cdf).statistic < 0.015
    assert np.mean(envelope**2) == pytest.approx(1, abs=0.02)


def test_a_tone_keeps_its_power_and_decorrelates_as_clarkes_model_says():
    heard = gain(CHANNEL_HZ[3], 200_000, fading_hz=500)[::100]
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(1, abs=0.1)
    lags = np.arange(1, 30)
    measured = [correlation(heard[:-lag], heard[lag:]).real for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * 500 * lags * 100 / RATE_HZ), abs=0.1)


def test_channels_the_beacon_links_and_seeds_fade_apart():
    keys = {"count": 40_000, "fading_hz": 500, "radios": ([0], [1], [2])}
    beacon_hz = PLAN.subband_hz(BEACON_SUBBAND)
    heard = [gain(hz, **keys) for hz in (CHANNEL_HZ[6], CHANNEL_HZ[7], beacon_hz)]
    heard += [gain(beacon_hz, to=2, **keys), gain(beacon_hz, seed=1, **keys)]
    assert np.std(heard, axis=1).min() > 0.8
    assert np.abs(np.corrcoef(heard) - np.eye(len(heard))).max() < 0.5


def test_all_sub_bands_are_uncorrelated_in_the_long_run():
    assert np.abs(np.corrcoef(gains(None).T) - np.eye(FILTERS.count)).max() < 0.15


def test_a_link_fades_alike_both_ways():
    assert np.abs(gain(CHANNEL_HZ[2], sender=1, to=0) - gain(CHANNEL_HZ[2])).max() < 1e-3


def test_a_channel_fades_as_one_where_the_responders_crystal_puts_it():
    keys = {"radios": ([0], ["responder"]), "crystal_ppm": [0, 25]}
    centre_hz, half_hz = CHANNEL_HZ[2] + 25e-6 * PLAN.frequency_hz, 0.75 * PLAN.symbol_rate_hz
    low, high = (gain(centre_hz + side * half_hz, 10_000, **keys) for side in (-1, 1))
    assert np.abs(low - high).max() < 2e-3


def test_the_gain_goes_by_the_airs_time_and_never_jumps():
    whole = gain(CHANNEL_HZ[2], start=10**10)
    later = gain(CHANNEL_HZ[2], 10_000, start=10**10 + 10_000, block=500)
    assert np.abs(later - whole[10_000:]).max() < 1e-3
    assert np.abs(np.diff(later)).max() < 4 * 2 * np.pi * 100 / RATE_HZ


def test_leakage_does_not_fade_but_a_shared_radios_path_to_itself_does():
    assert np.abs(gain(CHANNEL_HZ[2], to=0) - 1).max() < 1e-4
    assert gain(CHANNEL_HZ[2], to=0, radios=([0, 1],), leak_db=0).std() > 0.3


def test_a_link_keeps_its_own_levels_and_delay():
    link = Link([0, 1], [110.0 + channel for channel in range(10)], delay_s=1e-4)
    assert np.abs(gain(CHANNEL_HZ[2], links=[link]) - gain(CHANNEL_HZ[2])).max() < 0.02


def test_a_dds_tone_fades_with_its_channel():
    def heard(**keys):
        air = ideal_air(**keys)
        air.fronts[0].tx_on, air.fronts[0].tx_gain_db = True, 0
        air.fronts[0].dds = CHANNEL_HZ[2], 1.0
        return air.hear(1, 1000, 20_000)

    assert np.abs(heard(fading_hz=100) / heard() - gain(CHANNEL_HZ[2])).max() < 2e-3
