import itertools
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csm_lab
from csm_lab.analysis.chunk import sharing
from csm_lab.analysis.configuration import Instance
from sdr_node import Action, Observation, Policy
from sdr_node.policies import offers
from sdr_node.policies.csm_plus import CsmPlus
from sdr_node.policies.statistics import WindowedStatistics
from sdr_node.slots import DATA, HEAD, LISTEN, Status, record_bytes

from tests.support.play import make_world, play


class Afflicted(Policy):
    """csm-plus with a radio that, until slot `calm`, senses wrongly, stalls and restarts."""

    def __init__(self, channels, rng, calm, errors, stalls, restarts):
        self.channels, self.rng, self.calm = channels, rng, calm
        self.errors, self.stalls, self.restarts = errors, stalls, restarts
        self.inner = CsmPlus(channels, rng)

    def act(self, slot):
        faulty = slot < self.calm
        if faulty and self.rng.random() < self.restarts:
            self.inner = CsmPlus(self.channels, self.rng)
        self.action = self.inner.act(slot)
        self.stalled = faulty and self.rng.random() < self.stalls
        if self.stalled:
            return Action("-", slots=min(self.calm - slot, self.rng.choice([1, 3, 7, 9, 60])))
        return self.action

    def observe(self, seen):
        width, records = record_bytes(self.channels), b""
        for index in range(seen.slots):
            kind = (
                LISTEN
                if self.stalled
                else ord(self.action.pattern[index % len(self.action.pattern)])
            )
            bits = seen.sensed(index)
            if seen.slot + index < self.calm and self.rng.random() < self.errors:
                bits ^= self.rng.getrandbits(self.channels)
            head = HEAD.pack(kind, seen.acked(index), Status.LATE * self.stalled, -1, -1)
            records += head + bits.to_bytes(width - HEAD.size, "little")
        self.inner.observe(Observation(seen.slot, records, width))


