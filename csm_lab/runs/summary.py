"""A run's summary: its figures, and whether they can be trusted."""

from typing import Any

import msgspec

from channel_emulator.world import World
from csm_lab.analysis import advice
from csm_lab.analysis.caveats import Caveat
from csm_lab.analysis.figures import DatagramCounts, Figures, MeasuredFigures, NodeFigures
from csm_lab.analysis.grading import SensingGrade
from csm_lab.analysis.metrics import MISSED, Metrics
from csm_lab.analysis.missed import missed_advice
from csm_lab.analysis.settling import Stage
from csm_lab.analysis.shared import SharedSpell
from csm_lab.analysis.startup import startup_warning
from csm_lab.inputs.network import PlayedTrace
from csm_lab.inputs.scenario import Scenario
from csm_lab.runs.absences import absences, searches
from csm_lab.runs.late_bursts import late_bursts
from csm_lab.runs.timeline import Timeline
from sdr_node.logs.events import Clipped
from sdr_node.policy_loader import PolicySpec
from sdr_node.process.problems import INTERRUPTION

_ENOUGH_DATA = 100
_CAPTURED_SHARE = 0.2  # the most that get through a collision of equal powers


class Gap(msgspec.Struct, frozen=True):
    """Slots of which a node has no log."""

    node: int
    start: int
    stop: int


class Summary(Figures, frozen=True, kw_only=True):
    """`summary --json` prints it as it is, so its names are public. docs/runs.md explains them."""

    measured_throughput: float | None
    measured_throughput_interval: list[float] | None
    measured_means: list[list[float | None]] | None
    means_error: float | None
    means_drift: float | None
    goodput_bps: float | None
    latency_median_s: float | None
    latency_p95_s: float | None
    dropped_datagrams: int | None
    datagrams: DatagramCounts | None
    traffic_slot_s: float | None
    unexplained_busy_share: float | None
    unheard_share: float | None
    late_bursts: int | None
    air_s: float | None
    slot_0_time: str | None
    policy: str | None
    engine: str | None
    seed: int | None
    channels: int
    nodes: int
    slots: int
    planned_slots: int | None
    complete: bool
    problems: list[str]
    warnings: list[str]
    shared_channels: list[SharedSpell]
    hidden_pairs: list[list[int]]
    trace: PlayedTrace | None
    gaps: list[Gap]
    notes: str
    settling: list[Stage] | None
    per_node: list[NodeFigures]


def summarise(timeline: Timeline) -> Summary:
    metrics = Metrics(timeline.nodes, timeline.slots, timeline.world, timeline.harms())
    grade = timeline.new_grade()
    for chunk in timeline.chunks():
        metrics.add(chunk)
        grade.add(chunk)
    return summary_of(timeline, metrics, grade)


def summary_of(timeline: Timeline, metrics: Metrics, grade: SensingGrade) -> Summary:
    """For a caller that has given both all the chunks."""
    manifest = timeline.manifest
    names = manifest.scenario.names if manifest else []
    policies = _policies_in(timeline)
    played = {node: policy.name for node, policy in policies.items()}
    damage = [
        f"{path.relative_to(timeline.run_dir)} {what}" for path, what in timeline.damage().items()
    ]
    network = timeline.intended and timeline.intended.network
    gaps, figures, slot_s = timeline.gaps(), metrics.figures(), timeline.slot_s()
    graded, sounded = grade.figures(), timeline.sounded
    tally = timeline.traffic.tally

    def carried(nodes: list[int]) -> dict[str, Any]:
        figures = tally.figures(timeline.slots, nodes)
        return msgspec.structs.asdict(figures) | {"datagrams": tally.counts(nodes)}

    def of_node(node: int) -> NodeFigures:
        own = metrics.nodes.figures(node, names[node] if names else None, played.get(node))
        told = policies[node].told() if node in policies else []
        return msgspec.structs.replace(own, told=told, **carried([node]))

    return Summary(
        **msgspec.structs.asdict(figures),
        **msgspec.structs.asdict(sounded.figures(figures.acks) if sounded else MeasuredFigures()),
        **carried(tally.nodes),
        traffic_slot_s=tally.slot_s or None,
        unexplained_busy_share=graded["unexplained_busy_share"],
        unheard_share=graded["unheard_share"],
        late_bursts=late_bursts(timeline).total if slot_s else None,
        air_s=round(timeline.slots * slot_s, 6) if slot_s else None,
        slot_0_time=timeline.measurements.slot_0_time(),
        policy=", ".join(sorted(set(played.values()))) or None,
        engine=manifest.engine if manifest else None,
        seed=timeline.intended.seed if timeline.intended else None,
        channels=timeline.channels,
        nodes=timeline.nodes,
        slots=timeline.slots,
        planned_slots=timeline.intended.slots if timeline.intended else None,
        complete=timeline.finished() and not gaps and not damage,
        problems=[
            *_why_unfinished(timeline),
            *damage,
            *(each.text for each in _radio_problems(timeline, metrics) + _sharing(metrics)),
        ],
        warnings=[each.text for each in _warnings(timeline, metrics, grade)],
        shared_channels=metrics.contention.spells.channels(),
        hidden_pairs=network.hidden_pairs() if network else [],
        trace=manifest.scenario.trace if manifest else None,
        gaps=[Gap(node, gap.start, gap.stop) for node, gap in gaps],
        notes=manifest.scenario.notes if manifest else "",
        settling=metrics.settling.stages or None,
        per_node=list(map(of_node, range(timeline.nodes))),
    )


