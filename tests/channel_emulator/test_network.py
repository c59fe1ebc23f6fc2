"""The medium's rules on a network, against a statement of them that shares no code with it."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from channel_emulator.world import Topology
from sdr_node import Action
from sdr_node.outsiders.kinds import Rogue
from sdr_node.seeds import SeedUse, generator

from tests.support.play import Script, make_world, play

SLOTS = 24


@given(st.integers(1, 7), st.sampled_from([1, 2, 3, 11]), st.integers(0, 10**6), st.booleans())
def test_every_ack_and_sensed_bit_of_a_random_network_follows_the_rules(
    nodes, channels, seed, faulty
):
    rng = np.random.default_rng(seed)
    hears, harms = (rng.random((2, nodes, nodes)) < rng.random()) & ~np.eye(nodes, dtype=bool)
    means, kinds = rng.random((nodes, channels)), rng.choice(list("dds-"), (nodes, SLOTS))
    where = rng.choice([0, channels // 2, channels - 1], (nodes, SLOTS))
    joins = rng.choice([0, 0, 5], nodes).tolist()
    miss, false_alarm = (0.2, 0.1) if faulty else (0, 0)
    world = make_world(
        means,
        SLOTS,
        seed,
        {node: [(join, SLOTS)] for node, join in enumerate(joins)},
        network=Topology(hears.astype(int).tolist(), harms.astype(int).tolist()),
        rogues=[Rogue(0, 20, SLOTS, 1, 0)],
        miss=miss,
        false_alarm=false_alarm,
    )

    def start(node, slot):
        return Script(Action("".join(kinds[node, slot:]), where[node, slot:].tolist(), held=-1))

    run = play(world, start)
    sensed = np.unpackbits(run.sensed, axis=2, count=channels, bitorder="little")
    for me in range(nodes):
        luck = generator(seed, SeedUse.REWARDS, me).random(SLOTS)
        noise = generator(seed, SeedUse.SENSING, me).random((SLOTS, channels))
        for t in range(joins[me], SLOTS):
            on_air = {j: where[j, t] for j in range(nodes) if kinds[j, t] != "-" and t >= joins[j]}
            jammed, mine = {0} if t >= 20 else set(), on_air.get(me)
            spoiled = jammed | {k for j, k in on_air.items() if harms[me, j]}
            earns = kinds[me, t] == "d" and mine not in spoiled and luck[t] < means[me, mine]
            assert run.ack[me, t] == earns
            audible = jammed | {k for j, k in on_air.items() if hears[me, j]}
            for k in range(channels):
                reads = noise[t, k] >= miss if k in audible else noise[t, k] < false_alarm
                assert sensed[me, t, k] == (reads or k == mine)


def test_a_pair_is_hidden_if_either_harms_and_either_is_deaf():
    hears = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    harms = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 0]]
    assert Topology(hears, harms).hidden_pairs() == [[0, 3], [1, 2]]
