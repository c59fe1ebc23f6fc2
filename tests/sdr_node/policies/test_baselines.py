from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csm_lab.analysis.configuration import Instance
from csm_lab.engines.side_information import with_side_information
from sdr_node.policies.ducb4 import Ducb4
from sdr_node.policies.statistics import Statistics
from sdr_node.policy_loader import BUILT_IN, PolicySpec
from sdr_node.slots import DATA

from tests.support.play import make_world, play


def knowing(means, rank, bits):
    policy = Ducb4(means.shape[1], Random(), bits, 0.01, len(means), rank, play_factor=0)
    for channel, mean in enumerate(means[rank]):
        policy.statistics.add(channel, 10**9, int(mean * 10**9))
    return policy


@pytest.mark.slow
@given(st.integers(1, 6), st.integers(0, 3), st.sampled_from([32, 64]), st.integers(0, 99))
def test_the_auction_ends_within_its_slack_of_the_best_match(nodes, spare, bits, seed):
    means = np.random.default_rng(seed).random((nodes, nodes + spare))
    world = make_world(means, 30_000)
    run = play(world, lambda node, slot: knowing(means, node, bits))
    first = nodes + spare + np.argmax(run.kind[0, nodes + spare :] == DATA)
    setting = Instance.at(world, 0)
    assert setting.value(run.held[:, [first]].T)[0] >= setting.optimum - 0.0101
    assert not run.met_another().any()


@pytest.mark.parametrize("bits", [32, 64])
def test_each_bid_costs_a_slot_a_bit_and_a_lasting_match_doubles_the_wait(bits):
    means = np.eye(2)
    run = play(make_world(means, 2 + 8 * bits + 15), lambda node, slot: knowing(means, node, bits))
    spent = "".join("d" if kind == DATA else "-" for kind in run.kind[0])
    assert spent == "dd" + "".join("-" * 2 * bits + "d" * plays for plays in (1, 2, 4, 8))


@pytest.mark.slow
def test_the_oracle_reaches_the_optimum_through_arrivals_and_crowding(run_scenario):
    presence = [{"node": 1, "join": 100}, {"node": 2, "join": 200, "leave": 300}]
    means = [[1, 1], [1, 0], [0, 1]]
    keys = {"channels": 2, "nodes": 3, "slots": 400, "means": means, "presence": presence}
    assert run_scenario(policy="oracle", **keys).summary["throughput"] == 1


def test_cfl_alone_never_moves_or_collides():
    run = play(make_world(np.full((5, 5), 0.5), 3000), "cfl")
    assert sorted(run.held[:, -1]) == [0, 1, 2, 3, 4]
    assert (run.channel[:, 1000:] == run.held[:, -1:]).all()


def test_selfish_ucb_finds_the_best_channel_when_alone_and_collides_when_not():
    assert (play(make_world([[0.2, 0.9, 0.4]], 2000), "selfish-ucb").channel == 1).mean() > 0.9
    assert play(make_world([[0.1, 0.9]] * 2, 200), "selfish-ucb").met_another().any()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_policy_is_handed_nothing_unless_its_results_say_so(name):
    told = any(
        spec.options
        for spec in with_side_information([PolicySpec(name)] * 2, make_world(np.eye(2), 9))
    )
    assert told == bool(set(PolicySpec(name).told()) - {"collisions"})
    assert not (told and name.startswith(("csm-", "d-csm-", "selfish-")))


@pytest.mark.slow
def test_ducb4_runs_alike_as_processes(run_scenario):
    keys = {"channels": 3, "nodes": 3, "slots": 6000, "policy": "ducb4"}
    assert run_scenario(**keys).table() == run_scenario(engine="local", **keys).table()


@pytest.mark.parametrize(("name", "least"), [("ducb4", 0.85), ("ducb4-long", 0.75)])
@pytest.mark.slow
def test_on_its_defaults_ducb4_is_no_straw_man(run_scenario, name, least):
    keys = {"channels": 10, "nodes": 7, "slots": 200_000, "policy": name}
    assert run_scenario(engine="local", **keys).summary["throughput"] > least


def test_with_long_plays_ducb4_spends_most_of_its_time_on_data():
    world = make_world([[0.9, 0.1, 0.5], [0.8, 0.7, 0.1]], 30_000)
    options = {"nodes": 2, "bid_step": 0.02, "play_factor": 3}
    run = play(world, lambda node, slot: Ducb4(3, Random(), rank=node, **options))
    assert np.argmax(run.kind[0] != DATA) == 3 * 400  # the opening tour
    assert (run.kind == DATA).mean() > 0.9
    assert run.held[:, -1].tolist() == [0, 1]


@given(st.integers(0, 99), st.lists(st.integers(0, 2), min_size=1, max_size=6))
def test_the_best_index_draws_just_what_a_choice_among_the_ties_would(seed, counts):
    statistics, ours, theirs = Statistics(len(counts)), Random(seed), Random(seed)
    for channel, count in enumerate(counts):
        statistics.add(channel, count, count // 2)
    indices = [statistics.ucb(channel, 2.0) for channel in range(len(counts))]
    expected = theirs.choice([k for k, index in enumerate(indices) if index == max(indices)])
    assert (statistics.best_ucb(2.0, ours), ours.random()) == (expected, theirs.random())
