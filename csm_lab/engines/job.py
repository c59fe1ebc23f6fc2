"""The arguments that every engine takes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event as Flag

from channel_emulator.world import policy_seed
from csm_lab.engines.side_information import with_side_information
from csm_lab.inputs.scenario import Scenario
from csm_lab.launcher.launcher import Launcher, left_behind
from csm_lab.launcher.processes import Process
from csm_lab.live.tail import Watcher
from csm_lab.runs.manifest import BaseManifest
from sdr_node.node.process import NodeSpec
from sdr_node.process.problems import INTERRUPTION
from sdr_node.radios.routes import EmulatorRoute, Route
from sdr_node.roles import ProcessId


@dataclass(frozen=True)
class Job:
    """An engine returns whether it reached the last slot, and adds to the manifest's problems."""

    run_dir: Path
    manifest: BaseManifest
    stop: Flag
    watcher: Watcher
    #: Set if the run failed in a way that a new start would not mend.
    hopeless: Flag = field(default_factory=Flag)

    def carry_out(self, play: "Play") -> None:
        if play(self):
            self.manifest.status = "complete"
        elif self.stop.is_set() and self.manifest.problems:  # which might seem to have ended it
            self.manifest.problems.append(INTERRUPTION)

    def judge(self, launcher: Launcher) -> bool:
        """What an engine returns, once its launcher has stopped every process."""
        # A process that failed for good comes first, since the others' troubles follow from it.
        states = sorted(launcher.states.values(), key=lambda state: not state.hopeless)
        self.manifest.problems += [problem for state in states for problem in state.problems]
        self.manifest.problems += left_behind(launcher.states)
        self.note_if_hopeless(launcher)
        return launcher.timekeeper.finished

    def note_if_hopeless(self, launcher: Launcher) -> None:
        if any(state.hopeless for state in launcher.states.values()):
            self.hopeless.set()


Play = Callable[[Job], bool]


def node_processes(
    scenario: Scenario, run_dir: Path, route: Callable[[int], Route], restarts: bool = False
) -> list[Process]:
    """`route` gives each node's way to the air. Only a node that can join late is restarted."""
    world, clock, digest = scenario.world, scenario.clock, scenario.digest()
    processes = []
    for node, policy in enumerate(with_side_information(scenario.policies, world)):
        radio, seed = route(node), policy_seed(world.seed, node)
        # The emulator goes on without a node after this long, so there is no use in waiting longer.
        limit_s = clock.timeout_s if isinstance(radio, EmulatorRoute) else clock.policy_limit_s
        spec = NodeSpec(node, world.channels, policy, seed, str(run_dir), radio, limit_s, digest)
        rejoins = restarts and policy.load().joins_late
        processes.append(Process(ProcessId("node", node), spec, restarts=rejoins))
    return processes
