"""The `iq` engine: the IQ air, the responder and every node as processes, on real drivers."""

import itertools
import tempfile

import msgspec

from channel_emulator.iq.spec import RESPONDER, AirSpec, VirtualRadio, Who
from csm_lab.engines.job import Job, node_specs
from csm_lab.engines.processes import Child, ProcessGroup
from csm_lab.engines.responder import responder_spec
from csm_lab.inputs.scenario import Scenario
from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.errors import InputError, suggest
from sdr_node.lifecycle import GRACE_S
from sdr_node.phy.band import Plan
from sdr_node.radios.links import SdrLink

_DRIVERS = ["pluto", "gnuradio", "gnuradio-zeromq"]
_MAX_NODES = 64
_FREQUENCY_HZ = 915e6  # nothing real radiates here, so there may be a default
_COUNTDOWN_SLOTS = 50
_TIMEOUT_S = 30.0


class IqEngine:
    """Checks all that it can when it is made. Call it to run."""

    def __init__(self, scenario: Scenario, radio: str, capture_mb: float) -> None:
        world, band = scenario.world, scenario.band
        self._drivers = [name.strip() for name in radio.split(",")]
        self._capture_mb = capture_mb
        self._band = msgspec.structs.replace(band, frequency_hz=band.frequency_hz or _FREQUENCY_HZ)
        self._plan = Plan(self._band, world.channels)
        if world.nodes > _MAX_NODES:
            raise InputError(f"the iq engine takes at most {_MAX_NODES} nodes, not {world.nodes}")
        if scenario.clock.slot_s:
            raise InputError(
                "in place of clock.slot_s, the iq engine has band.slot_s and air.real_time"
            )
        for driver in self._drivers:
            if driver not in _DRIVERS:
                raise InputError(f"unknown radio '{driver}'; {suggest(driver, _DRIVERS)}")
            check_libraries(Device(driver=driver))

    def __call__(self, job: Job) -> bool:
        scenario, world = job.scenario, job.scenario.world
        with (
            tempfile.TemporaryDirectory() as sockets,
            ProcessGroup(job.watcher.on_notice) as processes,
        ):
            spec = AirSpec(
                scenario.air, self._band, world.channels, world.seed, self._ports(job, sockets)
            )
            air = processes.start("air", "channel_emulator.iq", spec)
            if (found := processes.await_news(air, "devices", job.stop.is_set)) is None:
                return False
            *devices, own = msgspec.convert(found, list[Device])
            spec_of = node_specs(scenario, job.run_dir, lambda n: self._link(job, n, devices[n]))
            nodes = [
                processes.start(f"node {n}", "sdr_node", spec_of(n)) for n in range(world.nodes)
            ]

            def going() -> bool:
                return not job.stop.is_set() and not air.ended

            while (
                going()
                and not processes.failures()
                and len(air.news.get("receiving", [])) < len(nodes)
            ):
                processes.listen()
            played = 0
            if going() and not processes.failures():
                countdown_s = _COUNTDOWN_SLOTS * self._plan.slot_s
                orders = responder_spec(job, own, self._band, countdown_s, scenario.air.thin)
                responder = processes.start(RESPONDER, "sdr_node.radios.responder", orders)
                while going() and not responder.ended and not all(map(Child.failure, nodes)):
                    processes.listen()
                    job.watcher.on_progress(played := responder.news.get("slot", 0))
                processes.wait(nodes, GRACE_S if played == world.slots else 0)
            processes.stop(
                processes.children[1:]
            )  # before the air, so that each can silence its radio
        job.manifest.problems += processes.failures()
        return played == world.slots

    def _ports(self, job: Job, sockets: str) -> list[VirtualRadio]:
        names: list[Who] = [*range(job.scenario.world.nodes), RESPONDER]
        ports = []
        for who, driver in zip(names, itertools.cycle(self._drivers)):
            device = Device(driver=driver, address="ip:127.0.0.1:0")
            if not device.speaks_iio:
                rx, tx = (f"ipc://{sockets}/{who}.{side}" for side in ("rx", "tx"))
                device = Device(driver=driver, address=rx, tx_address=tx)
            ports.append(VirtualRadio(who, device))
        return ports

    def _link(self, job: Job, node: int, device: Device) -> SdrLink:
        world = job.scenario.world
        wait_s = 60 + 5 * world.nodes  # libraries load slowly when there are many
        return SdrLink(
            device,
            self._band,
            world.stays[node],
            wait_s,
            _TIMEOUT_S,
            job.manifest.run_id,
            self._capture_mb,
        )
