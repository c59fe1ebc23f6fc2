"""The wire protocol and both clocks, in virtual time."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from channel_emulator.medium import Medium
from channel_emulator.slot_scheduler import SlotScheduler, Timing
from sdr_node import Action, Observation
from sdr_node.errors import RunError
from sdr_node.logs.events import Dropped
from sdr_node.slots import HEAD
from sdr_node.transport import wire
from sdr_node.transport.wire import Enter, Report

from tests.support.play import make_world


class Table:
    def __init__(self, slot_s=None, stays=None):
        world = make_world(np.ones((2, 2)), 100, stays=stays)
        self.medium = Medium(world, lambda slot, records: None)
        self.mail, self.events, self.now = defaultdict(list), [], 0.0
        timing = Timing(slot_s, timeout_s=5, wait_s=10)
        self.scheduler = SlotScheduler(
            "run", world, self.medium, timing, self.post, self.events.append, 0
        )
        self.say(b"a", wire.Hello(0, 2))

    def post(self, peer, message):
        self.mail[peer].append(message)
        return True

    def say(self, peer, message):
        self.scheduler.handle(peer, [wire.encode(message)], self.now)

    def wait(self, seconds=0.0):
        until = self.now + seconds
        while not self.scheduler.finished:
            pause = self.scheduler.tick(self.now)
            if self.now + pause > until:
                break
            self.now += pause and pause + 1e-9
        self.now = until

    def seen(self, peer):
        reports = [mail for mail in self.mail[peer] if isinstance(mail, Report)]
        return Observation(0, b"".join(report.records for report in reports), 8)


def both(slot_s=None):
    table = Table(slot_s)
    table.say(b"b", wire.Hello(1, 2))
    table.say(b"a", wire.Act(0, Action("d", 0, 100)))
    return table


def test_lockstep_waits_for_every_node():
    table = both()
    table.wait(4)
    assert table.medium.slot == 0
    table.say(b"b", wire.Act(0, Action("d", 1, 7)))
    table.wait()
    assert (table.medium.slot, table.seen(b"b").acks) == (7, 7)


def test_a_hung_node_is_dropped_after_the_timeout_and_may_come_back():
    table = both()
    table.say(b"b", wire.Act(0, Action("d", 1, 7)))
    table.wait(4.9)
    assert table.medium.slot == 7
    table.say(b"c", wire.Hello(1, 2))
    assert "already connected" in table.mail[b"c"][-1].reason
    table.scheduler.tick(5.3)
    assert table.mail[b"b"][-1].fatal
    assert table.medium.slot == 100


def test_a_node_that_said_goodbye_enters_again_at_the_current_slot():
    table = both()
    table.say(b"b", wire.Act(0, Action("d", 1, 7)))
    table.wait()
    table.say(b"b", wire.Bye())
    table.say(b"c", wire.Hello(1, 2))
    assert table.mail[b"c"] == [wire.Welcome("run"), Enter(7)]


def test_a_node_that_never_comes_is_waited_for_only_so_long():
    table = Table()
    table.say(b"a", wire.Act(0, Action("d", 0, 100)))
    table.wait(9.9)
    assert table.medium.slot == 0
    table.wait(1)
    assert table.scheduler.finished
    assert table.events[-1] == Dropped(0, 1, "it never connected")


def test_an_emulator_with_no_node_left_gives_up():
    table = Table()
    table.say(b"a", wire.Bye())
    with pytest.raises(RunError, match="no node is connected"):
        table.wait(20)


def test_in_real_time_a_late_action_is_silence_and_is_logged_as_late():
    table = both(slot_s=0.01)
    table.say(b"b", wire.Act(0, Action("d", 1, 2)))
    table.wait(0.045)  # slots 0 to 4 go by
    table.say(b"b", wire.Act(2, Action("d", 0, 50)))
    assert (table.seen(b"b").slots, table.seen(b"b").missed) == (2, 3)
    table.say(b"b", wire.Act(5, Action("d", 1, 95)))
    table.wait(0.9)
    assert table.medium.slot == 95
    table.wait(0.1)
    assert table.seen(b"a").acks == 100


def test_a_node_keeps_its_channel_through_the_slots_that_it_is_late_for():
    table = both(slot_s=0.01)
    table.say(b"b", wire.Act(0, Action("d", 1, 2)))
    table.wait(0.045)
    table.say(b"b", wire.Act(2, Action("d", 0, 50)))
    records = b"".join(mail.records for mail in table.mail[b"b"] if isinstance(mail, Report))
    assert [HEAD.unpack_from(records, at)[-1] for at in range(0, 40, 8)] == [1] * 5


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (wire.Hello(0, 2), "duplicate hello"),
        (wire.Act(0, Action("d", 1)), "duplicate action"),
    ],
)
def test_a_duplicate_is_refused_and_the_first_stands(message, reason):
    table = both()
    table.say(b"a", message)
    assert reason in table.mail[b"a"][-1].reason
    table.say(b"b", wire.Act(0, Action("d", 1, 100)))
    table.wait()
    assert table.seen(b"a").acks == 100


actions = st.builds(
    Action,
    st.text("ds-x", max_size=3),
    *[st.integers(-(2**63), 2**63 - 1) | st.integers(-1, 2)] * 4,
)
requests = st.builds(wire.Act, st.integers(-1, 2), actions).map(wire.encode)


@given(st.lists(requests | st.binary().map(lambda x: b"\x01" + x) | st.binary(), max_size=10))
def test_no_message_from_one_node_stops_the_run(frames):
    table = both()
    for frame in frames:
        table.scheduler.handle(b"b", [frame], 0)
        table.wait()
    table.wait(6)
    assert table.seen(b"a").slots == 100
