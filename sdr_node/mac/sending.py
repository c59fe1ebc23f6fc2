"""Sum what all the nodes on one SDR send in a train into one burst."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdr_node.mac.node_port import Transmission
from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import Frame
from sdr_node.slots import DATA

#: Gives the signals of primary users and rogues, for a train's first slot and so many windows.
Outsiders = Callable[[int, int], list[Transmission]]


class Train(NamedTuple):
    frame: Frame
    slot: int
    start: int
    sent: list[Transmission]


class BurstBuilder:
    def __init__(self, plan: Plan, most_per_radio: int, seed: int) -> None:
        self._subbands, self._amplitude = plan.subbands, AMPLITUDE / math.sqrt(most_per_radio)
        self._bank, self._modem = FilterBank(plan), modem.Modem(plan)
        self._rng = np.random.default_rng(seed)

    def build(self, train: Train, run: int | None, offset_bins: float) -> Samples:
        _, indices, kinds, channels = np.array(train.sent).T
        symbols = modem.filler(self._rng, len(kinds))
        payloads = [
            modem.DATA.pack(run, node, train.slot + index & 0xFFFF)
            for node, index, kind, _ in train.sent
            if kind == DATA
        ]
        symbols[kinds == DATA] = self._modem.modulate(modem.Kind.DATA, payloads)
        places = centres(self._subbands[channels], offset_bins)
        phases = self._rng.random(len(kinds))  # as if each node had an oscillator of its own
        return self._bank.burst(symbols, places, self._amplitude, indices, phases)
