"""ACK packets: the responder's side, which builds a round of them, and the nodes', which reads it.

A lone slot's ACK goes on the channel that its data came on, and only if it was earned. After a
train every link gets a bitmap in a place of its own, so a node can tell a lost ACK from none.
"""

import math

import numpy as np

from sdr_node.phy import modem
from sdr_node.phy.band import AMPLITUDE, BEACON_SUBBAND, Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import BITMAP_SLOTS, Frame
from sdr_node.phy.modem import Kind, Modem

_PART_SHIFT = 12


class AckCodec:
    def __init__(self, plan: Plan, frame: Frame, run: int) -> None:
        self._plan, self._frame, self._run = plan, frame, run
        self._bank, self._modem = FilterBank(plan), Modem(plan)
        self._salt = run.to_bytes(4, "little")
        # Every sub-band has the same power, however many are in use.
        self._amplitude = AMPLITUDE / math.sqrt(plan.channels + 1)

    def build(self, slot: int, earned: list[tuple[int, int, int]], repeat: bool) -> Samples:
        """A round for the train at `slot`, from (link, index in the train, channel) of each ACK.

        The beacon goes with the first round, and the schedule with the repeat.
        """
        frame, number = self._frame, self._number(slot)
        if frame.train == 1:
            payloads = [modem.ACK.pack(link, number, 1) for link, _, _ in earned]
            places = [(0, channel) for _, _, channel in earned]
        else:
            bitmaps = {(link, n): 0 for link in range(frame.links) for n in range(frame.bitmaps)}
            for link, index, _ in earned:
                bitmaps[link, index // BITMAP_SLOTS] |= 1 << index % BITMAP_SLOTS
            payloads = [
                modem.ACK.pack(link | part << _PART_SHIFT, number, bits)
                for (link, part), bits in bitmaps.items()
            ]
            places = [frame.bitmap_place(link, part, repeat) for link, part in bitmaps]
        beacon = modem.BEACON.pack(self._run, slot)
        if repeat:
            lead = self._modem.modulate(Kind.SCHEDULE, [frame.schedule.pack()], beacon)
        else:
            lead = self._modem.modulate(Kind.BEACON, [beacon])
        return self._bank.burst(
            np.vstack([lead, self._modem.modulate(Kind.ACK, payloads, self._salt)]),
            centres([BEACON_SUBBAND, *(self._plan.subbands[channel] for _, channel in places)]),
            self._amplitude,
            np.array([0, *(window for window, _ in places)]),
        )

    def read(self, slot: int, spectra: Samples, offset_bins: float) -> dict[tuple[int, int], int]:
        """From a round's windows: the bits of each (link, part) whose packet came through."""
        rows = self._bank.baseband(spectra, centres(self._plan.subbands, offset_bins))
        packets = self._modem.demodulate(Kind.ACK, rows, self._salt)
        return {
            (address % (1 << _PART_SHIFT), address >> _PART_SHIFT): bits
            for address, number, bits in (modem.ACK.unpack(each.payload) for each in packets)
            if number == self._number(slot)
        }

    def _number(self, slot: int) -> int:
        return slot // self._frame.train & 0xFFFF
