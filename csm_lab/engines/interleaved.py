"""A bench whose trains carry many runs, each in windows of its own.

The radios see one run, the carrier. Its slots count the windows of all, and its nodes never leave.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from channel_emulator.truth import TRUTH_FILE, TruthLog
from channel_emulator.world import World, policy_seed
from csm_lab.engines.bench import Bench
from csm_lab.engines.side_information import with_side_information
from csm_lab.inputs.scenario import Scenario
from csm_lab.launcher.processes import Process
from csm_lab.live.text import duration
from sdr_node.interleaving.spec import InterleavedSpec, LaneSpec
from sdr_node.mac.spec import Rewards
from sdr_node.policy_loader import PolicySpec
from sdr_node.radios.routes import Route
from sdr_node.roles import ProcessId

_RESTORING_S = 2e-4  # for each slot of each node, which is generous


class InterleavedRun(NamedTuple):
    scenario: Scenario
    folder: str = ""  # within the carrier's
    run_id: str = ""
    logged: dict[int, int] = {}  # how far each node's log reaches  # noqa: RUF012


def frames_of(scenario: Scenario) -> int:
    return math.ceil(scenario.world.slots / scenario.train())


def carrier_of(scenarios: list[Scenario], seed: int) -> Scenario:
    """They have the same channels, band, air and network. `seed` is for virtual air."""
    largest = max(scenarios, key=lambda each: each.world.nodes)
    nodes, channels = largest.world.nodes, largest.world.channels
    slots = max(map(frames_of, scenarios)) * sum(each.train() for each in scenarios)
    means, stays = [[0.0] * channels] * nodes, [[(0, slots)]] * nodes
    world = World(channels, slots, seed, means, stays, network=largest.world.network)
    clock = max((each.clock for each in scenarios), key=lambda each: each.timeout_s)
    notes = f"It carries {len(scenarios)} runs, whose own folders are in runs/."
    return Scenario(world, PolicySpec("interleaved"), clock, [], notes, largest.band, largest.air)


@dataclass(frozen=True, kw_only=True)
class InterleavedBench(Bench):
    """Its `scenario` is the carrier. No role is restarted, since all the runs go on together."""

    runs: list[InterleavedRun]

    @property
    def scenarios(self) -> list[Scenario]:
        return [run.scenario for run in self.runs]

    @cached_property
    def first_frame(self) -> int:
        """The first that no node has logged."""
        return max(
            math.ceil(max(run.logged.values(), default=0) / rules.width)
            for run, rules in zip(self.runs, self.rules, strict=True)
        )

    @property
    def first_slot(self) -> int:
        return self.first_frame * self.timing.train

    @property
    def start_up_s(self) -> float:
        return self.wait_s + _RESTORING_S * self.first_slot * self.scenario.world.nodes

    def describe(self) -> str:
        frame, rate_hz, count = self.frame, self.plan.sample_rate_hz, len(self.runs)
        return (
            f"{count} run{'s' * (count > 1)} in a train of {frame.train} windows at "
            f"{rate_hz / 1e6:g} MS/s, with a turnaround of {1e3 * frame.turnaround / rate_hz:.3g} "
            f"ms: {1e3 * frame.slot_s:.3g} ms for each slot of each run, {duration(self.seconds)}"
            + " of virtual time" * self.virtual_time
            + " more" * bool(self.first_frame)
        )

    def processes(
        self, run_id: str | None, run_dir: Path, countdown_s: float = 0.0
    ) -> list[Process]:
        every = super().processes(run_id, run_dir, countdown_s)
        return [replace(each, restarts=False, vital=True) for each in every]

    def node_processes(self, run_dir: Path, route: Callable[[int], Route]) -> list[Process]:
        carrier, widths = self.scenario, [rules.width for rules in self.rules]
        lanes: list[list[LaneSpec]] = [[] for _ in range(carrier.world.nodes)]
        windows = itertools.accumulate(widths, initial=0)
        for run, window, width in zip(self.runs, windows, widths, strict=False):
            world = run.scenario.world
            for node, policy in enumerate(with_side_information(run.scenario.policies, world)):
                own = policy, policy_seed(world.seed, node), world.stays[node]
                logged = run.logged.get(node, 0)
                lanes[node].append(LaneSpec(run.folder, run.run_id, window, width, *own, logged))
        specs = (
            InterleavedSpec(
                node=node,
                channels=carrier.world.channels,
                train=self.timing.train,
                lanes=own_lanes,
                first_frame=self.first_frame,
                run_dir=str(run_dir),
                radio=route(node),
                policy_limit_s=carrier.clock.policy_limit_s,
                scenario=self.timing.scenario,
            )
            for node, own_lanes in enumerate(lanes)
        )
        return [Process(ProcessId("node", spec.node), spec) for spec in specs]

    def record_means(self, run_dir: Path, run_id: str) -> None:
        for run in self.runs:
            rewards = self.rewards_of(run.scenario)
            if rewards is Rewards.THINNED and not (run_dir / run.folder / TRUTH_FILE).exists():
                TruthLog(run_dir / run.folder, run.run_id, run.scenario.world).close()
