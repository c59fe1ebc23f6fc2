"""The engine that runs every node's policy in this process, in lockstep."""

import time
from collections.abc import Callable

from channel_emulator.medium import Medium, Sink
from channel_emulator.world import World
from sdr_node.errors import RunError
from sdr_node.lifecycle import POLL_S
from sdr_node.policies.base import Policy
from sdr_node.slots import Observation

_TURNS = 16  # between looks at the clock


def play(
    world: World,
    start_policy: Callable[[int, int], Policy],
    sink: Sink,
    keep_going: Callable[[int], bool] = lambda slot: True,
) -> int:
    """Run the world's slots and return how many were played.

    `start_policy(node, slot)` makes the policy for a stay. A few times a second the sink is brought
    up to date and `keep_going(slot)` is asked.
    """
    medium = Medium(world, sink)
    policies: dict[int, Policy] = {}
    began: dict[int, int] = {}
    due: list[int] = []
    check_at = time.monotonic() + POLL_S
    try:
        for limit in world.presence_changes():
            while medium.slot < limit:
                due = _play_batch(medium, policies, began, due, limit)
                if time.monotonic() >= check_at:
                    check_at = time.monotonic() + POLL_S
                    medium.flush()
                    if not keep_going(medium.slot):
                        return medium.slot
            for node, stays in enumerate(world.stays):
                for join, leave in stays:
                    if leave == limit:
                        medium.leave(node)
                        due = [other for other in due if other != node]
                    elif join == limit:
                        policies[node] = start_policy(node, limit)
                        train = policies[node].decision_slots
                        began[node] = limit + -limit % train
                        if medium.join(node, train):
                            due.append(node)
        return medium.slot
    finally:
        medium.flush()


def _play_batch(
    medium: Medium, policies: dict[int, Policy], began: dict[int, int], due: list[int], limit: int
) -> list[int]:
    """Returns the nodes that owe an action."""
    for _ in range(_TURNS):
        slot = medium.slot
        if slot == limit:
            break
        for node in due:
            policy = policies[node]
            records = medium.take(node)
            if began[node] < slot:  # else this is its first action
                policy.observe(
                    Observation(began[node], records, medium.record_bytes, policy.decision_slots)
                )
            began[node] = slot
            action = policy.act(slot)
            try:
                medium.submit(node, action)
            except RunError as error:
                raise RunError(f"node {node}: slot {slot}: {error}") from None
        due = medium.advance(limit)
    return due
