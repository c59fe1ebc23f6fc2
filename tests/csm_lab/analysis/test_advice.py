import numpy as np
import pytest

from csm_lab.analysis.advice import ON_RADIOS, TOLERANCES, sensing_warnings, unseated_warning
from csm_lab.analysis.grading import SensingGrade
from sdr_node.policy_loader import BUILT_IN, PolicySpec


def on_radios(shares, policies, slots=1000, unheard=0):
    """Seven nodes read each channel in that many idle slots."""
    grade = SensingGrade(len(shares), None)
    grade.idle_slots += slots
    grade.idle += 7 * grade.idle_slots
    grade.unexplained += np.rint(grade.idle * shares).astype(int)
    grade.audible, grade.unheard = 1000, unheard
    return [each.text for each in sensing_warnings(grade, map(PolicySpec, policies), ON_RADIOS)]


def test_every_built_in_policy_has_its_tolerance():
    assert TOLERANCES.keys() == BUILT_IN.keys()


@pytest.mark.parametrize("policy", ["csm-mab", "csm-field", "oracle"])
def test_busy_channels_are_named_whatever_the_policy(policy):
    (warning,) = on_radios([0.1, 0, 0.3, 0.2], [policy])
    assert warning.startswith("Channels 0, 2 and 3 read busy in 20% of")


def test_channels_that_are_all_alike_are_not_named_and_matter_only_to_a_policy_that_senses():
    shares = [0.35, 0.45, 0.4, 0.4]
    (warning,) = on_radios(shares, ["oracle", "csm-field", "csm-plus"])
    assert warning.startswith("40% of the readings of idle channels were busy, and csm-plus stands")
    assert "csm-mab selftest" in warning
    assert on_radios(shares, ["oracle", "selfish-ucb"]) == []


def test_a_bad_channel_is_told_from_a_bad_band():
    named, others = on_radios([0.1, 0.1, 0.9, 0.1], ["csm-plus"])
    assert named.startswith("Channel 2 read busy in 90%")
    assert others.startswith("10% of the readings of the other idle channels")


def test_a_few_stray_readings_name_no_channel():
    assert on_radios([0, 0.03, 0, 0.005], ["csm-plus"], slots=[1000, 100, 1000, 10_000]) == []


def test_busy_channels_are_named_where_nodes_fill_all_the_others():
    (warning,) = on_radios([0, 0.2, 0, 0.2], ["oracle"], slots=[0, 1000, 0, 1000])
    assert warning.startswith("Channels 1 and 3 read busy")


def test_a_users_policy_is_taken_to_stand_little():
    assert on_radios([0], ["csm-plus"], unheard=10) == on_radios([0], ["my:Own"], unheard=5) == []
    (warning,) = on_radios([0], ["csm-plus", "my:Own"], unheard=10)
    assert warning.startswith("1% of the readings of another node's burst were idle, and over 0.5%")


def test_only_as_many_nodes_as_lack_room_may_go_without_a_channel():
    assert unseated_warning([], -3) is unseated_warning([1, 4], 2) is None
    assert unseated_warning([1, 4], 1).startswith("Nodes 1 and 4 never held a channel")
