"""dUCB4's opening tour, and what it does when it loses a bid. test_baselines.py has its auction."""

from random import Random

import numpy as np
import pytest

from csm_lab.analysis.configuration import Instance
from csm_lab.analysis.startup import startup_warning
from sdr_node.policies.ducb4 import Ducb4
from sdr_node.policy_loader import PolicySpec
from sdr_node.slots import DATA

from tests.support.play import make_world, play, play_with_pause

#: The best match is not the one of the ranks, which a node falls back on.
MEANS, BEST = [[0.1, 0.9, 0.1, 0.1], [0.1, 0.1, 0.1, 0.9], [0.9, 0.1, 0.1, 0.1]], [1, 3, 0]
FIRST_AUCTION = 4 * 400


def nodes(channels=4, count=3):
    return [Ducb4(channels, Random(), nodes=count, rank=rank) for rank in range(count)]


def play_nodes(world):
    policies = nodes(world.channels, world.nodes)
    return play(world, lambda node, slot: policies[node])


@pytest.mark.slow
def test_with_25_nodes_it_auctions_early_and_earns_most_of_the_optimum():
    world = make_world(np.random.default_rng(0).random((25, 25)), 60_000)
    run = play_nodes(world)
    assert np.argmax(run.kind[0] != DATA) == 25 * 400
    assert run.ack.sum() / world.slots > 0.8 * Instance.at(world, 0).optimum


@pytest.mark.parametrize("faults", [{"miss": 0.2}, {"false_alarm": 0.05}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_match_through_sensing_errors(faults, seed):
    assert play_nodes(make_world(MEANS, 20_000, seed, **faults)).held[:, -1].tolist() == BEST


def test_when_no_bid_is_ever_heard_the_nodes_send_on_separate_channels():
    run = play_nodes(make_world(MEANS, 10_000, miss=1))
    assert run.held[:, -1].tolist() == [0, 1, 2]
    assert (run.kind == DATA).mean() > 0.9


def test_after_a_departure_the_others_keep_their_channels():
    run = play_nodes(make_world(MEANS, 20_000, stays={1: [(0, 3000)]}))
    assert run.held[[0, 2], -1].tolist() == [1, 0]
    assert (run.kind[[0, 2], 3000:] == DATA).mean() > 0.9


@pytest.mark.parametrize("node", range(3))
@pytest.mark.parametrize("first", [400, FIRST_AUCTION, FIRST_AUCTION + 32, FIRST_AUCTION + 64])
def test_after_missed_slots_all_come_back_to_one_auction(node, first):
    run = play_with_pause(make_world(MEANS, 12_000), nodes(), node, range(first, first + 450))
    assert run.channel[node, first + 449] == -1
    assert run.held[:, -1].tolist() == BEST
    sends = run.kind[:, 6000:] == DATA
    assert (sends == sends[0]).all()
    assert not sends.all()


def test_a_log_of_revision_1_keeps_its_long_tour_and_its_way_of_reading_bids():
    specs = [PolicySpec("ducb4", {"nodes": 3, "rank": rank}, revision=1) for rank in range(3)]
    world = make_world(MEANS, 9000, false_alarm=0.2)
    run = play(world, lambda node, slot: specs[node].starter(4, 0)(slot))
    assert run.ack.sum(axis=1).tolist() == [5052, 4882, 5067]  # as ad3099b played it
    assert "which takes 4,608" in startup_warning(specs, 4, 9)