def caveats_of(timeline: Timeline, metrics: Metrics, grade: SensingGrade) -> list[Caveat]:
    """The warnings and problems of a complete run's summary."""
    problems = _radio_problems(timeline, metrics) + _sharing(metrics)
    return _warnings(timeline, metrics, grade) + problems


def emulated_caveats(scenario: Scenario, metrics: Metrics, grade: SensingGrade) -> list[Caveat]:
    """The same, for a run that was played in memory."""
    world, policies = scenario.world, dict(enumerate(scenario.policies))
    size = world.channels, world.slots
    warnings = _why_misleading(world, *size, policies, metrics, grade, advice.ON_THE_EMULATOR)
    return warnings + _sharing(metrics)


def _policies_in(timeline: Timeline) -> dict[int, PolicySpec]:
    logged = {log.header.node: log.header.policy for log in timeline.logs}
    return logged | dict(
        enumerate(timeline.manifest.scenario.policies if timeline.manifest else [])
    )


def _warnings(timeline: Timeline, metrics: Metrics, grade: SensingGrade) -> list[Caveat]:
    if not timeline.slots:
        return []
    remedies = advice.ON_RADIOS if timeline.slot_s() else advice.ON_THE_EMULATOR
    if not timeline.intended:
        remedies = advice.WITH_NO_SCENARIO
    size, policies = (timeline.channels, timeline.slots), _policies_in(timeline)
    caveats = _why_misleading(timeline.intended, *size, policies, metrics, grade, remedies)
    if timeline.sounded:
        caveats += timeline.sounded.caveats()
    return caveats + _unforeseen_reuse(timeline, metrics)


def _unforeseen_reuse(timeline: Timeline, metrics: Metrics) -> list[Caveat]:
    """If collisions cost under half of the ACKs that other packets earn, they were none."""
    late, tallies = metrics.contention, metrics.nodes
    apart = any(each.apart for each in timeline.measurements.receivers)
    if not apart or late.collided < _ENOUGH_DATA:
        return []
    share, usual = late.survived / late.collided, tallies.acks.sum() / tallies.data.sum()
    if share <= max(_CAPTURED_SHARE, usual / 2):
        return []
    text = (
        f"{share:.0%} of the packets that count as collided earned an ACK, so these links can "
        "share a channel, and the optimum and the figures on sharing are wrong for them. Say who "
        "harms whom in the scenario's [network]; a sounding measures it."
    )
    return [Caveat("reused", text)]


def _why_misleading(
    world: World | None,
    channels: int,
    slots: int,
    policies: dict[int, PolicySpec],
    metrics: Metrics,
    grade: SensingGrade,
    remedies: advice.Remedies,
) -> list[Caveat]:
    tallies = metrics.nodes
    took_part = [node for node in sorted(policies) if tallies.present[node]]
    unseated = [
        node
        for node in took_part
        if not tallies.ever_held[node] and policies[node].family != "sounding"
    ]
    room = channels - len({rogue.channel for rogue in world.rogues} if world else ())
    caveats = list(advice.sensing_warnings(grade, policies.values(), remedies))
    # In a start-up, it is no news that nodes have no channel.
    if text := startup_warning(policies.values(), channels, slots):
        caveats.append(Caveat("startup", text))
    elif text := advice.unseated_warning(unseated, len(took_part) - room):
        caveats.append(Caveat("unseated", text))
    return caveats


def _sharing(metrics: Metrics) -> list[Caveat]:
    return [
        Caveat(
            "shared",
            f"channel {spell.channel} stayed shared from slot {spell.start:,} to "
            f"{spell.stop - 1:,}, by nodes {' and '.join(map(str, spell.nodes))} at the last",
        )
        for spell in metrics.contention.spells.channels()
    ]


def _radio_problems(timeline: Timeline, metrics: Metrics) -> list[Caveat]:
    """What spoils a run without making it incomplete."""
    away = [Caveat("absent", str(each)) for each in absences(timeline)]
    return away + _slot_problems(timeline, metrics)


def _slot_problems(timeline: Timeline, metrics: Metrics) -> list[Caveat]:
    counts = dict(zip(MISSED, metrics.nodes.missed.sum(axis=1).tolist(), strict=True))
    on_radios = timeline.slot_s() is not None
    clipped = any(isinstance(event, Clipped) for log in timeline.logs for event in log.events)
    lives = [(log.events, range(log.spans[-1].stop)) for log in timeline.logs if log.spans]
    searching = sum(len(span) for life in lives for span in searches(*life))
    slots = int(metrics.nodes.present.sum())
    late_answers = late_bursts(timeline).answer_share if on_radios else 0.0
    if text := missed_advice(counts, slots, on_radios, clipped, searching, late_answers):
        return [Caveat("missed", text)]
    data_slots, figures = int(metrics.nodes.data.sum()), metrics.figures()
    earnable = timeline.world is None or bool(figures.regret)
    if on_radios and earnable and data_slots >= _ENOUGH_DATA and not figures.acks:
        text = (
            f"none of {data_slots:,} packets was acknowledged; check the receive port, on a USRP "
            "RX2, of the radio that answers them, and try 'csm-mab selftest' on it"
        )
        return [Caveat("unacknowledged", text)]
    return []


def _why_unfinished(timeline: Timeline) -> list[str]:
    if timeline.finished():
        return []
    if not timeline.manifest:
        return ["not every node saw the run to its end"]
    return list(map(str, timeline.manifest.problems)) or [
        str(INTERRUPTION)
        if timeline.manifest.status == "interrupted"
        else "it is still running, or was killed"
    ]
