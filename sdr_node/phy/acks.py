"""ACK packets: a receiver's side, which builds a round of them, and the nodes', which reads it.

A lone slot's ACK goes on the channel that its data came on, and only if it was earned. After a
train every link gets a bitmap in a place of its own, so a node can tell a lost ACK from none.

An ACK also names the slots whose samples the responder lost, since they say nothing of a channel.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sdr_node.phy import modem
from sdr_node.phy.band import Plan, Samples
from sdr_node.phy.filter_bank import FilterBank, centres
from sdr_node.phy.frame import BITMAP_SLOTS, Frame
from sdr_node.phy.modem import Kind, Modem
from sdr_node.phy.rounds import RoundPart

_PART_SHIFT = 12
_NOBODY = (1 << _PART_SHIFT) - 1  # the address of a packet that only says that a lone slot was lost
_NUMBER_BITS, _INDEX_BITS = 6, 5


class GoodPacket(NamedTuple):
    link: int
    index_in_train: int
    channel: int


class Answers(NamedTuple):
    bitmaps: dict[tuple[int, int], int]  # of each (link, part) whose packet came through
    unheard: int  # a bit for each slot of the train that the responder lost


class AckCodec:
    def __init__(self, plan: Plan, frame: Frame, run: int) -> None:
        self._plan, self._frame, self._run = plan, frame, run
        self._bank, self._modem = FilterBank(plan), Modem(plan)
        self._salt = run.to_bytes(4, "little")

    def build(
        self,
        slot: int,
        links: Sequence[int],
        earned: Sequence[GoodPacket],
        repeat: bool,
        unheard: int = 0,
    ) -> RoundPart:
        """The answers to `links` in one round, for the train at `slot`."""
        frame, number = self._frame, self._number(slot)
        marks = [
            number | _pack_span(unheard >> part * BITMAP_SLOTS) << _NUMBER_BITS
            for part in range(frame.bitmaps)
        ]
        if frame.train == 1 and unheard:
            payloads = [modem.ACK.pack(_NOBODY, marks[0], 0)]
            _, channel = frame.bitmap_place(links[0], 0, repeat)
            places = [(0, channel)]
        elif frame.train == 1:
            payloads = [modem.ACK.pack(link, marks[0], 1) for link, _, _ in earned]
            places = [(0, channel) for _, _, channel in earned]
        else:
            bitmaps = {(link, n): 0 for link in links for n in range(frame.bitmaps)}
            for link, index, _ in earned:
                bitmaps[link, index // BITMAP_SLOTS] |= 1 << index % BITMAP_SLOTS
            payloads = [
                modem.ACK.pack(link | part << _PART_SHIFT, marks[part], bits)
                for (link, part), bits in bitmaps.items()
            ]
            places = [frame.bitmap_place(link, part, repeat) for link, part in bitmaps]
        return RoundPart(
            self._modem.modulate(Kind.ACK, payloads, self._salt),
            [(window, self._plan.subbands[channel]) for window, channel in places],
        )

    def read(self, slot: int, spectra: Samples, offset_bins: float) -> Answers:
        """From a round's windows."""
        rows = self._bank.baseband(spectra, centres(self._plan.subbands, offset_bins))
        bitmaps, unheard = {}, 0
        for packet in self._modem.demodulate(Kind.ACK, rows, self._salt):
            address, mark, bits = modem.ACK.unpack(packet.payload)
            part, link = divmod(address, 1 << _PART_SHIFT)
            span, number = divmod(mark, 1 << _NUMBER_BITS)
            if number == self._number(slot):
                bitmaps[link, part] = bits
                unheard |= _unpack_span(span) << part * BITMAP_SLOTS
        return Answers(bitmaps, unheard)

    def _number(self, slot: int) -> int:
        return slot // self._frame.train % (1 << _NUMBER_BITS)


def _pack_span(slots: int) -> int:
    """The first and the last of a bitmap's bits that are set. With none, the first is the later."""
    slots %= 1 << BITMAP_SLOTS
    first, last = ((slots & -slots).bit_length() - 1, slots.bit_length() - 1) if slots else (1, 0)
    return first | last << _INDEX_BITS


def _unpack_span(span: int) -> int:
    last, first = divmod(span, 1 << _INDEX_BITS)
    return (2 << last) - (1 << first)
