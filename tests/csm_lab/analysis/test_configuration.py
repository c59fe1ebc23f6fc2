import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csm_lab.analysis.configuration import Instance


def setting(means):
    return Instance(np.array(means, float), list(range(len(means))))


def from_rankings(*rankings):
    """The paper's tables list each user's channels, counted from 1, best first."""
    return setting([[1 - ranking.index(k + 1) / 10 for k in range(4)] for ranking in rankings])


def test_the_papers_first_example_has_potentials_3_1_0():
    users = from_rankings([1, 2, 4, 3], [2, 1, 3, 4], [4, 1, 2, 3])
    assert users.potentials(np.array([[2, 0, 3]])).tolist() == [[3, 1, 0]]


def test_the_papers_equal_rankings_have_potentials_0_1_2_3_and_are_stable():
    users, held = from_rankings(*[[1, 2, 3, 4]] * 4), np.array([[0, 1, 2, 3]])
    assert users.potentials(held).tolist() == [[0, 1, 2, 3]]
    assert users.stable(held).all()


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 999))
def test_every_configuration_is_judged_as_the_definitions_say(nodes, channels, seed):
    means = np.random.default_rng(seed).choice([0, 0.3, 0.5, 1], (nodes, channels))
    every = list(itertools.product(range(-1, channels), repeat=nodes))

    def mean(node, channel):
        return means[node, channel] if channel >= 0 else -1

    def value(held):
        return sum(means[n, k] for n, k in enumerate(held) if k >= 0 and held.count(k) == 1)

    def stable(held):
        shared = any(k >= 0 and held.count(k) > 1 for k in held)
        swap = any(
            mean(a, held[a]) < mean(a, held[b]) and mean(b, held[b]) <= mean(b, held[a])
            for a, b in itertools.permutations(range(nodes), 2)
        )
        free = set(range(channels)) - set(held)
        move = any(mean(n, k) > mean(n, held[n]) for n in range(nodes) for k in free)
        return not (shared or swap or move)

    judged = setting(means)
    assert judged.value(np.array(every)) == pytest.approx([value(held) for held in every])
    assert judged.stable(np.array(every)).tolist() == [stable(held) for held in every]
    assert judged.optimum == pytest.approx(max(map(value, every)))
