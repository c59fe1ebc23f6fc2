"""Train an agent by policy gradient, and run it unchanged with a process for each node.

Training needs the `pettingzoo` extra. The agent itself needs only numpy.
"""

import tempfile

import numpy as np

import csm_lab
from sdr_node import AgentPolicy

SCENARIO = {"channels": 4, "nodes": 3, "slots": 200}  # each seed draws other means
UNTRAINED = np.zeros(4)  # every channel is as likely as any other: random hopping


class Hopper(AgentPolicy):
    """Sends data on a channel drawn from a softmax over four features of each."""

    def __init__(self, channels, rng, weights, decision_slots=1):
        super().__init__(channels, rng, decision_slots)
        self.weights = np.array(weights)
        self.tries, self.acks = np.ones(channels), np.full(channels, 0.5)

    def choose(self, observation, slot):
        k = self.channels
        mine, busy, acked = observation[:k], observation[2 * k + 1 : -1], observation[-1]
        self.tries += mine
        self.acks += mine * acked
        features = np.array([mine, mine * acked, busy * (1 - mine), self.acks / self.tries])
        odds = np.exp(self.weights @ features)
        channel = self.rng.choices(range(k), odds)[0]
        # Of the logarithm of this choice's probability. Only training reads it.
        self.gradient = features[:, channel] - features @ odds / odds.sum()
        return channel


def play(env, weights, seed):
    """One episode. Returns each agent's rewards, and the gradients of its choices."""
    observations, infos = env.reset(seed=seed)
    channels = env.action_space(env.agents[0]).n // 2
    hoppers = {a: Hopper(channels, env.node_rng(a), weights) for a in env.possible_agents}
    rewards, gradients = {a: [] for a in hoppers}, {a: [] for a in hoppers}
    while env.agents:
        actions = {a: hoppers[a].choose(observations[a], infos[a]["slot"]) for a in env.agents}
        observations, earned, _, _, infos = env.step(actions)
        for agent in actions:
            rewards[agent].append(earned[agent])
            gradients[agent].append(hoppers[agent].gradient)
    return rewards, gradients


def train(env, episodes=60):
    """REINFORCE, with one set of weights for all the nodes."""
    weights = UNTRAINED
    for seed in range(episodes):
        rewards, gradients = play(env, weights, seed)
        gradient = 0
        for agent, own in rewards.items():
            surplus = np.array(own) - np.mean(own)
            returns = np.convolve(surplus[::-1], 0.7 ** np.arange(10))[: len(own)][::-1]
            gradient += returns @ gradients[agent]
        weights = weights + 0.4 * gradient / (np.linalg.norm(gradient) + 1e-9)
    return weights


def acks(env, weights, seed):
    return int(sum(map(sum, play(env, weights, seed)[0].values())))


if __name__ == "__main__":
    env = csm_lab.parallel_env(SCENARIO)
    weights = train(env)
    for name, each in ("random hopping", UNTRAINED), ("trained", weights):
        mean = np.mean([acks(env, each, seed) for seed in range(1000, 1010)])
        print(f"{name}: {mean:.0f} ACKs an episode, on 10 new seeds")
    scenario = SCENARIO | {"policy": Hopper, "policy_options": {"weights": weights}}
    with tempfile.TemporaryDirectory() as folder:
        table = csm_lab.run(scenario, f"{folder}/run", engine="zmq", seed=1000).table()
    on_zmq = sum(table["ack"].to_pylist())
    print(f"seed 1000: {acks(env, weights, 1000)} ACKs in the environment, {on_zmq} on zmq")
