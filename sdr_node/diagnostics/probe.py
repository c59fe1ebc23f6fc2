"""Send known bursts on an open stream, and measure what the same radio receives of them."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import signal

from sdr_node.drivers.stream import Block, SampleStream
from sdr_node.errors import RunError
from sdr_node.mac.duplex.base import Duplex, all_zeros_error
from sdr_node.mac.duplex.pilot import PilotDuplex
from sdr_node.mac.streams import TRIAL_TURNAROUND_S, make_duplex
from sdr_node.phy import modem
from sdr_node.phy.band import Plan, Samples
from sdr_node.phy.detector import decibels
from sdr_node.phy.filter_bank import centres
from sdr_node.phy.sensor import Sensor
from sdr_node.slots import MAX_NODES

_SETTLE_S, _MEASURE_S, _TRIAL_S = 0.2, 0.1, 1.0
_LEADS_S = (0.001, 0.002, 0.003, 0.005, 0.008, 0.012, 0.02, 0.04)
_LEAST_REPEATS = 6
_MOST_SLIPS = 2  # which one pause of the host explains
_FREE_THE_HOST = "lower the sample rate, free the host's cores, or give the radio its own USB port"


class Echo(NamedTuple):
    echo_db: float  # of the radio's own burst, over the noise in its channel
    peak: float
    noise_dbfs: float  # over the whole band


class Probe:
    def __init__(self, stream: SampleStream, plan: Plan) -> None:
        self.stream, self._plan, self._sensor = stream, plan, Sensor(plan)
        self._channel = centres(plan.subbands[:1])
        self._burst = self._sensor.bank.burst(modem.filler(np.random.default_rng(0)), self._channel)
        self._lead = plan.samples(TRIAL_TURNAROUND_S)
        self._heard = self._written = 0

    def measure(self) -> Echo:
        """With a few bursts on channel 0."""
        plan, bursts = self._plan, np.tile(self._burst, 4)
        self._settle(bursts)
        samples = self._exchange(max(plan.samples(_MEASURE_S), 4 * len(bursts)), bursts)
        if not samples.any():
            raise all_zeros_error(self.stream.device.address)
        rows = samples[: len(samples) // plan.window * plan.window].reshape(-1, plan.window)
        powers = self._sensor.detector.powers(self._sensor.bank.spectrum(rows), self._channel)
        quiet, loud = np.quantile(powers, [0.15, 0.85])
        return Echo(
            float(decibels(loud / quiet - 1)),
            float(np.abs(samples.view(np.float32)).max()),
            float(decibels(np.quantile(rows.var(axis=1), 0.15))),
        )

    def repeat(self, train: Samples) -> Samples:
        """Repeats x windows x samples: the train as it was received, and as long a silence."""
        plan, period = self._plan, 2 * len(train)
        self._settle(train)
        repeats = max(_LEAST_REPEATS, round(plan.samples(_TRIAL_S) / period))
        heard = self._exchange((repeats + 2) * period, train)
        match = np.abs(signal.correlate(heard - heard.mean(), train, "valid", "fft"))
        starts = signal.find_peaks(match, height=0.5 * match.max(), distance=len(train))[0]
        whole = [
            heard[start : start + period].reshape(-1, plan.window)
            for start, following in itertools.pairwise(starts)
            if abs(following - start - period) <= plan.symbol
        ]
        if len(whole) < _LEAST_REPEATS // 2:
            raise RunError(f"only {len(whole)} of its test trains came back whole", _FREE_THE_HOST)
        return np.array(whole)

    def time_stream(self) -> float:
        """The least turnaround of a device without timestamps, if a trial run holds."""
        plan = self._plan
        duplex = self._duplex()  # first, since samples pile up while its pilot is made
        self._settle()  # so that both queues empty
        assert isinstance(duplex, PilotDuplex)
        while not duplex.ready:
            duplex.pump()
        duplex.take(duplex.heard + plan.samples(_TRIAL_S), 0)
        if (slips := sum(fault.at is not None for fault in duplex.faults)) > _MOST_SLIPS:
            raise RunError(f"its streams slipped {slips} times in {_TRIAL_S:g} s", _FREE_THE_HOST)
        return float(duplex.loop + 2 * self.stream.settings.block_samples) / plan.sample_rate_hz

    def time_bursts(self) -> tuple[int, float]:
        """How far ahead of its timestamp to send a burst, and the least turnaround."""
        plan = self._plan
        self._settle()
        duplex = self._duplex()
        for lead_s in _LEADS_S:
            lags = [self._echo_lag(duplex, plan.samples(lead_s)) for _ in range(10)]
            if None not in lags:
                advance = (self.stream.settings.tx_advance_samples or 0) + np.median(np.array(lags))
                return max(0, round(advance)), lead_s
        raise RunError(f"its bursts are late even {lead_s:g} s ahead", "free the host's cores")

    def _duplex(self) -> Duplex:
        duplex = make_duplex(self.stream, self._plan, self._lead, seed=MAX_NODES + 1)
        duplex.start_transmitter(0.0)
        return duplex

    def _echo_lag(self, duplex: Duplex, lead: int) -> int | None:
        start, reach = duplex.heard + lead, self._plan.window // 2
        duplex.send(start, self._burst)
        heard = duplex.take(start - reach, len(self._burst) + 2 * reach)
        match = np.abs(signal.correlate(heard - heard.mean(), self._burst, "valid")) ** 2
        return int(match.argmax()) - reach if match.max() > 30 * np.median(match) else None

    def _settle(self, train: Samples | None = None) -> None:
        """Samples pile up while the host works, and a burst that is timed by those is late."""
        now = self.stream.now() if self.stream.hardware_time else 0
        while self._heard < now:
            self._exchange(1)
        self._exchange(self._plan.samples(_SETTLE_S), train)

    def _exchange(self, count: int, train: Samples | None = None) -> Samples:
        """Receive `count` samples or a few more, while the train and a silence go out by turns."""
        blocks: list[Samples] = []
        while count > 0:
            samples, start = self.stream.read()
            blocks.append(samples)
            count -= len(samples)
            self._heard = (self._heard if start is None else start) + len(samples)
            self._written = max(self._written, self._heard + self._lead // 2)
            while train is not None and self._written < self._heard + self._lead:
                self._write(train)
        return np.concatenate(blocks)

    def _write(self, train: Samples) -> None:
        if self.stream.hardware_time:
            self.stream.write(Block(train, self._written))
            self._written += 2 * len(train)
            return
        at = (self._written + np.arange(self.stream.settings.block_samples)) % (2 * len(train))
        self.stream.write(Block(train.take(at, mode="clip") * (at < len(train))))
        self._written += len(at)
