"""A run's summary, as plain values."""

from typing import Any, NamedTuple

from csm_lab.analysis.metrics import Metrics
from csm_lab.runs.timeline import Timeline


class Meaning(NamedTuple):
    text: str
    form: str = ".3f"


#: The figures that people are shown.
MEANINGS = {
    "throughput": Meaning("ACKs over the optimum"),
    "regret": Meaning("the optimum less the ACKs", ",.0f"),
    "final_value": Meaning("worth of the last tenth's channels over the optimum"),
    "final_potential": Meaning("channels that nodes would rather have, in the last tenth", ".1f"),
    "stable_share": Meaning("of the last tenth, in a stable configuration"),
    "shared_share": Meaning("of slots after the first tenth, two nodes on a channel"),
    "collided_share": Meaning("of data after the first tenth, met another's"),
    "switches_per_node": Meaning("in the whole run", ".1f"),
    "late_switches_per_node": Meaning("after the first tenth", ".1f"),
}


def summarise(timeline: Timeline, metrics: Metrics | None = None) -> dict[str, Any]:
    """`metrics` is for a caller that has been through the windows already."""
    if metrics is None:
        metrics = Metrics(timeline.nodes, timeline.slots, timeline.world)
        for window in timeline.windows():
            metrics.add(window)
    manifest = timeline.manifest
    names = manifest.scenario.names if manifest else []
    policies = [manifest.scenario.policy] if manifest else [x.header.policy for x in timeline.logs]
    gaps = timeline.gaps()
    return {
        **metrics.figures(),
        "policy": ", ".join(sorted({policy.name for policy in policies})) or None,
        "engine": manifest.engine if manifest else None,
        "seed": timeline.plan.seed if timeline.plan else None,
        "channels": timeline.channels,
        "nodes": timeline.nodes,
        "slots": timeline.slots,
        "planned_slots": timeline.plan.slots if timeline.plan else None,
        "complete": timeline.finished() and not gaps,
        "problems": _problems(timeline),
        "gaps": [{"node": node, "start": gap.start, "stop": gap.stop} for node, gap in gaps],
        "notes": manifest.scenario.notes if manifest else "",
        "settling": metrics.settling.stages or None,
        "per_node": [
            {"node": node, "name": names[node] if names else None, **metrics.node_figures(node)}
            for node in range(timeline.nodes)
        ],
    }


def _problems(timeline: Timeline) -> list[str]:
    if timeline.finished():
        return []
    if not timeline.manifest:
        return ["not every node saw the run to its end"]
    return timeline.manifest.problems or [
        "it was interrupted"
        if timeline.manifest.status == "interrupted"
        else "it is still running, or was killed"
    ]
