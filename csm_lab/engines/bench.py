"""A batch on an inventory's radios, real or virtual: its timing, and its processes."""

import hashlib
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from msgspec.structs import replace

from channel_emulator.iq.spec import Air
from channel_emulator.iq.usrp.host import socket_of
from channel_emulator.truth import TRUTH_FILE, TruthLog
from csm_lab.engines.batch import Batch
from csm_lab.engines.job import Job
from csm_lab.engines.rewards import must_hear, rules_of, sounding_windows, trial_of
from csm_lab.inputs.inventory import Inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.inputs.traffic import check_ports
from csm_lab.launcher.launcher import Launcher
from csm_lab.launcher.processes import Process
from csm_lab.live.tail import OnProgress, Preparation
from csm_lab.live.text import duration
from sdr_node.drivers.device import UHD, Device
from sdr_node.errors import InputError
from sdr_node.mac.spec import FrameSettings, RadioSpec, ResponderRole, Rewards, Rules
from sdr_node.mac.timing import check_frame, choose_turnaround_s, make_frame
from sdr_node.phy.band import Plan
from sdr_node.phy.frame import Frame, panels
from sdr_node.phy.settings import Band
from sdr_node.process.reports import logger
from sdr_node.radios.routes import SdrRoute, SharedRoute
from sdr_node.roles import OUTSIDERS, RESPONDER, RadioId, Role

_RESTORING_S = 2e-4  # for each slot of each node, which is generous


def local_address(device: Device) -> str:
    """Where the process of a shared radio is found on its host, with no need to be told."""
    if socket := socket_of(device):  # a file, since that process has a network namespace of its own
        return f"ipc://{socket}.nodes"
    name = hashlib.sha256(device.address.encode()).hexdigest()[:16]
    return f"ipc://@csm-mab-{os.getuid()}-{name}"


