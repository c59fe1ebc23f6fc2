"""Each node's luck is its own."""

import numpy as np

from sdr_node import Action

from tests.support.play import Script, make_world, play

SLOTS = 4000


def greatest_correlation(rows):
    return np.abs(np.corrcoef(rows) - np.eye(len(rows))).max()


def test_rewards_are_independent_between_nodes():
    run = play(
        make_world(np.full((4, 4), 0.5), SLOTS), lambda node, slot: Script(Action("d", node, SLOTS))
    )
    assert greatest_correlation(run.ack) < 5 / SLOTS**0.5


def test_sensing_errors_are_independent_between_nodes_and_channels_and_of_rewards():
    world = make_world(np.full((3, 5), 0.5), SLOTS, miss=0.5, false_alarm=0.5)
    run = play(world, lambda node, slot: Script(Action("d", node, SLOTS)))
    bits = [run.sensed[node, :, 0] >> k & 1 for node in range(3) for k in range(5) if k != node]
    assert greatest_correlation([*bits, *run.ack]) < 5 / SLOTS**0.5
