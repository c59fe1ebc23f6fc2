import numpy as np
import pytest

from sdr_node import Action
from sdr_node.errors import RunError

from tests.support.play import Script, make_world, play


def scripted(world, *scripts):
    return play(world, lambda node, slot: scripts[node])


def test_data_alone_is_acknowledged_at_the_mean_of_its_node_and_channel():
    world = make_world([[0.3, 0.0], [1.0, 0.8]], 20_000)
    run = scripted(world, Script(Action("d", 0, 20_000)), Script(Action("d", 1, 20_000)))
    assert run.ack.mean(axis=1) == pytest.approx([0.3, 0.8], abs=0.012)


def test_all_who_collide_earn_nothing_and_a_signal_never_earns():
    scripts = Script(Action("ddds", 0)), Script(Action("ds--", 0))
    run = scripted(make_world(np.ones((2, 2)), 4), *scripts)
    assert run.ack.tolist() == [[False, False, True, False], [False] * 4]


def test_sensing_shows_the_busy_channels_but_not_how_many_send():
    listener = Script(Action("--"))
    senders = Script(Action("ds", 9)), Script(Action("-s", 9)), Script(Action("s-", 299))
    scripted(make_world(np.ones((4, 300)), 3), listener, *senders)
    assert [listener.seen[0].sensed(index) for index in (0, 1)] == [1 << 9 | 1 << 299, 1 << 9]


def test_misses_and_false_alarms_come_at_their_rates_and_apart_for_each_node():
    world = make_world(np.ones((3, 2)), 20_000, miss=0.2, false_alarm=0.05)
    run = scripted(world, Script(Action("d", 0, 20_000)), Script(), Script())
    busy, idle = run.sensed[:, :, 0] & 1, run.sensed[:, :, 0] >> 1
    assert busy.mean(axis=1) == pytest.approx([1, 0.8, 0.8], abs=0.01)
    assert idle.mean(axis=1) == pytest.approx([0.05] * 3, abs=0.006)
    assert (busy[1] & busy[2]).mean() == pytest.approx(0.64, abs=0.012)


def test_how_slots_are_grouped_into_actions_changes_nothing():
    world = make_world([[0.5, 0.5]], 9000, miss=0.1, false_alarm=0.1)
    whole = scripted(world, Script(Action("d-", 1, 9000)))
    single = scripted(world, Script(*[Action("d", 1), Action("-", 1)] * 4500))
    assert (whole.ack == single.ack).all()
    assert (whole.sensed == single.sensed).all()


def test_an_action_ends_when_it_hears_the_channel_it_waits_for():
    waiter = Script(Action("-d", 0, 10, until=0))
    scripted(make_world(np.ones((2, 2)), 12), waiter, Script(Action("-s--s", 0)))
    assert (waiter.seen[0].slots, waiter.seen[0].samples, waiter.seen[0].acks) == (5, 2, 1)


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (Action("d", 2), "channel must be a whole number from 0 to 1"),
        (Action("d"), "channel must be"),
        (Action("d", 0.0), "channel must be"),
        (Action("x", 0), "only d, s and -"),
        (Action("", 0), "pattern must have"),
        (Action("d", 0, 0), "slots must be"),
        (Action("d", 0, held=7), "held must be"),
        (Action("-", until=-1), "until must be"),
        ("data", "must return an Action"),
    ],
)
def test_an_impossible_action_is_named_with_its_node(action, complaint):
    with pytest.raises(RunError, match=f"node 0: slot 0: .*{complaint}"):
        scripted(make_world([[1, 1]], 5), Script(action))
