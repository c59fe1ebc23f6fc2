"""Windows of samples with known contents. Noise has a power of 1 in each channel."""

import numpy as np

from sdr_node.phy import modem
from sdr_node.phy.band import BEACON_SUBBAND, SUBBAND_BINS, Plan
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.modem import Kind, Modem
from sdr_node.phy.sensor import Sensor
from sdr_node.phy.settings import Band


def make_plan(channels=4, **band):
    return Plan(Band(915e6, **band), channels)


def noise(plan, rng):
    parts = rng.standard_normal(2 * plan.window, np.float32) * np.float32(np.sqrt(plan.symbol / 2))
    return parts.view(np.complex64)


def burst(plan, symbols, subband, snr_db):
    bank = FilterBank(plan)
    unit = bank.burst(symbols, centres([subband]), 0.25) * 4
    return unit * np.float32(10 ** (snr_db / 20))


def signal(plan, rng, channel, snr_db):
    return burst(plan, modem.filler(rng), plan.subbands[channel], snr_db)


def through(plan, samples, channels, beacon=False):
    """What is left of some windows on a path that passes only these."""
    subbands = [*plan.subbands[channels], *([BEACON_SUBBAND] if beacon else [])]
    nearest = np.rint(np.fft.fftfreq(plan.window) * plan.window / SUBBAND_BINS)
    spectra = np.fft.fft(samples.reshape(-1, plan.window)) * np.isin(nearest, subbands)
    return np.fft.ifft(spectra).reshape(-1).astype(np.complex64)


def busy_rates(plan, rng, windows, extra=0):
    sensor, counts = Sensor(plan), 0
    for _ in range(windows):
        sensor.learn_floor(noise(plan, rng), 0)
        counts += sensor.busy(sensor.bank.spectrum(noise(plan, rng) + extra), 0)
    return counts / windows


def received(plan, samples, kind=Kind.DATA):
    bank = FilterBank(plan)
    rows = bank.baseband(bank.spectrum(samples), centres(plan.subbands))
    return list(Modem(plan).demodulate(kind, rows))
