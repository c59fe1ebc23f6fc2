"""A run on an inventory's radios, real or virtual: its timing, and its roles."""

import hashlib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from channel_emulator.iq.spec import Air
from channel_emulator.iq.usrp.host import socket_of
from channel_emulator.truth import TRUTH_FILE, TruthLog
from csm_lab.engines.job import Job, node_processes
from csm_lab.inputs.inventory import Inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.launcher.launcher import Launcher
from csm_lab.launcher.processes import Process
from csm_lab.live.text import duration
from sdr_node.drivers.device import UHD, Device
from sdr_node.errors import InputError
from sdr_node.mac.spec import FrameSettings, RadioSpec, ResponderRole, Rewards, Rules
from sdr_node.mac.timing import check_frame, choose_turnaround_s, make_frame
from sdr_node.phy.band import Plan
from sdr_node.phy.frame import Frame
from sdr_node.phy.settings import Band
from sdr_node.process.reports import logger
from sdr_node.radios.routes import Route, SdrRoute, SharedRoute
from sdr_node.roles import RESPONDER, RadioId, Role


def local_address(device: Device) -> str:
    """Where the process of a shared radio is found on its host, with no need to be told."""
    if socket := socket_of(device):  # a file, since that process has a network namespace of its own
        return f"ipc://{socket}.nodes"
    name = hashlib.sha256(device.address.encode()).hexdigest()[:16]
    return f"ipc://@csm-mab-{os.getuid()}-{name}"


