"""Side information for the baselines that need it: N, a node's rank, or the best assignment.

No other policy is given any.
"""

from typing import Any

import msgspec

from channel_emulator.world import World
from sdr_node.policy_loader import PolicySpec


def with_side_information(policy: PolicySpec, world: World) -> list[PolicySpec]:
    """The policy as each node gets it. Side information is among its options, and so is logged."""
    extras: list[dict[str, Any]] = [{}] * world.nodes
    if policy.name in ("ducb4", "ducb4-long", "sounding"):
        extras = [{"nodes": world.nodes, "rank": node} for node in range(world.nodes)]
    elif policy.name == "oracle":
        from csm_lab.analysis.configuration import Instance

        starts = sorted({0, *world.edges()[:-1]})
        best = [Instance.at(world, slot).assignment for slot in starts]
        extras = [
            {
                "schedule": [
                    [slot, match.get(node, -1)] for slot, match in zip(starts, best, strict=True)
                ]
            }
            for node in range(world.nodes)
        ]
    return [msgspec.structs.replace(policy, options=policy.options | told) for told in extras]
