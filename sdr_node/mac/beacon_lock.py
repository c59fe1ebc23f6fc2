"""A radio's lock on the timekeeper's beacon. There is one for all the tasks of the radio."""

from sdr_node.mac.acquisition import acquire
from sdr_node.mac.frames import FrameFeed, PlacedFrame
from sdr_node.mac.station import Station
from sdr_node.mac.timing import check_frame
from sdr_node.phy.sync import BeaconTracker, Listening


class BeaconLock:
    """One task drives it, and the others follow `frames`.

    That task calls `find`. Then for each frame it calls `announce`, and the tracker's `confirm`,
    `count_frame` and `advance`, until the beacon is lost.
    """

    def __init__(self, station: Station) -> None:
        spec, self._station = station.spec, station
        self.frames = FrameFeed()
        self.tracker = BeaconTracker(
            station.duplex, station.plan, spec.run_on_air(), spec.first_slot or 0
        )

    def find(self, lost_at: int | None = None) -> Listening[None]:
        """Go on to the first frame that there is time to prepare, after the slot `lost_at`."""
        station, beacon = self._station, self.tracker
        spec, plan, duplex = station.spec, station.plan, station.duplex
        yield from acquire(spec, duplex, plan, station.frame, beacon, again=lost_at is not None)
        check_frame(plan, spec.device, beacon.frame, station.block)
        duplex.turnaround = beacon.frame.turnaround
        duplex.start_transmitter(beacon.offset_bins)
        while not duplex.ready:
            yield duplex.heard + 1
        soonest = max(duplex.earliest(), duplex.heard + beacon.frame.turnaround // 2)
        while beacon.start < soonest or (lost_at is not None and beacon.slot <= lost_at):
            beacon.advance()

    def announce(self) -> PlacedFrame:
        beacon = self.tracker
        placed = PlacedFrame(beacon.frame, beacon.slot, beacon.start, beacon.offset_bins)
        self.frames.announce(placed)
        return placed
