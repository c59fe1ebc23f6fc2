"""The `zmq` engine: the emulator and every node as processes of their own."""

from msgspec.structs import replace

from channel_emulator.server import EmulatorSpec
from channel_emulator.slot_scheduler import Timing
from csm_lab.engines.job import Job, node_processes
from csm_lab.engines.traffic import timed_traffic
from csm_lab.inputs.inventory import Emulator
from csm_lab.inputs.scenario import Scenario
from csm_lab.inputs.traffic import check_ports
from csm_lab.launcher.executors import LocalExecutor
from csm_lab.launcher.launcher import Launcher
from csm_lab.launcher.processes import Process
from csm_lab.runs import manifest
from sdr_node.radios.routes import EMULATOR_TIMEOUTS, EmulatorRoute
from sdr_node.roles import EMULATOR
from sdr_node.transport.keys import new_keys


def emulator_spec(scenario: Scenario, job: Job, wait_s: float) -> EmulatorSpec:
    clock, traffic = scenario.clock, timed_traffic(scenario)
    pace = traffic.times if traffic and scenario.has_ports and not clock.slot_s else None
    timing, run = Timing(clock.slot_s, clock.timeout_s, wait_s, pace), job.manifest.run_id
    return EmulatorSpec(
        run, str(job.run_dir), scenario.world, timing, scenario.digest(), traffic=traffic
    )


def check_zmq(scenario: Scenario) -> None:
    check_ports(scenario.traffic, lambda role: None)


def start_emulator(
    scenario: Scenario, job: Job, launcher: Launcher, wait_s: float, listed: Emulator | None = None
) -> None:
    """And then its nodes. An inventory's gets fresh keys, which are never on any disk."""
    spec, node_keys = emulator_spec(scenario, job, wait_s), None
    if listed:
        own_keys, node_keys = new_keys()
        spec = replace(spec, address=listed.address, keys=own_keys)
    patience_s = wait_s + EMULATOR_TIMEOUTS * scenario.clock.timeout_s  # longer than its nodes'
    (address,) = launcher.start([Process(EMULATOR, spec)], patience_s)
    job.manifest.address = address
    manifest.save(job.run_dir, job.manifest)
    route = EmulatorRoute(address, wait_s, scenario.clock.timeout_s, node_keys)
    nodes = node_processes(scenario, job.run_dir, lambda _: route, restarts=bool(listed))
    launcher.start(nodes, patience_s=None)  # the emulator gives up one that never comes


def run_zmq(scenario: Scenario, job: Job) -> bool:
    with Launcher({None: LocalExecutor(job.stop)}, job.stop, job.watcher.on_progress) as launcher:
        # Interpreters start slowly when there are many.
        start_emulator(scenario, job, launcher, wait_s=20 + 0.2 * scenario.world.nodes)
        launcher.play()
    return job.judge(launcher)
