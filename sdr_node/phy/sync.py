"""Slot timing and frequency offset, estimated from the responder's beacon."""

import itertools
import math
from typing import Protocol

import numpy as np

from sdr_node.phy import modem
from sdr_node.phy.band import BEACON_SUBBAND, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.modem import Kind, Modem, Packet

_SEARCH_STEP_BINS = WINDOW_SYMBOLS // 4  # a differential receiver tolerates half of this
_SEARCH_WINDOWS = 5
_LOOP_GAIN = 0.25


class SampleSource(Protocol):
    """Received samples, numbered from the first."""

    heard: int  # how many have come in

    def take(self, start: int, count: int) -> Samples: ...


class BeaconTracker:
    """Says where the coming slot begins. `run` is that of the first beacon, unless it is given."""

    def __init__(self, source: SampleSource, plan: Plan, run: int | None = None) -> None:
        self.run = run
        self.slot = 0  # the coming one
        self.start = 0  # its first sample
        self.offset_bins = 0.0  # of the responder's LO from this radio's
        self.snr_db = 0.0
        self.other_run: int | None = None  # one that was heard and ignored
        self._source, self._plan = source, plan
        self._modem = Modem(plan)
        self._bank = FilterBank(plan)
        self._wide = FilterBank(plan, _SEARCH_WINDOWS)
        reach = math.ceil(plan.max_offset_hz / plan.bin_hz / _SEARCH_STEP_BINS)
        self._guesses = itertools.cycle(sorted(range(-reach, reach + 1), key=abs))
        #: How many searches it takes to try every likely frequency.
        self.sweep = 2 * reach + 1

    def search(self) -> bool:
        """Look through the next slot's worth of samples, where it last was and at one more guess.

        A little at a time: a long computation would hold up the stream, and lose more samples.
        """
        offsets = np.unique([round(self.offset_bins), next(self._guesses) * _SEARCH_STEP_BINS])
        first, hop = self._source.heard, self._wide.length - self._plan.window
        for start in range(first, first + self._plan.slot, hop):
            spectrum = self._wide.spectrum(self._source.take(start, self._wide.length))
            rows = self._wide.baseband(spectrum, centres([BEACON_SUBBAND]) + offsets)
            if found := list(filter(self._ours, self._modem.demodulate(Kind.BEACON, rows))):
                best = min(found, key=lambda packet: abs(packet.rotation))
                self.offset_bins = offsets[best.row] + best.rotation * WINDOW_SYMBOLS
                self._anchor(best, start)
                return True
        return False

    def follow(self) -> Samples | None:
        """Go on by a slot. Returns the spectrum of its ACK window, if the beacon is there."""
        start = self.start + self._plan.ack_offset
        spectrum = self._bank.spectrum(self._source.take(start, self._plan.window))
        rows = self._bank.baseband(spectrum, centres([BEACON_SUBBAND], self.offset_bins))
        for packet in self._modem.demodulate(Kind.BEACON, rows):
            if packet.payload == modem.BEACON.pack(self.run, self.slot):
                measured = round(self.offset_bins) + packet.rotation * WINDOW_SYMBOLS
                self.offset_bins += _LOOP_GAIN * (measured - self.offset_bins)
                self._anchor(packet, start)
                return spectrum
        self.slot += 1
        self.start += self._plan.slot
        return None

    @property
    def offset_hz(self) -> float:
        return float(self.offset_bins * self._plan.bin_hz)

    @property
    def origin(self) -> int:
        """Where slot 0 would begin. Lost samples move it, and the clocks' drift a little."""
        return self.start - self.slot * self._plan.slot

    def _ours(self, packet: Packet) -> bool:
        run = modem.BEACON.unpack(packet.payload)[0]
        if self.run not in (None, run):
            self.other_run = run
        return self.run in (None, run)

    def _anchor(self, beacon: Packet, window_start: int) -> None:
        self.run, slot = modem.BEACON.unpack(beacon.payload)
        self.slot = slot + 1
        ack_start = window_start + round(beacon.lag * self._plan.symbol)
        self.start = ack_start - self._plan.ack_offset + self._plan.slot
        self.snr_db = beacon.snr_db
