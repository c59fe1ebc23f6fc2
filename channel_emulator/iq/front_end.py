"""A virtual radio's analogue side: its crystal, its settings, what it radiates and its ADC.

On the air, an amplitude of 1 is a full-scale DAC at a gain of 0 dB.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from channel_emulator.iq.spec import Air
from sdr_node.drivers.device import RX_GAIN_DB, TX_GAIN_DB
from sdr_node.phy.band import AMPLITUDE, Plan, Samples

#: Noise power in a hertz: a noise figure of 8 dB, where full scale is 7 dBm.
NOISE_DENSITY = 10 ** (-173 / 10)
ADC_COUNTS = 2048
MAX_RX_GAIN_DB = 71.0

_ADC_OFFSET_DB = 3.0
_AGC_TARGET_DB = -12.0
_STRAY_CARRIER = 10 ** (-85 / 20)  # gets around the attenuator
_BLIP_S = 0.001
_BLIP_HZ = 20e3
_KEPT_S = 2.5
# A burst keeps its shape, and the clocks' difference moves it by whole samples. One that goes on
# for longer than this is placed afresh.
_RIGID_SAMPLES = 16_384


def amplitude(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def path_gain(level_db: float, plan: Plan) -> float:
    """The gain that puts a burst at the default TX gain this far over a channel's noise."""
    noise = math.sqrt(NOISE_DENSITY * plan.symbol_rate_hz)
    return amplitude(level_db) * noise / (AMPLITUDE * amplitude(TX_GAIN_DB))


@dataclass(slots=True)
class Emission:
    start: int  # in the sender's samples, as is the next
    anchor: int  # where the unbroken burst that this is part of began
    samples: Samples
    attenuated: bool = True
    shaped: dict[object, Samples] = field(default_factory=dict)  # after each path's filter


class FrontEnd:
    def __init__(self, air: Air, plan: Plan, ppm: float, rng: np.random.Generator) -> None:
        self.clock = 1 + ppm * 1e-6  # one crystal drives the LOs and the converters
        self.rate_hz = plan.sample_rate_hz
        self.rx_lo_hz = self.tx_lo_hz = plan.frequency_hz
        self.rx_gain_db, self.tx_gain_db = RX_GAIN_DB, TX_GAIN_DB
        self.agc = self.tx_on = False
        self.tone: tuple[float, float] | None = None  # the DDS's frequency and amplitude
        self.first_read_at: float | None = None
        self.emissions: deque[Emission] = deque()
        self._carrier = AMPLITUDE * amplitude(air.carrier_db - air.leak_db)
        self._image = amplitude(air.image_db)
        level = amplitude(air.dc_db) * math.sqrt(NOISE_DENSITY * plan.symbol_rate_hz)
        self._dc = np.complex64(level * np.exp(2j * np.pi * rng.random()))

    @property
    def true_rate_hz(self) -> float:
        return self.rate_hz * self.clock

    def tones(self) -> list[tuple[float, float]]:
        """What it radiates with no samples to send: offsets from its LO, and amplitudes."""
        gain = amplitude(self.tx_gain_db)
        carrier = (0.0, gain * self._carrier + _STRAY_CARRIER)
        return [carrier, (self.tone[0], gain * self.tone[1])] if self.tone else [carrier]

    def emit(self, start: int, block: Samples) -> None:
        """Radiate `block` from sample `start` on. Only what is not zero is kept."""
        live = np.flatnonzero(block.view(np.int64) != 0)
        if not len(live):
            return
        anchor = start = start + int(live[0])
        if self.emissions:
            last = self.emissions[-1]
            # A few zeros may be no more than a burst's own zero crossing.
            if start - last.start - len(last.samples) < 16 and start - last.anchor < _RIGID_SAMPLES:
                anchor = last.anchor
        samples = block[live[0] : live[-1] + 1]
        self._keep(
            Emission(start, anchor, samples + np.complex64(1j * self._image) * samples.conj())
        )

    def blip(self, now: float) -> None:
        """Calibration sends a tone at full power, whatever the attenuation."""
        start = math.ceil(now * self.true_rate_hz)
        turns = np.arange(int(_BLIP_S * self.rate_hz)) * (_BLIP_HZ / self.rate_hz)
        tone = np.exp(2j * np.pi * turns).astype(np.complex64)
        self._keep(Emission(start, start, tone, attenuated=False))

    def cut_off(self, now: float) -> None:
        """Drop what is queued and has not begun to go out."""
        while self.emissions and self.emissions[-1].start > now * self.true_rate_hz:
            self.emissions.pop()

    def digitise(self, heard: Samples) -> Samples:
        """From the antenna to whole ADC counts, in place."""
        if self.agc:
            level_db = 10 * math.log10(np.vdot(heard, heard).real / len(heard))
            self.rx_gain_db = min(MAX_RX_GAIN_DB, round(_AGC_TARGET_DB - _ADC_OFFSET_DB - level_db))
        heard += self._dc
        parts = heard.view(np.float32)
        parts *= np.float32(ADC_COUNTS * amplitude(self.rx_gain_db + _ADC_OFFSET_DB))
        parts[::2] *= np.float32(1 + 2 * self._image)  # unequal I and Q gains make the image
        np.rint(parts, out=parts)
        np.maximum(np.minimum(parts, ADC_COUNTS - 1, out=parts), -ADC_COUNTS, out=parts)
        return heard

    def _keep(self, emission: Emission) -> None:
        self.emissions.append(emission)
        while self.emissions[0].start < emission.start - _KEPT_S * self.rate_hz:
            self.emissions.popleft()