@pytest.mark.slow
@given(
    st.integers(1, 10),
    st.integers(1, 12),
    st.sampled_from([[0], [1], [0, 1], np.linspace(0, 1, 101)]),
    st.sampled_from([60, 300, 1500]),
    st.tuples(
        st.sampled_from([0, 0.1, 0.9]), st.sampled_from([0, 0.05, 0.3]), st.sampled_from([0, 0.05])
    ),
    st.integers(0, 2**32),
)
def test_once_faults_stop_every_node_that_fits_gets_a_channel_of_its_own(
    channels, nodes, levels, calm, faults, seed
):
    rng, end = np.random.default_rng(seed), calm + 500 * channels
    joins = rng.choice([0, 0, 1, calm // 2, calm], nodes).tolist()  # several arrive at once
    stays = {node: [(join, end)] for node, join in enumerate(joins)}
    world = make_world(rng.choice(levels, (nodes, channels)), end, seed, stays)
    run = play(world, lambda node, _: Afflicted(channels, Random(f"{seed}/{node}"), calm, *faults))
    held = run.held[:, -1]
    assert len(set(held[held >= 0])) == (held >= 0).sum() == min(nodes, channels)


@pytest.mark.slow
@given(st.integers(1, 25), st.data(), st.integers(0, 2**32))
def test_with_perfect_sensing_no_channel_is_shared_and_no_data_collides(channels, data, seed):
    nodes = data.draw(st.integers(1, channels + 2))
    means = np.random.default_rng(seed).choice([0, 0.3, 0.5, 0.9, 1], (nodes, channels))
    run = play(make_world(means, 2000 + 120 * channels, seed), "csm-plus")
    assert not sharing(run.held.T).any()
    assert not (run.met_another() & (run.kind == DATA)).any()
    assert (run.held[:, -1] >= 0).sum() == min(nodes, channels)


def settled(channel, means, **options):
    policy = CsmPlus(len(means), Random(channel), survey=0, **options)
    policy.channel = channel
    for k, mean in enumerate(means):
        policy.statistics.add(k, 10**7, int(mean * 10**7))
    return policy


def after_a_while(means, start, **options):
    world = make_world(means, 1000)
    return play(world, lambda node, _: settled(start[node], means[node], **options))


def test_three_nodes_trade_in_a_ring_that_no_pair_would_start():
    means = [[0.5, 0.9, 0.0], [0.0, 0.5, 0.9], [0.9, 0.0, 0.5]]
    run = after_a_while(means, [0, 1, 2])
    assert run.held[:, -1].tolist() == [1, 2, 0]
    assert (run.kind == DATA).mean() > 0.96


@pytest.mark.parametrize(
    ("options", "held"),
    [
        ({}, [1, 0]),
        ({"trades": False}, [0, 1]),
        ({"least_gain": 0.25}, [0, 1]),
        ({"switching_cost": 100}, [0, 1]),
    ],
)
def test_a_small_loss_is_taken_for_a_larger_gain_unless_an_option_says_no(options, held):
    assert after_a_while([[0.4, 0.8], [0.6, 0.7]], [0, 1], **options).held[:, -1].tolist() == held


@pytest.mark.parametrize("seed", range(5))
def test_two_nodes_on_one_channel_find_out_and_one_stays(seed):
    def start(node, slot):
        policy = settled(0, [0.9, 0.1])
        policy.rng = Random(f"{seed}/{node}")
        return policy

    assert sorted(play(make_world([[0.9, 0.1]] * 2, 1000, seed), start).held[:, -1]) == [0, 1]


def test_one_false_sighting_of_a_co_tenant_moves_nobody():
    world = make_world([[0.9, 0.1]], 60_000, false_alarm=0.02)
    run = play(world, lambda node, slot: settled(0, [0.9, 0.1]))
    assert (run.kind == ord("s")).any()  # so it did have a sighting to confirm
    assert (run.held == 0).all()


def test_a_waiting_node_takes_the_channel_of_one_that_leaves():
    stays = {0: [(0, 3000)], 2: [(1000, 4000)]}
    run = play(make_world(np.full((3, 2), 0.5), 4000, stays=stays), "csm-plus")
    assert (run.kind[2, 1000:3000] == LISTEN).all()
    assert sorted(run.held[1:, 3300]) == [0, 1]


def test_any_offer_survives_any_one_wrong_slot_and_two_are_dropped():
    for level in range(len(offers._CSM_PLUS.gains)):
        pattern = offers.spell({1: level}, 3)
        trace = sum((letter == "d") << slot for slot, letter in enumerate(pattern))
        for slot in range(len(pattern)):
            assert offers.read(trace ^ 1 << slot, 3) == {1: level}
        for one, other in itertools.combinations(range(14, 28), 2):
            assert offers.read(trace ^ 1 << one ^ 1 << other, 3) == {}


def test_a_window_forgets():
    statistics = WindowedStatistics(2, 1600)
    for slot in range(0, 5000, 100):
        statistics.advance(slot)
        statistics.add(0, 100, 100 * (slot < 3000))
        statistics.add(1, 10 * (slot == 0), 0)
    assert (statistics.samples, statistics.rewards) == ([1700, 0], [0, 0])


def figures(run_scenario, **keys):
    keys = {"channels": 10, "nodes": 7, "slots": 60_000, "policy": "csm-plus"} | keys
    return run_scenario(engine="local", **keys).summary


@pytest.mark.parametrize("errors", [0, 0.01])
def test_it_comes_close_to_the_optimum_with_or_without_sensing_errors(run_scenario, errors):
    summary = figures(run_scenario, faults={"miss": errors, "false_alarm": errors})
    assert min(summary["throughput"], summary["final_value"]) > 0.975
    assert max(summary["shared_share"], summary["collided_share"]) < 0.01


@pytest.mark.slow
def test_with_a_window_it_follows_means_that_are_redrawn(run_scenario):
    keys = {"slots": 200_000, "changes": [{"slot": 100_000}]}
    assert figures(run_scenario, policy_options={"window": 50_000}, **keys)["final_value"] > 0.95
    assert figures(run_scenario, **keys)["final_value"] < 0.95


@pytest.mark.parametrize("control", [False, True])
@pytest.mark.parametrize("join", [0, 20_000])
@pytest.mark.slow
def test_it_leaves_a_rogue_its_channel(run_scenario, control, join):
    world = make_world(np.random.default_rng(0).random((7, 10)), 1)
    prized = Instance.at(world, 0).assignment[0]
    summary = figures(run_scenario, rogues=[{"channel": prized, "control": control, "join": join}])
    assert prized not in [node["channel"] for node in summary["per_node"]]
    assert summary["final_value"] > 0.98


@pytest.mark.parametrize(
    "options",
    [{"window": 5}, {"survey": 1.5}, {"trades": "no"}, {"thinning": -1}, {"survey": True}],
)
def test_a_senseless_option_is_refused(run_scenario, options):
    with pytest.raises(csm_lab.InputError, match=f"{next(iter(options))} must be"):
        figures(run_scenario, policy_options=options)
