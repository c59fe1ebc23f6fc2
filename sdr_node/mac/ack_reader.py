"""Read a frame's ACKs: from the first round, else the repeat, else a round that came late.

A round is in its place if its beacon is, or if any of its ACKs is decoded, since each names its
train. So neither a burst of interference nor a fade of the beacon's sub-band costs the lock.
"""

from typing import NamedTuple

from sdr_node.mac.sending import Train
from sdr_node.mac.station import Station
from sdr_node.phy.acks import AckCodec
from sdr_node.phy.band import Samples
from sdr_node.phy.frame import BITMAP_SLOTS
from sdr_node.phy.sync import BeaconTracker, Listening
from sdr_node.slots import DATA, Status


class Acks(NamedTuple):
    bitmaps: dict[tuple[int, int], int]  # that came through, by link and part
    status: Status  # why the frame as a whole is missed, if it is
    unheard: int = 0  # a bit for each slot whose samples the responder lost


class AckReader:
    """It serves from one finding of the beacon until that is lost."""

    def __init__(self, station: Station, beacon: BeaconTracker) -> None:
        self._duplex, self._beacon = station.duplex, beacon
        self._codec = AckCodec(station.plan, beacon.frame, beacon.run or 0)

    def can_await_repeat(self) -> bool:
        """Whether the next frame can still be prepared after it."""
        frame = self._beacon.frame
        return self._duplex.has_time(frame.turnaround - frame.repeat_gap)

    def read(self, train: Train, delay: int) -> Listening[Acks]:
        beacon, frame, sent = self._beacon, train.frame, train.sent
        needed = {(node, index // BITMAP_SLOTS) for node, index, kind, _ in sent if kind == DATA}
        bitmaps: dict[tuple[int, int], int] = {}
        unheard = 0

        def read(spectra: Samples | None, in_place: bool = True) -> bool:
            nonlocal unheard
            if spectra is None or (in_place and not needed):
                return spectra is not None
            found = self._codec.read(beacon.slot, spectra, beacon.offset_bins)
            bitmaps.update(found.bitmaps)
            unheard |= found.unheard
            return in_place or bool(found.bitmaps)

        first = yield from beacon.confirm()
        in_place = read(first.spectra, first.in_place)
        was_put_off = bool(delay and needed)  # so only the repeat has its ACKs
        # A lone slot's ACK is absent if it was not earned, which a clear round is enough to show.
        lacking = not needed <= bitmaps.keys() and (frame.train > 1 or not first.clear)
        repeated = found_late = False
        if (was_put_off or lacking or not in_place) and self.can_await_repeat():
            second = yield from beacon.confirm(repeat=True)
            repeated = read(second.spectra, second.in_place)
            found_late = not (in_place or repeated) and read((yield from beacon.find_late()))
        holed = self._duplex.lost(beacon.start + frame.ack_offset, frame.ack_length)
        if holed and not (repeated or first.clear):
            return Acks(bitmaps, Status.OVERFLOW)
        beacon.count_frame(confirmed=in_place or repeated)
        if not (in_place or repeated or found_late):
            return Acks(bitmaps, Status.UNLOCKED)
        status = Status.UNDERFLOW if was_put_off and not repeated else Status.OK
        return Acks(bitmaps, status, unheard)
