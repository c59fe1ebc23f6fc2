"""The best assignment: one channel or none for each node, with no node harming another.

Where every node conflicts with every other, that is a matching. Otherwise it is an integer program,
with a constraint for each channel and each clique of a cover of the conflicts.

The effort is limited by size and by branches, never by a clock. So every process that works out a
scenario's optimum, on any host, gets the same one.

scipy is imported where it is used, since every command loads this module and most solve nothing.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_node.slots import NO_CHANNEL

# A variable is a node and a channel that it may need, in one connected part of the network.
_MOST_VARIABLES = 4000
#: Branching takes long where the linear relaxation leaves many variables between 0 and 1.
_MOST_FRACTIONS = 150
_MOST_BRANCHES = 300

Means = NDArray[np.float64]
Graph = NDArray[np.bool_]


class Optimum(NamedTuple):
    channels: NDArray[np.int64]  # for each node, in the best assignment that was found
    value: float  # its sum of means if it is `exact`, and otherwise an upper bound on the best
    exact: bool = True


def best_assignment(means: Means, conflicts: Graph | None, stages: int = 1) -> Optimum:
    """`conflicts` is symmetric, or None if all conflict. The run has `stages` of these to solve."""
    if conflicts is None or not len(means):
        return _matching(means)
    effort = max(1, stages) ** -0.2  # the time grows about with its fifth power
    return _on_network(means.tobytes(), conflicts.tobytes(), len(means), effort)


@functools.lru_cache(maxsize=600)  # the oracle, the summary and the report all ask
def _on_network(means_bytes: bytes, conflicts_bytes: bytes, nodes: int, effort: float) -> Optimum:
    from scipy.sparse import csgraph

    means = np.frombuffer(means_bytes).reshape(nodes, -1)
    conflicts = np.frombuffer(conflicts_bytes, bool).reshape(nodes, nodes)
    count, labels = csgraph.connected_components(conflicts)
    channels, value, exact = np.full(nodes, NO_CHANNEL), 0.0, True
    for part in (np.flatnonzero(labels == label) for label in range(count)):
        own = _connected(means[part], conflicts[np.ix_(part, part)], effort)
        channels[part], value, exact = own.channels, value + own.value, exact and own.exact
    return Optimum(channels, value, exact)


def _matching(means: Means) -> Optimum:
    from scipy import optimize

    rows, columns = optimize.linear_sum_assignment(means, maximize=True)
    channels = np.full(len(means), NO_CHANNEL)
    channels[rows] = columns
    return Optimum(channels, float(means[rows, columns].sum()))


def _connected(means: Means, conflicts: Graph, effort: float) -> Optimum:
    from scipy import optimize

    if conflicts.sum() == len(means) * (len(means) - 1):
        return _matching(means)
    # A node with d neighbours always finds one of its best d + 1 channels free.
    ranks = np.argsort(np.argsort(-means, axis=1, kind="stable"), axis=1)
    needed = ranks <= conflicts.sum(axis=1)[:, None]
    chosen, bound = np.zeros(means.shape), _bound_by_cliques(means, conflicts)
    if needed.sum() <= _MOST_VARIABLES * effort:
        solve = functools.partial(
            optimize.milp,
            -means[needed],
            bounds=(0, 1),
            constraints=optimize.LinearConstraint(_constraints(conflicts, needed), ub=1),
        )
        relaxed = solve(integrality=0)
        chosen[needed], bound = relaxed.x.round(6), min(bound, -float(relaxed.fun))
        if 0 < np.count_nonzero(chosen % 1) <= _MOST_FRACTIONS * effort:
            whole = solve(integrality=1, options={"mip_rel_gap": 0, "node_limit": _MOST_BRANCHES})
            if whole.x is not None:
                chosen[needed], bound = whole.x.round(), min(bound, -float(whole.mip_dual_bound))
    channels = _improved(means, conflicts, _greedy(means, conflicts, chosen))
    value = float(means[channels >= 0, channels[channels >= 0]].sum())
    exact = value >= bound - 1e-5  # the solver's own tolerance is a tenth of that
    return Optimum(channels, value if exact else bound, exact)


def _constraints(conflicts: Graph, needed: NDArray[np.bool_]) -> Any:
    from scipy import sparse

    nodes, channels = needed.shape
    one_channel = sparse.kron(sparse.eye(nodes), np.ones((1, channels)))
    one_node = sparse.kron(np.array(list(_edge_cover(conflicts)), float), sparse.eye(channels))
    return sparse.vstack([one_channel, one_node]).tocsc()[:, needed.ravel()].tocsr()


def _edge_cover(conflicts: Graph) -> Iterator[NDArray[np.bool_]]:
    """Maximal cliques that between them hold every conflict."""
    uncovered = conflicts.copy()
    for node in range(len(conflicts)):
        while uncovered[node].any():
            other = int(uncovered[node].argmax())
            clique = _grow(conflicts, [node, other], np.ones(len(conflicts), bool), uncovered)
            uncovered[np.ix_(clique, clique)] = False
            yield clique


def _grow(
    conflicts: Graph, seeds: list[int], allowed: NDArray[np.bool_], wanted: Graph
) -> NDArray[np.bool_]:
    """A maximal clique around `seeds`, which takes in as many `wanted` edges as it readily can."""
    clique = np.zeros(len(conflicts), bool)
    clique[seeds] = True
    candidates, worth = allowed & conflicts[seeds].all(axis=0), wanted[seeds].sum(axis=0)
    while candidates.any():
        node = int(np.where(candidates, worth, -1).argmax())
        clique[node], candidates, worth = True, candidates & conflicts[node], worth + wanted[node]
    return clique


def _bound_by_cliques(means: Means, conflicts: Graph) -> float:
    """Part the nodes into cliques, and overlook every conflict between two of them."""
    left, bound = np.ones(len(means), bool), 0.0
    while left.any():
        clique = _grow(conflicts, [int(left.argmax())], left, conflicts)
        left, bound = left & ~clique, bound + _matching(means[clique]).value
    return bound


def _greedy(means: Means, conflicts: Graph, chosen: Means) -> NDArray[np.int64]:
    """Take the solver's choices, and then the highest means that still fit."""
    channels, blocked = np.full(len(means), NO_CHANNEL), np.zeros(means.shape, bool)
    for cell in np.lexsort((-means.ravel(), -chosen.ravel())).tolist():
        node, channel = divmod(cell, means.shape[1])
        if channels[node] == NO_CHANNEL and not blocked[node, channel]:
            channels[node] = channel
            blocked[conflicts[node], channel] = True
    return channels


def _improved(means: Means, conflicts: Graph, channels: NDArray[np.int64]) -> NDArray[np.int64]:
    """Move a node wherever it gains more than those whom it displaces lose."""
    rivals = conflicts.astype(float)
    while True:
        earned = means * (channels[:, None] == np.arange(means.shape[1]))
        gains = means - earned.sum(axis=1, keepdims=True) - rivals @ earned
        node, channel = divmod(int(gains.argmax()), means.shape[1])
        if gains[node, channel] < 1e-9:
            return channels
        channels[conflicts[node] & (channels == channel)] = NO_CHANNEL
        channels[node] = channel
