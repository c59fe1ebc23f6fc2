import numpy as np
import pytest

from channel_emulator.world import Change
from csm_lab import InputError
from csm_lab.analysis.bursts import stretches
from csm_lab.inputs.scenario import load_scenario
from sdr_node import Action
from sdr_node.outsiders.kinds import PrimaryUser

from tests.support.play import Script, make_world, play


def steady(world, channel=0):
    return play(world, lambda node, slot: Script(Action("d", channel, world.slots)))


def test_means_step_and_drift():
    changes = [Change(1000, [[0.0]]), Change(5000, [[1.0]], over=10_000)]
    acks = steady(make_world([[1.0]], 16_000, changes=changes)).ack[0]
    assert (acks[:1000].all(), acks[1000:5000].any(), acks[15_000:].all()) == (True, False, True)
    assert acks[5000:15_000].reshape(5, -1).mean(axis=1) == pytest.approx(
        np.arange(0.1, 1, 0.2), abs=0.04
    )


def test_a_primary_user_comes_in_bursts_that_are_sensed_and_destroy_data():
    world = make_world([[1.0, 1.0]], 60_000, primary_users=[PrimaryUser(1, 20, 60)])
    busy = steady(world).sensed[0, :, 0] & 2 > 0
    assert (steady(world, channel=1).ack[0] == ~busy).all()
    assert busy.mean() == pytest.approx(0.25, abs=0.03)
    assert np.diff(stretches(busy)).mean() == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("policy", "control", "frame"),
    [("csm-mab", False, "..xxxx"), ("d-csm-mab", False, "...xxxx"), ("csm-mab", True, "xxxxxx")],
)
def test_a_rogue_spares_the_policys_control_slots_unless_told_not_to(policy, control, frame):
    keys = {"channels": 3, "nodes": 1, "slots": 60, "policy": policy}
    world = load_scenario(
        keys | {"rogues": [{"channel": 2, "control": control, "leave": 42}]}
    ).world
    heard = "".join(".x"[bits >> 2] for bits in steady(world).sensed[0, :, 0])
    assert heard == (frame * 7)[:42] + "." * 18


def test_the_optimum_follows_the_means_and_leaves_out_a_rogues_channel(run_scenario):
    keys = {"channels": 2, "nodes": 1, "slots": 400, "means": [[1, 0]], "policy": "oracle"}
    keys |= {"changes": [{"slot": 100, "means": [[0, 1]]}], "rogues": [{"channel": 1, "join": 300}]}
    summary = run_scenario(**keys).summary
    assert (summary["acks"], summary["throughput"]) == (300, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rogues": [{"channel": 2}]}, r"rogues\[0\].channel: channels are numbered 0 to 1"),
        ({"changes": [{"slot": 5, "over": 9}, {"slot": 10}]}, "must be from 14"),
        ({"changes": [{"slot": 5, "means": [[1]]}]}, r"changes\[0\].means\[0\]: has 1 means"),
        ({"primary_users": [{"channel": 0, "busy_slots": 0, "idle_slots": 1}]}, "busy_slots"),
    ],
)
def test_impossible_surroundings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"channels": 2, "nodes": 1, "slots": 99} | keys)