@dataclass(frozen=True)
class Bench:
    """It never reads the scenario's [air] or [band], so nothing in those reaches a real radio."""

    scenario: Scenario
    lab: Inventory
    #: The hosts' longest pause. None is a virtual host that never loses a sample.
    pause_s: float | None = 0.0
    wait_s: float = 120.0  # for a node to lock
    capture_mb: float = 0.0
    virtual_time: bool = False
    #: A sounding measures real links as they are. Virtual ones are what the means make them.
    real_links: bool = True
    #: The socket at which a role's radio keeps in lockstep with the virtual air.
    locksteps: dict[Role, str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.scenario.trace and self.rewards is Rewards.LINKS:
            raise InputError(
                "trace: radios play it by thinning their ACKs; drop [trace], or set thin = true "
                "and a policy other than sounding"
            )
        if self.scenario.world.changes and self.rewards is Rewards.LINKS:
            raise InputError(
                "changes: radios play them by thinning their ACKs; drop [[changes]], or set "
                "thin = true and a policy other than sounding"
            )

    @property
    def rewards(self) -> Rewards:
        return self.rewards_of(self.scenario)

    def rewards_of(self, scenario: Scenario) -> Rewards:
        sounds = any(each.built_in() == "sounding" for each in scenario.policies)
        return Rewards.LINKS if sounds and self.real_links else self.lab.rewards(scenario)

    @property
    def scenarios(self) -> list[Scenario]:
        """Of the runs that a train carries, in the order of their windows."""
        return [self.scenario]

    @cached_property
    def rules(self) -> list[Rules]:
        return [_rules_of(each, self.rewards_of(each)) for each in self.scenarios]

    @property
    def first_slot(self) -> int | None:
        """Where a run that was stopped goes on. None for one that is played in one sitting."""
        return None

    @property
    def start_up_s(self) -> float:
        """The longest that it may take for every node to lock."""
        return self.wait_s

    @property
    def seconds(self) -> float:
        slots = self.scenario.world.slots - (self.first_slot or 0)
        return math.ceil(slots / self.frame.train) * self.frame.seconds

    @cached_property
    def radios(self) -> list[RadioId]:
        return self.lab.radios(self.scenario.world.nodes)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.lab.band, self.scenario.world.channels)

    @cached_property
    def timing(self) -> FrameSettings:
        links, train = self.scenario.world.nodes, sum(rules.width for rules in self.rules)
        timed = all(self.lab.device(radio.first).driver == UHD for radio in self.radios)
        outsiders = max(len(rules.primary_users) + len(rules.rogues) for rules in self.rules)
        return FrameSettings(
            train,
            links,
            max(len(radio.nodes) + outsiders * (RESPONDER in radio) for radio in self.radios),
            choose_turnaround_s(self.plan, train, links, timed, self.pause_s),
            self.virtual_time,
            self.scenario.digest(),
        )

    @cached_property
    def frame(self) -> Frame:
        """Raises InputError if it is too short for any of the radios."""
        frame = make_frame(self.plan, self.timing)
        for radio in self.radios:
            check_frame(self.plan, self.lab.device(radio.first), frame)
        return frame

    def describe(self) -> str:
        """How long the run will take, and where its rewards come from."""
        frame, rate_hz = self.frame, self.plan.sample_rate_hz
        return (
            f"{rate_hz / 1e6:g} MS/s, a turnaround of {1e3 * frame.turnaround / rate_hz:.3g} ms"
            + f", trains of {frame.train} slots" * (frame.train > 1)
            + f": {1e3 * frame.slot_s:.3g} ms a slot, so the run will take {duration(self.seconds)}"
            + " of virtual time" * self.virtual_time
            + f"\n{self.describe_rewards()}"
        )

    def describe_rewards(self) -> str:
        rewards = "the links alone: every packet that arrives is acknowledged."
        if any(rules.rewards is Rewards.THINNED for rules in self.rules):
            rewards = "the scenario's means: the responder withholds ACKs at random (thin = true)."
        elif self.lab.thin is False and any(each.gives_means for each in self.scenarios):
            rewards += (
                "\nwarning: the scenario's means are ignored; to play them, drop thin = false"
            )
        return f"Rewards come from {rewards}"

    def start(self, job: Job, launcher: Launcher) -> None:
        """The responder comes last, so that every other radio hears its first beacons."""
        run_id = job.manifest.run_id
        *others, responder = self.processes(run_id, job.run_dir, countdown_s=self.start_up_s)
        launcher.start(others)
        self.record_means(job.run_dir, run_id)
        launcher.start([responder])

    def processes(
        self, run_id: str | None, run_dir: Path, countdown_s: float = 0.0
    ) -> list[Process]:
        """The nodes, the shared radios, and the responder. Without `run_id`, by hand."""

        def spec(radio: RadioId) -> RadioSpec:
            return self.radio_spec(radio, run_id, run_dir, countdown_s)

        def route(node: int) -> SdrRoute | SharedRoute:
            if (radio := self.radio_of(Role("node", node))).owner.is_node:
                return SdrRoute(spec(radio))
            device = self.lab.device(radio.first)
            # It is kept waiting while the radio searches, or waits for a device that has gone.
            timeout_s, unsupervised = max(self.lab.timeout_s, 30.0), None if run_id else device
            return SharedRoute(local_address(device), self.start_up_s, timeout_s, unsupervised)

        served = [radio for radio in self.radios if not radio.owner.is_node]
        served.sort(key=lambda radio: RESPONDER in radio)
        owners = [Process(radio.owner, spec(radio), restarts=True) for radio in served]
        return self.node_processes(run_dir, route) + owners

    def node_processes(self, run_dir: Path, route: Callable[[int], Route]) -> list[Process]:
        return node_processes(self.scenario, run_dir, route, restarts=True)

    def radio_of(self, role: Role) -> RadioId:
        return next(radio for radio in self.radios if role in radio)

    def record_means(self, run_dir: Path, run_id: str) -> None:
        """A responder that thins its ACKs makes the means true, so they are kept with the run."""
        if self.rewards is Rewards.THINNED and not (run_dir / TRUTH_FILE).exists():
            TruthLog(run_dir, run_id, self.scenario.world).close()

    def _stays(self, node: int) -> list[tuple[int, int]]:
        first = self.first_slot or 0
        return [(max(join, first), leave) for join, leave in self.scenario.world.stays[node]]

    def radio_spec(
        self, radio: RadioId, run_id: str | None, run_dir: Path, countdown_s: float
    ) -> RadioSpec:
        world, device = self.scenario.world, self.lab.device(radio.first)
        return RadioSpec(
            device=device,
            band=self.lab.band,
            channels=world.channels,
            slots=world.slots,
            first_slot=self.first_slot,
            timing=self.timing,
            stays={node: self._stays(node) for node in radio.nodes},
            responder=ResponderRole(countdown_s, self.rules) if RESPONDER in radio else None,
            run_id=run_id,
            run_dir=str(run_dir),
            wait_s=self.start_up_s,
            timeout_s=self.lab.timeout_s,
            capture_mb=self.capture_mb,
            address=local_address(device),
            lockstep=self.locksteps.get(radio.first),
        )


def check_for_inventory(scenario: Scenario, warn: bool = True) -> None:
    """Refuse what an inventory's radios cannot do, and name the keys that they do not use."""
    if scenario.world.network:
        key = "network" if not scenario.trace or scenario.trace.reach is None else "trace.reach"
        raise InputError(
            f"{key}: an inventory's radios hear each other as they are cabled; drop it, or "
            "use 'csm-mab run', on any engine"
        )
    unused = {
        "[air]": scenario.air not in (Air(), Air(timeout_s=scenario.clock.timeout_s)),
        "[band]": scenario.band != Band(),
        "clock.slot_s": scenario.clock.slot_s,
    }
    if warn and (keys := " and ".join(key for key, given in unused.items() if given)):
        logger.warning("The inventory describes the radios, so the scenario's %s is unused.", keys)


def _rules_of(scenario: Scenario, rewards: Rewards) -> Rules:
    world = scenario.world
    means, steps = ([], []) if rewards is Rewards.LINKS else (world.means, world.mean_steps())
    return Rules(
        scenario.train(), world.seed, rewards, means, steps, world.primary_users, world.rogues
    )
