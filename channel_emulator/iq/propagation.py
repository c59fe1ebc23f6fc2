"""The signal at an antenna: every transmitter through its own path, interferers, and noise."""

import cmath
import functools
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import blas

from channel_emulator.iq.fading import Fader, SubbandFilters, faded_sums
from channel_emulator.iq.front_end import (
    NOISE_DENSITY,
    Emission,
    FrontEnd,
    amplitude,
    path_gain,
    phasor,
    turns,
)
from channel_emulator.iq.interference import ChannelNoise, DutyCycle, WidebandNoise
from channel_emulator.iq.oscillator import Oscillator
from channel_emulator.iq.spec import AirSpec, Interferer, Link
from sdr_node.phy.band import BEACON_SUBBAND, ROLL_OFF, Plan, Samples
from sdr_node.roles import RESPONDER, Role, Who, places

_POOL_SAMPLES = 1 << 18  # noise is cut from one pool at random places, which is far cheaper
_FILTER_TAIL = 256


@dataclass(frozen=True, eq=False)
class _Path:
    gain: complex
    delay_s: float
    is_leak: bool
    response: tuple[NDArray[np.float64], NDArray[np.float64]] | None  # frequencies and gains


class Propagation:
    def __init__(self, spec: AirSpec) -> None:
        self._spec, self._plan = spec, Plan(spec.band, spec.channels)
        self._rng = rng = np.random.default_rng([spec.seed, 0xA1])
        air, radios = spec.air, [radio.id for radio in spec.radios]
        self.radios, self._places = radios, places(radios)
        if not isinstance(air.crystal_ppm, list):
            ppms = (air.crystal_ppm * rng.uniform(-1, 1, len(radios))).tolist()
        elif len(air.crystal_ppm) == len(radios):
            ppms = air.crystal_ppm
        else:  # one for each node and the responder, and a radio has that of its first
            order = sorted(role for role in self._places if role.kind in ("node", "responder"))
            firsts = (next(role for role in each.roles if role in order) for each in radios)
            ppms = [air.crystal_ppm[order.index(role)] for role in firsts]
        #: In the order of `radios`.
        self.fronts = fronts = [FrontEnd(air, self._plan, ppm, rng) for ppm in ppms]
        if air.phase_noise_deg:
            phases = np.random.default_rng([spec.seed, 0xA2])
            for front in fronts:
                front.rx_oscillator = Oscillator(air.phase_noise_deg, phases)
                front.tx_oscillator = Oscillator(air.phase_noise_deg, phases)
        # The channels are where the responder's crystal puts them.
        clock = fronts[self._places[RESPONDER]].clock if RESPONDER in self._places else 1.0
        self._centre_hz = self._plan.frequency_hz * clock
        links = {self.fronts_of(*link.between): link for link in air.links}
        self._paths: dict[FrontEnd, list[tuple[FrontEnd, _Path]]] = {to: [] for to in fronts}
        for (to, radio), sender in itertools.product(zip(fronts, radios, strict=True), fronts):
            link = links.get(frozenset((sender, to)))
            # A radio that a node shares is cabled to itself, besides its leakage.
            if sender is to and radio.nodes and len(radio.roles) > 1:
                self._paths[to].append((to, self._path(link, is_leak=False)))
                link = None
            self._paths[to].append((sender, self._path(link, sender is to)))
        for listener, speaker in spec.unheard:
            paths = self._paths[fronts[listener]]
            paths[:] = [path for path in paths if path[0] is not fronts[speaker]]
        self._fading_paths: dict[FrontEnd, list[tuple[FrontEnd, _Path, Fader]]] = {}
        if air.fading_hz:
            self._filters = SubbandFilters(self._plan, fronts[0].step(self._centre_hz))
            self._let_fade(fronts)
        self._noise = self._unit_noise(1.0)
        # One for each receiver, so that the order in which they listen changes no draw.
        self._noise_rngs = dict(zip(fronts, rng.spawn(len(fronts)), strict=True))
        self._interferers = self._outsiders()

    def fronts_of(self, *listed: Who) -> frozenset[FrontEnd]:
        """Of the radios that a key of [air] names."""
        found = (self._places.get(Role.parse(who)) for who in listed)
        return frozenset(self.fronts[place] for place in found if place is not None)

    def hear(self, radio: int, start: int, count: int) -> Samples:
        """`count` samples by the radio's own clock, at its antenna and mixed down by its LO."""
        front = self.fronts[radio]
        heard = self._cut(front, count) * np.float32(math.sqrt(NOISE_DENSITY * front.rate_hz))
        for sender, path in self._paths[front]:
            if front.rx_connected or path.is_leak:
                for _, at, samples, gain in _tones(start, count, front, sender, path):
                    blas.caxpy(samples, heard[at : at + len(samples)], a=gain)  # in place
                self._add_emissions(heard, start, front, sender, path)
        if front.rx_connected and front in self._fading_paths:
            self._add_faded(heard, start, front)
        for hearers, duty_cycle, noise in self._interferers:
            if front.rx_connected and front in hearers:
                on = duty_cycle.gate(start, count, front.true_rate_hz)
                if on is not False:
                    np.add(heard, noise.at(front, start, count), out=heard, where=on)
        step = -front.step(front.rx_lo_hz * front.clock)
        heard *= turns(step, count)
        heard *= phasor(step, start)
        if front.rx_oscillator:
            heard *= front.rx_oscillator.jitter(start, count, front.rate_hz)
        return heard

    def _let_fade(self, fronts: list[FrontEnd]) -> None:
        """Move all paths but leakage to those that fade."""

        @functools.cache
        def fader(*ends: int) -> Fader:
            rng = np.random.default_rng([self._spec.seed, 0xA4, *ends])
            return Fader(self._filters, self._spec.air.rician_k_db, rng)

        for to, paths in self._paths.items():
            self._fading_paths[to] = [
                (sender, path, fader(*sorted(map(fronts.index, (sender, to)))))
                for sender, path in paths
                if not path.is_leak
            ]
            paths[:] = [(sender, path) for sender, path in paths if path.is_leak]

    def _add_faded(self, heard: Samples, start: int, front: FrontEnd) -> None:
        assert self._spec.air.fading_hz
        tail, cycle = self._filters.tail, front.true_rate_hz / self._spec.air.fading_hz
        for piece, faded in faded_sums(self._filters, start, len(heard), cycle):
            first, count = start + piece.start, piece.stop - piece.start
            for sender, path, fader in self._fading_paths[front]:
                for tone in _tones(first, count, front, sender, path):
                    faded.add_tone(fader, *tone)
                arriving = np.zeros(count + 2 * tail, np.complex64)
                if self._add_emissions(arriving, first - tail, front, sender, path):
                    faded.add(fader, arriving)
            faded.add_to(heard[piece])

    def _add_emissions(
        self, heard: Samples, start: int, front: FrontEnd, sender: FrontEnd, path: _Path
    ) -> bool:
        """Whether there were any."""
        if not sender.tx_on or sender.rate_hz != front.rate_hz:
            return False
        gain, added = path.gain * amplitude(sender.tx_gain_db), False
        delay_s = path.delay_s + sender.filter_delay_s + front.filter_delay_s
        ratio, delay = front.clock / sender.clock, delay_s * front.rate_hz
        for emission in reversed(sender.emissions):
            at = round(emission.anchor * ratio + delay) + emission.start - emission.anchor - start
            if at + len(emission.samples) + _FILTER_TAIL <= 0:
                break
            if at - _FILTER_TAIL >= len(heard) or not front.in_band(emission.lo_hz):
                continue
            samples = emission.samples
            if path.response:
                at, samples = at - _FILTER_TAIL, self._filtered(emission, sender, path)
            low, high = max(at, 0), min(at + len(samples), len(heard))
            if low < high:
                blas.caxpy(samples[low - at : high - at], heard[low:high], a=gain)
                added = True
        return added

    def _outsiders(
        self,
    ) -> list[tuple[Collection[FrontEnd], DutyCycle, ChannelNoise | WidebandNoise]]:
        plan, seed, interferers = self._plan, self._spec.seed, self._spec.air.interferers
        width_hz = plan.symbol_rate_hz * (1 + ROLL_OFF)
        loop = functools.cache(lambda: self._unit_noise(width_hz / plan.sample_rate_hz))

        def noise(interferer: Interferer, number: int) -> ChannelNoise | WidebandNoise:
            if interferer.channel is None:
                return WidebandNoise(interferer.level_db, seed, number)
            frequency_hz = self._centre_hz + plan.subband_hz(plan.subbands[interferer.channel])
            return ChannelNoise(interferer.level_db, frequency_hz, width_hz, loop())

        def hearers(interferer: Interferer) -> Collection[FrontEnd]:
            listed = interferer.heard_by
            return self.fronts if listed is None else self.fronts_of(*listed)

        return [
            (hearers(each), DutyCycle(each, seed, n), noise(each, n))
            for n, each in enumerate(interferers)
        ]

    def _path(self, link: Link | None, is_leak: bool) -> _Path:
        air, plan = self._spec.air, self._plan
        phase = cmath.exp(2j * math.pi * self._rng.random())
        level = link.snr_db if link else air.leak_db if is_leak else air.snr_db
        delay_s = link.delay_s if link else 0.0
        if not isinstance(level, list):
            return _Path(phase * path_gain(level, plan), delay_s, is_leak, None)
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
        return _Path(
            phase * path_gain(air.snr_db, plan), delay_s, is_leak, (np.array(edges), gains)
        )

    def _filtered(self, emission: Emission, sender: FrontEnd, path: _Path) -> Samples:
        if path not in emission.shaped:
            assert path.response
            padded = np.pad(emission.samples, _FILTER_TAIL)
            size = fft.next_fast_len(len(padded))
            at_hz = self._plan.frequency_hz + fft.fftfreq(size, 1 / sender.rate_hz)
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

    def _cut(self, front: FrontEnd, count: int) -> Samples:
        if count > _POOL_SAMPLES // 2:
            return np.concatenate(
                [self._cut(front, part) for part in (count // 2, (count + 1) // 2)]
            )
        first = int(self._noise_rngs[front].random() * (_POOL_SAMPLES - count))
        return self._noise[first : first + count]


def _tones(
    start: int, count: int, front: FrontEnd, sender: FrontEnd, path: _Path
) -> Iterator[tuple[float, int, Samples, complex]]:
    """Each of a sender's tones in a buffer: its step, its place there, its samples and its gain."""
    rate_hz = front.true_rate_hz
    for tone in sender.tones(start / rate_hz):
        low = max(0, round(tone.start_s * rate_hz) - start)
        high = round(min(count, tone.stop_s * rate_hz - start))
        if low < high and front.in_band(tone.frequency_hz):
            step = front.step(tone.frequency_hz)
            samples = turns(step, high - low)
            if lo := sender.tx_oscillator:
                samples = samples * lo.jitter(start + low, high - low, front.rate_hz)
            yield step, low, samples, complex(phasor(step, start + low, tone.level * path.gain))
