"""Which channels are busy in a window, judged against the floor of recent quiet windows."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from sdr_node.phy.band import SUBBAND_BINS, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.detector import Detector, Floor, Powers
from sdr_node.phy.filter_bank import FilterBank, centres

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
        """From one window, or a row for each of several."""
        places = centres(self._subbands, offset_bins)
        self._quiet.extend(np.atleast_2d(self.detector.powers(self.bank.spectrum(quiet), places)))
        self.floor = self.detector.floor(np.array(self._quiet))

    def busy(self, spectra: Samples, offset_bins: float) -> NDArray[np.bool_]:
        """A last axis of channels, in place of that of the bins."""
        detector, places = self.detector, centres(self._subbands, offset_bins)
        spill = detector.spill(spectra, places, SUBBAND_BINS)
        return detector.busy(detector.powers(spectra, places), spill, self.floor)
