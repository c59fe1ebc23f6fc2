"""The arguments that every engine takes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Event as Flag

from channel_emulator.world import policy_seed
from csm_lab.engines.side_information import with_side_information
from csm_lab.inputs.scenario import Scenario
from csm_lab.runs.manifest import Manifest
from sdr_node.node import NodeSpec
from sdr_node.radios.links import RadioLink


@dataclass(frozen=True)
class Watcher:
    on_progress: Callable[[int], None] = lambda slot: None
    on_notice: Callable[[str], None] = lambda text: None


@dataclass(frozen=True)
class Job:
    """An engine returns whether it reached the last slot, and adds to the manifest's problems."""

    run_dir: Path
    manifest: Manifest
    stop: Flag
    watcher: Watcher

    @property
    def scenario(self) -> Scenario:
        return self.manifest.scenario


def node_specs(
    scenario: Scenario, run_dir: Path | str, link: Callable[[int], RadioLink]
) -> Callable[[int], NodeSpec]:
    """What each node's process is told, given its link to the air."""
    world, policies = scenario.world, with_side_information(scenario.policy, scenario.world)
    return lambda node: NodeSpec(
        node,
        world.channels,
        policies[node],
        policy_seed(world.seed, node),
        str(run_dir),
        link(node),
    )
