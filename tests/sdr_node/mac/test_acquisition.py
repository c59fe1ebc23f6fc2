import itertools
from types import SimpleNamespace

import pytest

from sdr_node.drivers.settings import DeviceIdentity
from sdr_node.errors import RunError
from sdr_node.mac import acquisition
from sdr_node.mac.spec import ResponderRole
from sdr_node.phy.sync import BeaconTracker

from tests.support.air import RUN, locked_beacon, make_station, put_round

START = 12_345


@pytest.fixture(autouse=True)
def _a_second_passes_at_each_look(monkeypatch):
    monkeypatch.setattr(acquisition, "time", SimpleNamespace(monotonic=itertools.count().__next__))


def hearing(slot=40, run=RUN):
    station = make_station(4, wait_s=2, timeout_s=1)
    for repeat in False, True:
        put_round(station, START, slot, repeat=repeat, run=run)
    return station


def acquire(station, expected=None, again=False):
    spec, duplex, plan = station.spec, station.duplex, station.plan
    beacon = BeaconTracker(duplex, plan, RUN, shape=(expected or station.frame).shape)
    duplex.finish(acquisition.acquire(spec, duplex, plan, expected or station.frame, beacon, again))
    return beacon


def test_the_beacon_gives_the_slot_the_frame_and_its_place():
    beacon = acquire(station := hearing())
    assert (beacon.slot, beacon.frame.schedule) == (40, station.frame.schedule)
    assert beacon.start == pytest.approx(START, abs=station.plan.symbol / 4)


@pytest.mark.parametrize("keys", [{"links": 3}, {"elsewhere": [[1]]}])
def test_a_responder_with_another_frame_is_refused(keys):
    with pytest.raises(RunError, match="another scenario, seed, inventory"):
        acquire(hearing(), expected=make_station(4, **keys).frame)


def test_a_responder_with_other_packets_is_refused(monkeypatch):
    station = hearing()
    monkeypatch.setattr("sdr_node.mac.timing.AIR_FORMAT", 0)
    with pytest.raises(RunError, match="version of csm-mab"):
        acquire(station, expected=make_station(4).frame)


def test_the_beacon_of_another_run_is_named_and_not_followed():
    with pytest.raises(RunError, match="of another run, 00000bad"):
        acquire(hearing(run=0xBAD))


@pytest.mark.parametrize(
    ("again", "words"), [(False, "no beacon within 2 s"), (True, "lost the beacon for 1 s")]
)
def test_silence_ends_the_search(again, words):
    with pytest.raises(RunError, match=words):
        acquire(make_station(wait_s=2, timeout_s=1), again=again)


def test_a_radio_that_cannot_hear_its_own_beacon_does_not_wait_as_for_anothers():
    station = make_station(wait_s=120, timeout_s=1, responder=ResponderRole(countdown_s=0))
    with pytest.raises(RunError, match="does not hear its own beacon"):
        acquire(station)
    assert station.duplex.heard / station.plan.sample_rate_hz == pytest.approx(1.1, abs=0.1)


@pytest.mark.parametrize(
    ("virtual", "again", "rests"), [(True, False, True), (True, True, False), (False, False, False)]
)
def test_only_a_first_search_in_virtual_time_rests(virtual, again, rests):
    station, slept = make_station(wait_s=2, timeout_s=2), []
    station.duplex.stream.settings.identity = DeviceIdentity(virtual_time=virtual)
    acquisition.time.sleep = slept.append
    with pytest.raises(RunError, match="beacon"):
        acquire(station, again=again)
    assert bool(slept) == rests


@pytest.mark.parametrize(
    ("own", "heard", "followed"), [(-40, -8, True), (-8, -40, False), (8, 40, False)]
)
def test_only_a_countdown_may_jump_and_only_forward(own, heard, followed):
    station = hearing(heard)
    beacon = locked_beacon(station, own, START)
    confirmed = station.duplex.finish(beacon.confirm()).in_place
    assert (confirmed, beacon.slot) == (followed, heard if followed else own)
