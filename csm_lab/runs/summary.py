"""A run's summary, as plain values."""

from typing import Any, NamedTuple

import msgspec

from channel_emulator.world import World
from csm_lab.analysis import advice
from csm_lab.analysis.grading import SensingGrade
from csm_lab.analysis.metrics import MISSED, Metrics
from csm_lab.analysis.missed import missed_advice
from csm_lab.analysis.startup import startup_warning
from csm_lab.inputs.scenario import Scenario
from csm_lab.runs.timeline import Timeline
from sdr_node.policy_loader import PolicySpec

_ENOUGH_DATA = 100
_MOST_PAIRS_NAMED = 12


class Meaning(NamedTuple):
    text: str
    form: str = ".3f"


#: The figures that people are shown.
MEANINGS = {
    "throughput": Meaning("ACKs earned, as a share of what the best assignment would earn"),
    "regret": Meaning("ACKs that the best assignment would have earned on top", ",.0f"),
    "final_value": Meaning("how good the channels held at the end are; 1 is the best possible"),
    "least_share": Meaning("ACKs of the node that earned least, as a share of the mean node's"),
    "first_stable": Meaning(
        "slots until first stable: no node could gain by a move or agreed swap", ",.0f"
    ),
    "unsettled_stages": Meaning(
        "periods between changes of nodes or means that were never stable", ".3g"
    ),
    "final_potential": Meaning("channels that nodes would rather have, at the end", ".1f"),
    "stable_share": Meaning("share of the run's last tenth that was stable"),
    "shared_share": Meaning("share of slots with two nodes on a channel, after the first tenth"),
    "collided_share": Meaning("share of data that collided, after the first tenth"),
    "missed_share": Meaning("share of the nodes' slots that were late or lost"),
    "unexplained_busy_share": Meaning("share of idle channels that were sensed busy", ".4f"),
    "unheard_share": Meaning("share of other nodes' bursts that were not sensed", ".4f"),
    "switches_per_node": Meaning("moves to another channel, in the whole run", ".1f"),
    "late_switches_per_node": Meaning("such moves after the first tenth", ".1f"),
}
_LABELS = {
    "throughput": "Throughput",
    "final_value": "Final value",
    "least_share": "Fairness",
    "ack_rate": "ACK rate",
    "missed_share": "Missed slots",
}


class Headline(NamedTuple):
    key: str
    label: str
    text: str


def headlines(summaries: list[dict[str, Any]]) -> list[Headline]:
    """The three figures that matter most. Without the true means, two others take their place."""
    known = any(each["throughput"] is not None for each in summaries)
    keys = ["throughput", "final_value"] if known else ["ack_rate", "missed_share"]
    meanings = MEANINGS | {"ack_rate": Meaning("share of data that was acknowledged")}
    return [Headline(key, _LABELS[key], meanings[key].text) for key in [*keys, "least_share"]]


def verdict(summary: dict[str, Any]) -> str:
    """It goes on from "This run"."""
    if not summary["complete"]:
        return "is incomplete"
    if summary["problems"]:
        return "is complete, but has problems"
    return "is complete, but may mislead" if summary["warnings"] else "is complete"


def summarise(timeline: Timeline) -> dict[str, Any]:
    metrics = Metrics(timeline.nodes, timeline.slots, timeline.world, timeline.harms())
    grade = timeline.new_grade()
    for chunk in timeline.chunks():
        metrics.add(chunk)
        grade.add(chunk)
    return summary_of(timeline, metrics, grade)


def summary_of(timeline: Timeline, metrics: Metrics, grade: SensingGrade) -> dict[str, Any]:
    """For a caller that has given both all the chunks."""
    manifest = timeline.manifest
    names = manifest.scenario.names if manifest else []
    policies = {log.header.node: log.header.policy for log in timeline.logs}
    policies |= enumerate(manifest.scenario.policies if manifest else [])
    damage = [
        f"{path.relative_to(timeline.run_dir)} {what}" for path, what in timeline.damage().items()
    ]
    shared = metrics.contention.spells.channels()
    network = timeline.intended and timeline.intended.network
    gaps, figures, slot_s = timeline.gaps(), metrics.figures(), timeline.slot_s()
    return {
        **figures,
        **grade.figures(),
        "air_s": round(timeline.slots * slot_s, 6) if slot_s else None,
        "slot_0_time": timeline.measurements.slot_0_time(),
        "policy": ", ".join(sorted({policy.name for policy in policies.values()})) or None,
        "engine": manifest.engine if manifest else None,
        "seed": timeline.intended.seed if timeline.intended else None,
        "channels": timeline.channels,
        "nodes": timeline.nodes,
        "slots": timeline.slots,
        "planned_slots": timeline.intended.slots if timeline.intended else None,
        "complete": timeline.finished() and not gaps and not damage,
        "problems": [
            *_why_unfinished(timeline),
            *damage,
            *_radio_problems(timeline, figures, metrics),
            *map(_describe_sharing, shared),
        ],
        "warnings": _warnings(timeline, policies, metrics, grade) if timeline.slots else [],
        "shared_channels": shared,
        "hidden_pairs": network.hidden_pairs() if network else [],
        "trace": msgspec.to_builtins(manifest.scenario.trace) if manifest else None,
        "gaps": [{"node": node, "start": gap.start, "stop": gap.stop} for node, gap in gaps],
        "notes": manifest.scenario.notes if manifest else "",
        "settling": metrics.settling.stages or None,
        "per_node": [
            {
                "node": node,
                "name": names[node] if names else None,
                "policy": policies[node].name if node in policies else None,
                **metrics.nodes.figures(node),
            }
            for node in range(timeline.nodes)
        ],
    }


