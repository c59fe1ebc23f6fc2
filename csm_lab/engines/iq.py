"""The `iq` engine: an inventory whose devices are virtual, and the IQ air that serves them."""

import dataclasses
import itertools
from pathlib import Path

from msgspec.structs import asdict, replace

from channel_emulator.iq.spec import AirSpec, VirtualRadio
from channel_emulator.iq.usrp.host import usrp_at, usrp_environment, without_network
from csm_lab.engines.air_network import IN_THE_AIR, unheard_radios
from csm_lab.engines.batch import Batch
from csm_lab.engines.bench import Bench
from csm_lab.engines.job import Job
from csm_lab.engines.pauses import pausing
from csm_lab.inputs.air import check_air_fits, radios_of
from csm_lab.inputs.inventory import HostedDevice, Inventory, NodeDevice
from csm_lab.launcher.executors import LocalExecutor
from csm_lab.launcher.launcher import Launcher
from csm_lab.launcher.processes import Process
from csm_lab.live.text import holding_back
from sdr_node.drivers.ad936x import LEFT_MUTE
from sdr_node.drivers.checks import check_pluto_bus, check_rate
from sdr_node.drivers.device import UHD, ZEROMQ, Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.drivers.profiles import PLUTO, find_profile
from sdr_node.errors import InputError, suggest
from sdr_node.mac.timing import block_samples, measure_pause_s
from sdr_node.process.reports import logger
from sdr_node.process.scratch import scratch_folder
from sdr_node.roles import AIR, OUTSIDERS, RESPONDER, Role, places

_DRIVERS = ["pluto", "gnuradio", UHD, ZEROMQ]
_MAX_NODES = 64
_FREQUENCY_HZ = 915e6  # nothing real radiates here, so there may be a default


class IqEngine:
    """Checks all that it can when it is made. Call it to run."""

    def __init__(self, batch: Batch, radio: str, capture_mb: float) -> None:
        scenario = batch.largest
        if scenario.has_ports and scenario.air.real_time is None:
            scenario = replace(scenario, air=replace(scenario.air, real_time=True))
        world, air = scenario.world, scenario.air
        drivers = [name.strip() for name in radio.split(",")]
        if world.nodes > _MAX_NODES:
            raise InputError(f"the iq engine takes at most {_MAX_NODES} nodes, not {world.nodes}")
        if scenario.clock.slot_s:
            raise InputError(
                "in place of clock.slot_s, the iq engine has band.slot_s and air.real_time"
            )
        for driver in drivers:
            if driver not in _DRIVERS:
                raise InputError(f"unknown radio '{driver}'; {suggest(driver, _DRIVERS)}")
            check_libraries(Device(driver=driver))
        self._scenario, self._radios = scenario, radios_of(air, world.nodes, world.network)
        check_air_fits(air, self._radios)
        self._unheard = unheard_radios(scenario, self._radios, IN_THE_AIR)
        self._drivers = list(itertools.islice(itertools.cycle(drivers), len(self._radios)))
        unplaced = [
            Device(driver=name, address=f"virtual radio {number}")
            for number, name in enumerate(self._drivers)
        ]
        flawless = not (air.real_time or air.pause_s or air.drop_rate or air.stall_rate)
        followers = sum(not each.nodes and RESPONDER not in each for each in self._radios)
        self.bench = Bench(
            batch,
            self._inventory(unplaced),
            None if flawless else max(air.pause_s, measure_pause_s() if air.real_time else 0.0),
            wait_s=60 + 5 * (world.nodes + followers),  # many load their libraries slowly
            capture_mb=capture_mb,
            virtual_time=not air.real_time,
            real_links=False,
        )
        self._description = self.bench.describe()
        for device in unplaced:
            if profile := find_profile(air.usrp) if device.driver == UHD else PLUTO:
                check_rate(device, profile, self.bench.plan.sample_rate_hz)
            if device.speaks_iio:
                check_pluto_bus(device, self.bench.plan.sample_rate_hz)
        if UHD in self._drivers:  # so that what they lack shows before anything starts
            without_network(), usrp_environment()

    def __call__(self, job: Job) -> bool:
        logger.info(self._description)
        local, follow = LocalExecutor(job.stop), self.bench.following(job.watcher.on_progress)
        with (
            holding_back(LEFT_MUTE),  # a virtual Pluto is thrown away after the run
            scratch_folder() as sockets,
            Launcher({None: local}, job.stop, follow) as launcher,
        ):
            air = self._air_spec(sockets)
            addresses = launcher.start([Process(AIR, air)], self.bench.wait_s)
            found = zip(air.radios, addresses, strict=True)
            lab = self._inventory([replace(each.device, address=at) for each, at in found])
            locksteps = {each.id.first: each.lockstep for each in air.radios}
            dataclasses.replace(self.bench, lab=lab, locksteps=locksteps).start(job, launcher)
            with pausing(self._scenario.air, self.bench.batch.seed, self._radios, local):
                launcher.play()
        return job.judge(launcher)

    def _inventory(self, devices: list[Device]) -> Inventory:
        band, air = self._scenario.band, self._scenario.air
        hosted = [
            HostedDevice(driver=each.driver, address=each.address, tx_address=each.tx_address)
            for each in devices
        ]
        of = {role: hosted[place] for role, place in places(self._radios).items()}
        return Inventory(
            band=replace(band, frequency_hz=band.frequency_hz or _FREQUENCY_HZ),
            responder=of[RESPONDER],
            nodes=[
                NodeDevice(**asdict(of[Role("node", node)]), receiver=of[Role("receiver", node)])
                for node in range(self._scenario.world.nodes)
            ],
            outsiders=of[OUTSIDERS],
            thin=air.thin,
            attenuate=air.attenuate,
            sounding_share=air.sounding_share,
            timeout_s=air.timeout_s,
        )

    def _air_spec(self, sockets: Path) -> AirSpec:
        air, world, radios = self._scenario.air, self._scenario.world, []
        for number, (radio, driver) in enumerate(zip(self._radios, self._drivers, strict=True)):
            device = Device(driver=driver, address="ip:127.0.0.1:0")
            if driver == UHD:
                device = usrp_at(sockets / f"virtual-{radio.first.who}")
            elif driver == ZEROMQ:
                rx, tx = (f"ipc://{sockets}/{number}.{side}" for side in ("rx", "tx"))
                device = Device(driver=driver, address=rx, tx_address=tx)
            lockstep = None if air.real_time else f"{sockets}/{number}.lockstep"
            radios.append(VirtualRadio(radio, device, lockstep))
        band = self.bench.lab.band
        if air.real_time:  # the processes themselves are paused then
            air = replace(air, pause_s=0.0)
        else:  # a ZeroMQ device has no way to be told its host's buffer size
            block = block_samples(
                self.bench.plan, Device(driver=ZEROMQ), self.bench.frame.turnaround
            )
            band = replace(band, block_samples=block)
        return AirSpec(air, band, world.channels, self.bench.batch.seed, radios, self._unheard)
