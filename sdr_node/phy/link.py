"""A node's side of one slot: build its burst, sense the channels, and decode its ACK."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from sdr_node.phy import modem
from sdr_node.phy.band import SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Detector, Floor, Powers
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.modem import Kind, Modem

_FLOOR_WINDOWS = 64


class Sensor:
    """The detector on a band plan.

    Each channel has a floor of its own, so a steady outside interferer is not taken for a node.
    It only makes the channel worse, which the policy learns from ACKs.
    """

    def __init__(self, plan: Plan) -> None:
        self.bank = FilterBank(plan)
        self.detector = Detector(self.bank.taper, WINDOW_SYMBOLS, plan.band)
        self.floor = Floor(np.zeros(plan.channels), np.ones(plan.channels, np.int64))
        self._subbands = plan.subbands
        self._quiet: deque[Powers] = deque(maxlen=_FLOOR_WINDOWS)

    def learn_floor(self, quiet: Samples, offset_bins: float) -> None:
        powers = self.detector.powers(
            self.bank.spectrum(quiet), centres(self._subbands, offset_bins)
        )
        if powers.all():  # else the samples were no longer kept
            self._quiet.append(powers)
            self.floor = self.detector.floor(np.array(self._quiet))

    def busy(self, spectrum: Samples, offset_bins: float) -> NDArray[np.bool_]:
        detector, places = self.detector, centres(self._subbands, offset_bins)
        spill = detector.spill(spectrum, places, SUBBAND_BINS)
        return detector.busy(detector.powers(spectrum, places), spill, self.floor)


class Transmission:
    """A burst, and what to know it by when it comes back as leakage or as an ACK."""

    def __init__(
        self, bank: FilterBank, symbols: modem.Symbols, centre: int, payload: bytes | None = None
    ) -> None:
        self._bank, self._payload = bank, payload
        self._centre = np.array([centre])
        self._shaped = bank.shape(symbols[None])
        self.burst = bank.burst(self._shaped, self._centre)

    def echoed(self, data_spectrum: Samples) -> bool:
        return self._bank.echoes(data_spectrum, self._shaped[0], int(self._centre[0]))

    def acknowledged(self, receiver: Modem, ack_spectrum: Samples) -> bool:
        if self._payload is None:
            return False
        rows = self._bank.baseband(ack_spectrum, self._centre)
        return any(ack.payload == self._payload for ack in receiver.demodulate(Kind.ACK, rows))
