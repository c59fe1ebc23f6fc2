"""A channel under a primary user is worth its mean, times the share of time that it is idle."""

import pytest

BUSY = {"channel": 0, "busy_slots": 90, "idle_slots": 10}
KEYS = {"channels": 2, "nodes": 1, "slots": 20_000, "means": [0.9, 0.8], "engine": "local"}


def test_the_oracle_leaves_a_channel_that_is_mostly_busy(run_scenario):
    summary = run_scenario(**KEYS, policy="oracle", primary_users=[BUSY]).summary
    assert (summary["per_node"][0]["channel"], summary["final_value"]) == (1, 1)
    assert summary["regret"] + summary["acks"] == pytest.approx(0.8 * 20_000)
    assert summary["throughput"] == pytest.approx(1, abs=0.02)


def test_two_users_of_one_channel_are_idle_independently(run_scenario):
    users = [{"channel": 0, "busy_slots": 2, "idle_slots": 2}] * 2
    keys = KEYS | {"channels": 1, "means": [0.8]}
    summary = run_scenario(**keys, policy="oracle", primary_users=users).summary
    assert summary["regret"] + summary["acks"] == pytest.approx(0.8 / 4 * 20_000)
    assert summary["throughput"] == pytest.approx(1, abs=0.05)