def remarks(summary: dict[str, Any]) -> list[str]:
    """What a reader of the figures must know of the network and the trace."""
    lines = []
    if trace := summary["trace"]:
        step = trace["resampled_slots"]
        lines.append(
            f"The means follow {trace['file']}, at {trace['slot_s']:.3g} s of it to a slot"
            + (f", resampled every {step:,} slots." if step else ".")
        )
    if pairs := summary["hidden_pairs"]:
        named = ", ".join(f"{one} and {other}" for one, other in pairs[:_MOST_PAIRS_NAMED])
        more = f", and {len(pairs) - _MOST_PAIRS_NAMED:,} more" * (len(pairs) > _MOST_PAIRS_NAMED)
        lines.append(f"Hidden pairs: {named}{more}.")
    if summary["optimum_is_bound"]:
        lines.append(
            "The network is too large to solve, so the optimum is an upper bound. Throughput and "
            "final value are at least what is shown, and regret at most."
        )
    return lines


def _warnings(
    timeline: Timeline, policies: dict[int, PolicySpec], metrics: Metrics, grade: SensingGrade
) -> list[str]:
    remedies = advice.ON_RADIOS if timeline.slot_s() else advice.ON_THE_EMULATOR
    if not timeline.intended:
        remedies = advice.WITH_NO_SCENARIO
    size = timeline.channels, timeline.slots
    return _why_misleading(timeline.intended, *size, policies, metrics, grade, remedies)


def emulated_warnings(scenario: Scenario, metrics: Metrics, grade: SensingGrade) -> list[str]:
    """For a run that was played in memory: the warnings and problems of its summary."""
    world, policies = scenario.world, dict(enumerate(scenario.policies))
    size = world.channels, world.slots
    return [
        *_why_misleading(world, *size, policies, metrics, grade, advice.ON_THE_EMULATOR),
        *map(_describe_sharing, metrics.contention.spells.channels()),
    ]


def _why_misleading(
    world: World | None,
    channels: int,
    slots: int,
    policies: dict[int, PolicySpec],
    metrics: Metrics,
    grade: SensingGrade,
    remedies: advice.Remedies,
) -> list[str]:
    tallies = metrics.nodes
    took_part = [node for node in sorted(policies) if tallies.present[node]]
    unseated = [
        node
        for node in took_part
        if not tallies.ever_held[node] and policies[node].family != "sounding"
    ]
    room = channels - len({rogue.channel for rogue in world.rogues} if world else ())
    too_short = startup_warning(policies.values(), channels, slots)
    # In a start-up, it is no news that nodes have no channel.
    last = too_short or advice.unseated_warning(unseated, len(took_part) - room)
    return [*advice.sensing_warnings(grade, policies.values(), remedies), *filter(None, [last])]


def _describe_sharing(spell: dict[str, Any]) -> str:
    return (
        f"channel {spell['channel']} stayed shared from slot {spell['start']:,} to "
        f"{spell['stop'] - 1:,}, by nodes {' and '.join(map(str, spell['nodes']))} at the last"
    )


def _radio_problems(timeline: Timeline, figures: dict[str, Any], metrics: Metrics) -> list[str]:
    """What spoils a run without making it incomplete."""
    counts = {status: figures[f"{status.name.lower()}_slots"] for status in MISSED}
    on_radios = timeline.slot_s() is not None
    clipped = any(event.kind == "clipped" for log in timeline.logs for event in log.events)
    if text := missed_advice(counts, int(metrics.nodes.present.sum()), on_radios, clipped):
        return [text]
    data_slots = int(metrics.nodes.data.sum())
    earnable = timeline.world is None or bool(figures["regret"])
    if on_radios and earnable and data_slots >= _ENOUGH_DATA and not figures["acks"]:
        return [
            f"none of {data_slots:,} packets was acknowledged; check that the responder's receive "
            "port, on a USRP RX2, is connected, and try 'csm-mab selftest' on its radio"
        ]
    return []


def _why_unfinished(timeline: Timeline) -> list[str]:
    if timeline.finished():
        return []
    if not timeline.manifest:
        return ["not every node saw the run to its end"]
    return list(map(str, timeline.manifest.problems)) or [
        "it was interrupted"
        if timeline.manifest.status == "interrupted"
        else "it is still running, or was killed"
    ]