@dataclass(frozen=True)
class Bench:
    """It never reads a scenario's [air] or [band], so nothing in those reaches a real radio."""

    batch: Batch
    lab: Inventory
    #: The hosts' longest pause. None is a virtual host that never loses a sample.
    pause_s: float | None = 0.0
    wait_s: float = 120.0  # for a node to lock
    capture_mb: float = 0.0
    virtual_time: bool = False
    #: A sounding measures real links as they are. Virtual ones are what the means make them.
    real_links: bool = True
    #: By each radio's first role, the socket at which it keeps in lockstep with the virtual air.
    locksteps: dict[Role, str | None] = field(default_factory=dict)
    #: After this long it begins without the radios that have not locked. None waits for them.
    countdown_s: float | None = None

    def __post_init__(self) -> None:
        for policy in (policy for each in self.batch.scenarios for policy in each.policies):
            if policy.needs_collisions:
                raise InputError(
                    f"{policy.name} needs to be told of collisions, and a radio cannot tell one "
                    "from any other missing ACK; play it on the emulator, or take a policy that "
                    "does without, such as csm-field-v2"
                )
        _ = self.rules  # which refuses means that cannot be played
        check_ports(traffic := self.batch.largest.traffic, lambda role: self.lab.device(role).host)
        if traffic and traffic.slot_s and not self.batch.interleaved:
            raise InputError("traffic.slot_s: on radios the frame gives the time, so drop it")

    @cached_property
    def rules(self) -> list[Rules]:
        return rules_of(self.batch.scenarios, self.lab, self.radios, self.real_links)

    @property
    def start_up_s(self) -> float:
        """The longest that it may take for every node to lock."""
        return self.wait_s + _RESTORING_S * self.batch.first_slot * self.timing.links

    @property
    def seconds(self) -> float:
        slots = self.batch.slots - self.batch.first_slot + self.timing.trial.slots
        return math.ceil(slots / self.frame.train) * self.frame.seconds

    @property
    def limit_bps(self) -> float:
        """The goodput of a link whose every slot is data that arrives."""
        traffic = self.batch.largest.traffic
        return 8 * traffic.payload_bytes / self.frame.slot_s if traffic else 0.0

    @cached_property
    def radios(self) -> list[RadioId]:
        return self.lab.radios(self.batch.largest.world.nodes)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.lab.band, self.batch.largest.world.channels)

    @cached_property
    def timing(self) -> FrameSettings:
        links, train = self.batch.largest.world.nodes, self.batch.train
        timed = all(self.lab.device(radio.first).driver == UHD for radio in self.radios)
        others = sorted(each.links for each in self.radios if each.links and RESPONDER not in each)
        ack_windows = len(panels(self.plan, train, links, others))
        body = self.batch.largest.body_bytes
        # Radios that are started by hand must agree on the sounding, whatever their hosts' pauses.
        least_s, turnaround_s = (
            choose_turnaround_s(self.plan, train, ack_windows, timed, pause_s, body)
            for pause_s in (0.0, self.pause_s)
        )
        plain = FrameSettings(
            train, links, least_s, self.virtual_time, self.batch.digest, others, body_bytes=body
        )
        return replace(
            plain,
            turnaround_s=turnaround_s,
            sounding=sounding_windows(self.rules, self.lab, make_frame(self.plan, plain)),
            trial=trial_of(self.rules, self.radios, self.plan.channels),
        )

    @cached_property
    def frame(self) -> Frame:
        """Raises InputError if it is too short for any of the radios."""
        frame = make_frame(self.plan, self.timing)
        for radio in self.radios:
            check_frame(self.plan, self.lab.device(radio.first), frame)
        return frame

    def describe(self) -> str:
        """How long it will take. A sweep says where the rewards come from, once for all."""
        batch, frame, rate_hz = self.batch, self.frame, self.plan.sample_rate_hz
        rate, slot = f"{rate_hz / 1e6:g} MS/s", f"{1e3 * frame.slot_s:.3g} ms"
        turnaround = f"a turnaround of {1e3 * frame.turnaround / rate_hz:.3g} ms"
        length = duration(self.seconds) + (" of virtual time" if self.virtual_time else "")
        if batch.interleaved:
            runs = f"{len(batch.runs)} runs" if len(batch.runs) > 1 else "1 run"
            return (
                f"{runs} in a train of {frame.train} windows at {rate}, with {turnaround}: {slot} "
                f"for each slot of each run, {length}{' more' if batch.first_slot else ''}"
            )
        trains = f", trains of {frame.train} slots" if frame.train > 1 else ""
        return (
            f"{rate}, {turnaround}{trains}: {slot} a slot, so the run will take {length}\n"
            + self.describe_rewards()
            + (
                f"\nA link can carry at most {self.limit_bps / 1e3:.3g} kb/s."
                if self.limit_bps
                else ""
            )
        )

    def describe_rewards(self) -> str:
        rewards = "the links alone: every packet that arrives is acknowledged."
        if trial_s := self.timing.trial.slots * self.frame.slot_s:
            rewards = (
                "the receivers' own noise: data is sent weakly enough to give the scenario's means "
                f"(attenuate = true). The levels are found in the first {duration(trial_s)}."
            )
        elif any(rules.rewards is Rewards.THINNED for rules in self.rules):
            who = "the receivers withhold" if self.timing.apart else "the responder withholds"
            rewards = f"the scenario's means: {who} ACKs at random (thin = true)."
            if self.lab.sounding_share and not self.timing.sounding:
                rewards += "\nwarning: sounding_share is unused, since thinned means are known"
        elif self.lab.thin is False and any(each.gives_means for each in self.batch.scenarios):
            rewards += (
                "\nwarning: the scenario's means are ignored; to play them, drop thin = false"
            )
        if self.real_links and (scenario := self.batch.largest).world.network:
            rewards += (
                f"\nwarning: the radios' own paths decide who hears and harms whom, and "
                f"{'trace.reach' if scenario.has_reach else '[network]'} only how the run is "
                "scored; a sounding shows whether they agree"
            )
        has_outsiders = any(rules.primary_users or rules.rogues for rules in self.rules)
        if not has_outsiders and self.radio_of(OUTSIDERS).roles == (OUTSIDERS,):
            rewards += (
                "\nwarning: the scenario has no primary users or rogues, so the outsiders' radio "
                "sends only its pilot; if you need none, leave that radio out"
            )
        return f"Rewards come from {rewards}"

    def following(self, on_progress: OnProgress) -> OnProgress:
        """It takes the timekeeper's slots, of which the last ones before 0 are any trial's."""
        trial = self.timing.trial.slots

        def follow(news: int | Preparation) -> None:
            if isinstance(news, int) and -trial <= news < 0:
                news = Preparation("windows to find the levels", trial + news, trial)
            on_progress(news)

        return follow

    def start(self, job: Job, launcher: Launcher) -> None:
        """The responder comes last, so that every other radio hears its first beacons."""
        run_id = job.manifest.run_id
        *others, responder = self.processes(
            run_id, job.run_dir, self.countdown_s or self.start_up_s
        )
        launcher.start(others, self.start_up_s)
        self.record_means(job.run_dir, run_id)
        launcher.start([responder], self.start_up_s)

    def processes(
        self, run_id: str | None, run_dir: Path, countdown_s: float = 0.0
    ) -> list[Process]:
        """The nodes, the other radios, and the responder. Without `run_id`, by hand."""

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
        vital = self.batch.interleaved
        owners = [
            Process(each.owner, spec(each), restarts=not vital, vital=vital) for each in served
        ]
        return self.batch.node_processes(run_dir, route) + owners

    def radio_of(self, role: Role) -> RadioId:
        return next(radio for radio in self.radios if role in radio)

    def record_means(self, run_dir: Path, run_id: str) -> None:
        """Receivers that thin their ACKs make the means true, so they are kept with the run."""
        for run, rules in zip(self.batch.runs, self.rules, strict=True):
            folder, is_thinned = run_dir / run.folder, rules.rewards is Rewards.THINNED
            if is_thinned and not run.is_idle and not (folder / TRUTH_FILE).exists():
                TruthLog(folder, run.run_id or run_id, run.scenario.world).close()

    def _rules_at(self, radio: RadioId) -> list[Rules]:
        """Outsiders spoil packets by rule where they are sure to be heard, and else by the air."""
        # The means go only where they are played.
        plays = {Rewards.THINNED: radio.links, Rewards.ATTENUATED: radio.nodes}
        runs = [
            each if plays.get(each.rewards) else replace(each, means=[], changes=[])
            for each in self.rules
        ]
        if OUTSIDERS in radio or (radio.links and OUTSIDERS in self.radio_of(RESPONDER)):
            return runs
        return [replace(each, primary_users=[], rogues=[]) for each in runs]

    def radio_spec(
        self, radio: RadioId, run_id: str | None, run_dir: Path, countdown_s: float
    ) -> RadioSpec:
        batch, device = self.batch, self.lab.device(radio.first)
        return RadioSpec(
            device=device,
            band=self.lab.band,
            channels=batch.largest.world.channels,
            slots=batch.slots,
            first_slot=batch.first_slot if batch.interleaved else None,
            timing=self.timing,
            stays={node: batch.stays(node) for node in radio.nodes},
            responder=ResponderRole(countdown_s) if RESPONDER in radio else None,
            receivers=radio.links,
            sends_outsiders=OUTSIDERS in radio,
            runs=self._rules_at(radio),
            must_hear=must_hear(batch.largest, radio),
            traffic=None if batch.interleaved else batch.largest.traffic,
            run_id=run_id,
            run_dir=str(run_dir),
            wait_s=self.start_up_s,
            timeout_s=self.lab.timeout_s,
            capture_mb=self.capture_mb,
            address=local_address(device),
            lockstep=self.locksteps.get(radio.first),
        )


def warn_of_unused(scenario: Scenario) -> None:
    unused = {
        "[air]": scenario.air not in (Air(), Air(timeout_s=scenario.clock.timeout_s)),
        "[band]": scenario.band != Band(),
        "clock.slot_s": scenario.clock.slot_s,
    }
    if keys := " and ".join(key for key, given in unused.items() if given):
        logger.warning("The inventory describes the radios, so the scenario's %s is unused.", keys)
