import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from csm_lab.analysis.configuration import Instance
from csm_lab.analysis.counting import count_stable


@given(st.integers(1, 6), st.integers(0, 5), st.sampled_from([2, 4, 1000]), st.integers(0, 99))
def test_the_count_is_that_of_trying_every_configuration(channels, spare, levels, seed):
    nodes = max(1, channels - spare)
    means = np.random.default_rng(seed).integers(0, levels, (nodes, channels)) / levels
    every = np.array(list(itertools.permutations(range(channels), nodes)), np.int16)
    assert count_stable(means) == Instance(means, list(range(nodes))).stable(every).sum()


def test_with_equal_rankings_every_order_is_stable_and_too_many_are_not_counted():
    assert count_stable(np.tile(np.linspace(0, 1, 7), (7, 1))) == 5040
    assert count_stable(np.tile(np.linspace(0, 1, 20), (20, 1)), most_steps=10_000) is None
