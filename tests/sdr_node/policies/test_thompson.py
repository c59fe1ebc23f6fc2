from random import Random

import numpy as np
import pytest
from scipy import stats

from sdr_node import Observation
from sdr_node.policies.posterior import Posterior
from sdr_node.policies.thompson import SelfishThompson
from sdr_node.slots import DATA, HEAD, LISTEN, Status

from tests.support.play import make_world, play


@pytest.mark.parametrize(("successes", "failures"), [(0, 0), (3, 0), (0.4, 7.5), (9000, 1000)])
def test_draws_follow_the_beta_distribution(successes, failures):
    posterior = Posterior(1, Random(0))
    posterior.successes[0], posterior.failures[0] = float(successes), float(failures)
    draws = [posterior.draw(0) for _ in range(20_000)]
    assert stats.kstest(draws, stats.beta(successes + 1, failures + 1).cdf).pvalue > 0.001


@pytest.mark.parametrize("train", [1, 16])
def test_nodes_find_channels_of_their_own(train):
    means = [[0.9, 0.5, 0.3, 0.1], [0.5, 0.9, 0.3, 0.1], [0.1, 0.3, 0.9, 0.5]]
    run = play(make_world(means, 8000), "selfish-thompson", decision_slots=train)
    assert len(set(run.channel[0, :16])) > 1
    assert run.ack[:, -2000:].mean() > 0.85


def test_with_a_memory_it_leaves_a_channel_that_has_gone_bad_sooner(run_scenario):
    keys = {
        "channels": 2,
        "nodes": 1,
        "slots": 21_000,
        "policy": "selfish-thompson",
        "means": [[0.9, 0.1]],
    }
    keys["changes"] = [{"slot": 20_000, "means": [[0, 0.1]]}]
    stubborn, forgetful = (
        np.mean(
            run_scenario(engine="local", policy_options=options, **keys)
            .table()["channel"]
            .to_numpy()[-500:]
        )
        for options in ({}, {"memory": 100})
    )
    assert stubborn < 0.1 < 0.6 < forgetful


def test_it_learns_from_the_good_slots_of_a_train_that_lost_some():
    policy = SelfishThompson(1, Random(0), decision_slots=3, memory=3)
    heads = [
        (DATA, 1, Status.OK, 0, 0),
        (LISTEN, 0, Status.OVERFLOW, -1, -1),
        (DATA, 0, Status.OK, 0, 0),
    ]
    for slot in 0, 3:
        policy.act(slot)
        policy.observe(
            Observation(slot, b"".join(HEAD.pack(*head) + b"\0" for head in heads), 8, 3)
        )
    assert (
        policy.posterior.successes == policy.posterior.failures == pytest.approx([1 + np.exp(-1)])
    )
