from random import Random

import numpy as np
import pytest

from csm_lab.analysis.configuration import Instance
from csm_lab.inputs.scenario import load_scenario
from sdr_node.errors import InputError
from sdr_node.policies.rivals.m_etc_elim import MEtcElim

from tests.support.play import make_world, play, play_with_pause

#: Greed fails here: node 0 must leave its best channel to node 1.
MEANS = [[0.9, 0.8, 0.0, 0.1], [1.0, 0.1, 0.1, 0.0], [0.2, 0.1, 0.0, 0.9]]


def nodes_of(world):
    return [
        MEtcElim(world.channels, Random(f"{world.seed}/{node}"), world.slots)
        for node in range(world.nodes)
    ]


@pytest.mark.parametrize(("channels", "nodes"), [(1, 1), (2, 2), (6, 1), (6, 4), (9, 9)])
@pytest.mark.parametrize("seed", range(3))
def test_the_nodes_find_their_number_and_a_rank_each(channels, nodes, seed):
    world = make_world(np.zeros((nodes, channels)), 400, seed)
    policies = nodes_of(world)
    play(world, lambda node, slot: policies[node])
    assert sorted((each.rank, each.nodes) for each in policies) == [
        (rank, nodes) for rank in range(nodes)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_they_commit_to_the_best_matching_and_never_collide_again(seed):
    run = play(make_world(MEANS, 20_000, seed), "m-etc-elim", horizon=20_000)
    assert (run.channel[:, -5000:].T == [1, 0, 3]).all()


def test_between_equal_matchings_they_go_on_exploring_and_collide_only_to_talk():
    run = play(make_world([[0.9, 0.9, 0.1]] * 2, 30_000), "m-etc-elim", horizon=30_000)
    assert set(run.channel[0, 15_000:]) == {0, 1}
    assert 0 < run.met_another()[:, 15_000:].mean() < 0.01


def test_a_node_that_misses_slots_of_exploration_stays_in_step():
    world = make_world(MEANS, 20_000)
    run = play_with_pause(world, nodes_of(world), 1, range(70, 140))
    assert (run.channel[1, 130:140] == -1).all()
    assert (run.channel[:, -5000:].T == [1, 0, 3]).all()


def test_followers_whose_leader_has_left_stay_apart_and_earn():
    world = make_world(MEANS, 3000)
    policies = nodes_of(world)
    play(world, lambda node, slot: policies[node])
    leader = [each.rank for each in policies].index(0)
    policies = nodes_of(world)
    world = make_world(MEANS, 3000, stays={leader: [(0, 100)]})
    last = np.delete(play(world, lambda node, slot: policies[node]).channel, leader, 0)[:, 500:]
    assert (np.sort(last.T) == [1, 2]).all()


@pytest.mark.parametrize(("channels", "nodes", "published"), [(5, 5, 0.938), (10, 7, 0.898)])
@pytest.mark.slow
def test_it_earns_about_what_a_public_implementation_does(channels, nodes, published):
    shares = []
    for seed in range(4):
        world = load_scenario({"channels": channels, "nodes": nodes, "slots": 200_000}, seed).world
        run = play(world, "m-etc-elim", horizon=world.slots)
        shares.append(run.ack.sum() / world.slots / Instance.at(world, 0).optimum)
    assert np.mean(shares) == pytest.approx(published, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"nodes": 4}, "needs a channel for each"),
        ({"presence": [{"node": 1, "join": 5}]}, "takes no arrivals"),
        ({"network": {"hears": [[1, 0], [0, 1]]}}, "every node to hear every other"),
        ({"policy_options": {"first_epoch": 0}}, "first_epoch must be"),
    ],
)
def test_it_refuses_what_it_cannot_play(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario({"channels": 3, "nodes": 2, "slots": 99, "policy": "m-etc-elim"} | keys)
