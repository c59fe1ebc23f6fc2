"""The local engine against SMPyBandits' multi-player loop (Selfish with UCB), one core each.

`selfish-ucb` is the same algorithm, which decides in every slot. `csm-mab` decides far less often,
so its ratio says how long an experiment takes, and not which simulator is faster.

Usage: local_speed.py PYTHON, where PYTHON is that of an environment made with
    pip install SMPyBandits==0.9.7 numpy==1.23.5 scipy==1.10.1 matplotlib==3.7.5
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import csm_lab

POLICIES = ["selfish-ucb", "csm-mab"]
THEIRS = """
import sys, time
import numpy as np
from SMPyBandits.Arms import Bernoulli
from SMPyBandits.Environment import MAB
from SMPyBandits.Environment.CollisionModels import onlyUniqUserGetsReward
from SMPyBandits.Environment.EvaluatorMultiPlayers import delayed_play
from SMPyBandits.Policies import UCB
from SMPyBandits.PoliciesMultiPlayers import Selfish

channels, nodes, slots = map(int, sys.argv[1:])
arms = MAB({"arm_type": Bernoulli, "params": list(np.random.default_rng(0).random(channels))})
players = Selfish(nodes, channels, UCB).children
began = time.perf_counter()
delayed_play(arms, players, slots, onlyUniqUserGetsReward, seed=0, repeatId=1)
print(slots / (time.perf_counter() - began))
"""


def their_rate(channels, nodes):
    line = [sys.argv[1], "-c", THEIRS, str(channels), str(nodes), str(40_000 // nodes)]
    return float(subprocess.run(line, capture_output=True, check=True).stdout.split()[-1])


def our_rate(channels, nodes, policy, seed, slots=200_000):
    """With every log written."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        keys = {"channels": channels, "nodes": nodes, "slots": slots, "policy": policy}
        csm_lab.run(keys, folder, engine="local", seed=seed)
        return slots / (time.perf_counter() - began)


if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for size in (10, 7), (25, 25):
        rounds = [
            (their_rate(*size), *(our_rate(*size, policy, seed) for policy in POLICIES))
            for seed in range(3)
        ]
        theirs, *rates = map(statistics.median, zip(*rounds, strict=True))
        print(f"K={size[0]} N={size[1]}: SMPyBandits {theirs:,.0f} slots/s")
        for policy, ours in zip(POLICIES, rates, strict=True):
            print(f"  {policy}: {ours:,.0f} slots/s, ratio {ours / theirs:.0f}")
