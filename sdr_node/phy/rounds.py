"""A round of ACKs as a radio sends it: the parts that its tasks build, and their sum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE, BEACON_SUBBAND, WINDOW_SYMBOLS, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import Schedule
from sdr_node.phy.modem import Kind, Modem, Symbols


class RoundPart(NamedTuple):
    symbols: Symbols  # a row for each packet
    places: list[tuple[int, int]]  # the window and the sub-band of each
    weights: NDArray[np.float64]  # by which the packets of a window share the radio's power


SILENCE = RoundPart(np.zeros((0, WINDOW_SYMBOLS), np.float32), [], np.zeros(0))


def copy_salt(salt: bytes, subband: int) -> bytes:
    """A copy of the beacon names its sub-band, which a radio on an unknown offset cannot tell."""
    return salt if subband == BEACON_SUBBAND else salt + bytes([subband % 256])


class BeaconBuilder:
    def __init__(self, plan: Plan, schedule: Schedule, run: int) -> None:
        self._modem, self._schedule, self._run = Modem(plan), schedule.pack(), run
        self._channels = plan.subbands.tolist()

    def build(self, slot: int, repeat: bool, copies: bool) -> RoundPart:
        """The beacon goes with the first round, and the schedule with the repeat.

        With `copies` it goes on every channel too, for a window that has no ACKs.
        """
        beacon = modem.BEACON.pack(self._run, slot)
        kind, payload = (Kind.SCHEDULE, self._schedule) if repeat else (Kind.BEACON, beacon)
        subbands = [BEACON_SUBBAND, *(self._channels if copies else [])]
        salts = [copy_salt(beacon if repeat else b"", subband) for subband in subbands]
        symbols = self._modem.modulate(kind, [payload] * len(salts), salts)
        return RoundPart(symbols, [(0, subband) for subband in subbands], np.ones(len(salts)))


class RoundMixer:
    def __init__(self, plan: Plan) -> None:
        self._bank, self._span = FilterBank(plan), plan.channels + 3

    def burst(self, parts: list[RoundPart], offset_bins: float = 0.0) -> Samples:
        """Every window that has a packet gets all of the radio's power."""
        windows, subbands = np.array([place for part in parts for place in part.places]).T
        weights = np.concatenate([part.weights for part in parts])
        shares = weights / np.bincount(windows, weights)[windows]
        symbols = np.vstack([part.symbols for part in parts])
        symbols *= np.sqrt(shares)[:, None]
        # Newman's phases make a sweep of the copies of one packet, in place of a train of peaks.
        phases = subbands**2 / (2 * self._span)
        return self._bank.burst(symbols, centres(subbands, offset_bins), AMPLITUDE, windows, phases)
