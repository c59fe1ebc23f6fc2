"""A round of ACKs as a radio sends it: the parts that its tasks build, and their sum."""

import math
from typing import NamedTuple

import numpy as np

from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE, BEACON_SUBBAND, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import Schedule
from sdr_node.phy.modem import Kind, Modem, Symbols


class RoundPart(NamedTuple):
    symbols: Symbols  # a row for each packet
    places: list[tuple[int, int]]  # the window and the sub-band of each


class BeaconBuilder:
    def __init__(self, plan: Plan, schedule: Schedule, run: int) -> None:
        self._modem, self._schedule, self._run = Modem(plan), schedule.pack(), run

    def build(self, slot: int, repeat: bool) -> RoundPart:
        """The beacon goes with the first round, and the schedule with the repeat."""
        beacon = modem.BEACON.pack(self._run, slot)
        if repeat:
            symbols = self._modem.modulate(Kind.SCHEDULE, [self._schedule], beacon)
        else:
            symbols = self._modem.modulate(Kind.BEACON, [beacon])
        return RoundPart(symbols, [(0, BEACON_SUBBAND)])


class RoundMixer:
    def __init__(self, plan: Plan) -> None:
        self._bank = FilterBank(plan)
        # Every sub-band has the same power, however many are in use.
        self._amplitude = AMPLITUDE / math.sqrt(plan.channels + 1)

    def burst(self, parts: list[RoundPart], offset_bins: float = 0.0) -> Samples:
        windows, subbands = np.array([place for part in parts for place in part.places]).T
        symbols = np.vstack([part.symbols for part in parts])
        return self._bank.burst(symbols, centres(subbands, offset_bins), self._amplitude, windows)
