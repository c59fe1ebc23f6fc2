"""The signal at an antenna: every transmitter through its own path, interferers, and noise."""

import cmath
import functools
import math
from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import blas

from channel_emulator.iq.front_end import NOISE_DENSITY, Emission, FrontEnd, amplitude, path_gain
from channel_emulator.iq.spec import RESPONDER, AirSpec, Interferer, Link, Who
from sdr_node.phy.band import BEACON_SUBBAND, ROLL_OFF, Plan, Samples

_POOL_SAMPLES = 1 << 18  # noise is cut from one pool at random places, which is far cheaper
_FILTER_TAIL = 256
_FILTER_DELAY_S = 40e-6  # of a transceiver's own filters


@dataclass(frozen=True, eq=False)
class _Path:
    gain: complex
    delay_s: float
    response: tuple[NDArray[np.float64], NDArray[np.float64]] | None  # frequencies and gains


class Propagation:
    def __init__(self, spec: AirSpec) -> None:
        self._spec, self._plan = spec, Plan(spec.band, spec.channels)
        self._rng = rng = np.random.default_rng([spec.seed, 0xA1])
        air, names = spec.air, [port.who for port in spec.ports]
        if isinstance(air.crystal_ppm, list):
            ppms = air.crystal_ppm
        else:
            ppms = (air.crystal_ppm * rng.uniform(-1, 1, len(names))).tolist()
        self.fronts = {
            who: FrontEnd(air, self._plan, ppm, rng) for who, ppm in zip(names, ppms, strict=True)
        }
        # The channels are where the responder's crystal puts them.
        clock = self.fronts[RESPONDER].clock if RESPONDER in self.fronts else 1.0
        self._centre_hz = self._plan.frequency_hz * clock
        links = {frozenset(link.between): link for link in air.links}
        self._paths = {
            to: [
                (self.fronts[sender], self._path(links.get(frozenset((sender, to))), sender == to))
                for sender in names
            ]
            for to in names
        }
        self._noise = self._unit_noise(1.0)
        width = self._plan.symbol_rate_hz * (1 + ROLL_OFF) / self._plan.sample_rate_hz
        self._interference = self._unit_noise(width) if air.interferers else self._noise

    def hear(self, who: Who, start: int, count: int) -> Samples:
        """`count` samples by the radio's own clock, at its antenna."""
        front = self.fronts[who]
        heard = self._cut(self._noise, count) * np.float32(math.sqrt(NOISE_DENSITY * front.rate_hz))
        for sender, path in self._paths[who]:
            if sender.tx_on:
                self._add_sender(heard, start, front, sender, path)
        for number, interferer in enumerate(self._spec.air.interferers):
            if interferer.heard_by is None or who in interferer.heard_by:
                self._add_interferer(heard, start, front, interferer, number)
        return heard

    def _add_sender(
        self, heard: Samples, start: int, front: FrontEnd, sender: FrontEnd, path: _Path
    ) -> None:
        rate_hz = front.true_rate_hz
        step = (sender.tx_lo_hz * sender.clock - front.rx_lo_hz * front.clock) / rate_hz
        if abs(step) >= 0.5:
            return
        for offset_hz, level in sender.tones():
            _mix(heard, start, step + offset_hz / rate_hz, level * path.gain)
        if sender.rate_hz != front.rate_hz:
            return
        for emission in reversed(sender.emissions):
            at = round((emission.anchor / sender.true_rate_hz + path.delay_s) * rate_hz)
            at += emission.start - emission.anchor - start
            if at + len(emission.samples) + _FILTER_TAIL <= 0:
                break
            if at - _FILTER_TAIL >= len(heard):
                continue
            samples = emission.samples
            if path.response:
                at, samples = at - _FILTER_TAIL, self._filtered(emission, sender, path)
            low, high = max(at, 0), min(at + len(samples), len(heard))
            if low < high:
                gain = path.gain * (amplitude(sender.tx_gain_db) if emission.attenuated else 1)
                turned = samples[low - at : high - at] * _turns(step, len(heard))[low:high]
                heard[low:high] += turned * _phasor(step, start, gain)

    def _add_interferer(
        self, heard: Samples, start: int, front: FrontEnd, interferer: Interferer, number: int
    ) -> None:
        plan, rate_hz = self._plan, front.true_rate_hz
        frequency_hz = self._centre_hz + plan.subband_hz(plan.subbands[interferer.channel])
        step = (frequency_hz - front.rx_lo_hz * front.clock) / rate_hz
        if abs(step) >= 0.5:
            return
        power = NOISE_DENSITY * plan.symbol_rate_hz * (1 + ROLL_OFF)
        noise = self._interference.take(np.arange(start, start + len(heard)), mode="wrap")
        noise *= _turns(step, len(heard))
        if interferer.duty < 1:
            periods = ((start + np.arange(len(heard))) / rate_hz / interferer.burst_s).astype(int)
            on = [
                Random(f"{self._spec.seed}/{number}/{period}").random() < interferer.duty
                for period in range(periods[0], periods[-1] + 1)
            ]
            noise *= np.array(on)[periods - periods[0]]
        heard += noise * _phasor(step, start, amplitude(interferer.level_db) * math.sqrt(power))

    def _path(self, link: Link | None, is_leak: bool) -> _Path:
        air, plan = self._spec.air, self._plan
        phase = cmath.exp(2j * math.pi * self._rng.random())
        level = link.snr_db if link else air.leak_db if is_leak else air.snr_db
        delay_s = _FILTER_DELAY_S + (link.delay_s if link else 0.0)
        if not isinstance(level, list):
            return _Path(phase * path_gain(level, plan), delay_s, None)
        # Flat over each subband and sloping in between. Beacon and pilots keep the default level.
        by_subband = {0: air.snr_db, BEACON_SUBBAND: air.snr_db} | dict(
            zip(plan.subbands, level, strict=True)
        )
        half_hz = plan.symbol_rate_hz * (1 + ROLL_OFF) / 2
        subbands = sorted(by_subband)
        edges = [
            self._centre_hz + plan.subband_hz(n) + side * half_hz
            for n in subbands
            for side in (-1, 1)
        ]
        gains = np.repeat([amplitude(by_subband[subband] - air.snr_db) for subband in subbands], 2)
        return _Path(phase * path_gain(air.snr_db, plan), delay_s, (np.array(edges), gains))

    @staticmethod
    def _filtered(emission: Emission, sender: FrontEnd, path: _Path) -> Samples:
        if path not in emission.shaped:
            assert path.response
            padded = np.pad(emission.samples, _FILTER_TAIL)
            size = fft.next_fast_len(len(padded))
            at_hz = sender.tx_lo_hz * sender.clock + fft.fftfreq(size, 1 / sender.rate_hz)
            response = np.interp(at_hz, *path.response).astype(np.float32)
            emission.shaped[path] = fft.ifft(fft.fft(padded, size) * response)[: len(padded)]
        return emission.shaped[path]

    def _unit_noise(self, width: float) -> Samples:
        """Gaussian noise of power 1 over a share `width` of the band. It repeats without a seam."""
        spectrum = self._rng.standard_normal(2 * _POOL_SAMPLES, np.float32).view(np.complex64)
        spectrum[np.abs(fft.fftfreq(_POOL_SAMPLES)) > width / 2] = 0
        noise: Samples = fft.ifft(spectrum)
        noise /= np.sqrt(np.mean(np.abs(noise) ** 2))
        return noise

    def _cut(self, pool: Samples, count: int) -> Samples:
        if count > _POOL_SAMPLES // 2:
            return np.concatenate([self._cut(pool, count // 2), self._cut(pool, (count + 1) // 2)])
        first = int(self._rng.random() * (_POOL_SAMPLES - count))
        return pool[first : first + count]


def _mix(heard: Samples, start: int, step: float, gain: complex) -> None:
    blas.caxpy(_turns(step, len(heard)), heard, a=_phasor(step, start, gain))  # in place


def _phasor(step: float, start: int, gain: complex) -> np.complex64:
    return np.complex64(gain * cmath.exp(2j * math.pi * (step * start % 1)))


@functools.lru_cache(maxsize=4096)
def _turns(step: float, count: int) -> Samples:
    return np.exp(2j * np.pi * step * np.arange(count)).astype(np.complex64)
