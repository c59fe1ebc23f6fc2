import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from channel_emulator.world import Topology
from csm_lab.analysis import optimum
from csm_lab.analysis.configuration import Instance
from csm_lab.analysis.metrics import Metrics
from sdr_node import Action

from tests.support.play import Script, make_world, play


def random_network(nodes, channels, seed, density=None):
    rng = np.random.default_rng(seed)
    harms = (rng.random((nodes, nodes)) < (density or rng.random())) & ~np.eye(nodes, dtype=bool)
    return rng.random((nodes, channels)).round(rng.choice([1, 6])), harms


def harmed(held, harms, node):
    return held[node] >= 0 and any(harms[node, j] and k == held[node] for j, k in enumerate(held))


@given(st.integers(1, 5), st.integers(1, 3), st.integers(0, 10**6))
def test_optimum_value_stability_and_potential_agree_with_brute_force(nodes, channels, seed):
    means, harms = random_network(nodes, channels, seed)
    every = list(itertools.product(range(-1, channels), repeat=nodes))
    fit = {held for held in every if not any(harmed(held, harms, n) for n in range(nodes))}

    def worth(held, node):
        return -1 if held[node] < 0 or harmed(held, harms, node) else means[node, held[node]]

    def would_change(held):
        for a, k in itertools.product(range(nodes), range(channels)):
            if (*held[:a], k, *held[a + 1 :]) in fit and means[a, k] > worth(held, a):
                return True
        for a, b in itertools.permutations(range(nodes), 2):
            after = tuple(held[{a: b, b: a}.get(n, n)] for n in range(nodes))
            gains = worth(after, a) > worth(held, a) and worth(after, b) >= worth(held, b)
            if after in fit and gains:
                return True
        return False

    instance, table = Instance(means, list(range(nodes)), harms), np.array(every, np.int16)
    values = {held: sum(max(0, worth(held, n)) for n in range(nodes)) for held in every}
    best = tuple(instance.assignment.get(node, -1) for node in range(nodes))
    assert instance.best.exact
    assert best in fit
    assert instance.optimum == pytest.approx(max(values[held] for held in fit), abs=1e-5)
    assert instance.optimum == pytest.approx(values[best])
    assert instance.value(table) == pytest.approx(list(values.values()))
    assert instance.stable(table).tolist() == [h in fit and not would_change(h) for h in every]
    assert instance.potentials(table).tolist() == [
        [(means[n] > worth(held, n)).sum() for n in range(nodes)] for held in every
    ]


@pytest.mark.parametrize("limit", ["_MOST_FRACTIONS", "_MOST_VARIABLES"])
def test_a_case_too_large_gets_a_true_bound_and_a_feasible_assignment(monkeypatch, limit):
    means, harms = random_network(24, 3, 1, 0.2)
    conflicts = harms | harms.T
    solved = optimum._connected(means, conflicts, 1)
    monkeypatch.setattr(optimum, limit, 0)
    bounded = optimum._connected(means, conflicts, 1)
    assert (solved.exact, bounded.exact) == (True, False)
    assert solved.value < bounded.value < 1.5 * solved.value
    assert not any(harmed(bounded.channels, harms, node) for node in range(24))


def test_only_sharing_that_harms_is_counted_and_a_starved_node_shows():
    harms = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
    world = make_world(np.ones((4, 2)), 1000, network=Topology(harms, harms))
    scripts = [Script(Action("d", 1, 400), Action("d", 0, 600))]
    scripts += [Script(Action("d", 0, 1000)) for _ in range(3)]
    metrics = Metrics(4, 1000, world)
    metrics.add(play(world, lambda node, slot: scripts[node]))
    figures = asdict(metrics.figures())
    assert figures["throughput"] == 0.85
    assert figures["final_value"] == 0.75
    assert figures["shared_share"] == pytest.approx(600 / 900)
    assert figures["collided_share"] == pytest.approx(600 / 3600)
    assert figures["least_share"] == pytest.approx(400 / 850)
    assert [spell.nodes for spell in metrics.contention.spells.channels()] == [[0, 1]]


def test_least_share_goes_by_the_time_that_a_node_was_present():
    world = make_world(np.ones((2, 2)), 100, stays={1: [(90, 100)]})
    scripts = Script(Action("d", 0, 100)), Script(Action("d-", 1, 10))
    metrics = Metrics(2, 100, world)
    metrics.add(play(world, lambda node, slot: scripts[node]))
    assert metrics.figures().least_share == pytest.approx(0.5 / 0.75)
