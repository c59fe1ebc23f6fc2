"""Play one process of a run in this one, with no launcher. The user starts each of the others."""

import contextlib
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from channel_emulator.iq.spec import AirSpec, VirtualRadio
from channel_emulator.iq.usrp.host import socket_of, usrp_at, usrp_environment, without_network
from channel_emulator.server import serve
from csm_lab.engines.air_network import IN_AN_INVENTORY, check_inventory_allows, unheard_radios
from csm_lab.engines.batch import Batch
from csm_lab.engines.bench import Bench, warn_of_unused
from csm_lab.engines.job import Job, node_processes
from csm_lab.engines.launch import Engine, launch
from csm_lab.engines.zmq import check_zmq, emulator_spec
from csm_lab.inputs.air import check_air_fits
from csm_lab.inputs.inventory import is_loopback, load_inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.lab.radio_checks import check_allowed, is_here
from csm_lab.launcher.processes import Process
from csm_lab.live.tail import Watcher
from csm_lab.live.text import warn
from csm_lab.runs import manifest
from sdr_node.drivers.device import UHD, ZEROMQ, Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.errors import HopelessRunError, InputError, PolicyError, RadioGoneError, RunError
from sdr_node.mac.timing import measure_pause_s
from sdr_node.node.process import NodeSpec, run_node
from sdr_node.process.problems import in_one_line
from sdr_node.process.reports import Heartbeat, Joined, ProcessEvent, Reached, Tell, logger
from sdr_node.process.stopping import stop_on_signals
from sdr_node.radios.routes import EmulatorRoute, SharedRoute
from sdr_node.roles import RESPONDER, Role
from sdr_node.transport.keys import read_keys
from sdr_node.transport.router import Router


@contextlib.contextmanager
def emulator_engine(
    scenario: Scenario, address: str, keys: Path | None, insecure: bool, wait_s: float
) -> Iterator[Engine]:
    """It binds at once, so that a bad address shows before a run folder is made."""
    check_zmq(scenario)
    _check_local(address, insecure or bool(keys), "add --keys, or ")
    own_keys = read_keys(keys, "emulator", "node") if keys else None
    with contextlib.closing(Router(address, own_keys)) as router:

        def play(job: Job) -> bool:
            job.manifest.address = router.address
            manifest.save(job.run_dir, job.manifest)
            warn(f"listening on {router.address}")
            spec = emulator_spec(scenario, job, wait_s)
            return serve(router, spec, job.stop, _teller(job.watcher.on_progress))

        yield Engine("zmq", scenario, play)


def open_bench(
    scenario: Scenario,
    inventory: Path,
    role: Role,
    transmit: bool,
    wait_s: float,
    capture_mb: float,
) -> Bench:
    """The responder measures its host's pauses, and the others follow what it chooses."""
    lab = load_inventory(inventory, scenario.world.channels, scenario.world.nodes)
    check_allowed(transmit, lab.device(role), lab.band)
    check_inventory_allows(scenario, lab)
    if role == RESPONDER:
        warn_of_unused(scenario)
    if not is_here(host := lab.device(role).host):
        warn(f"the inventory has {role} on host {host}; this uses the radio here")
    pause_s = measure_pause_s() if role == RESPONDER else 0.0
    return Bench(Batch.alone(scenario), lab, pause_s, wait_s, capture_mb)


def play_emulated_node(
    scenario: Scenario, node: int, run_dir: Path, address: str, keys: Path | None, wait_s: float
) -> bool:
    """Like those below, it returns False if it was interrupted, and raises if it failed."""
    own_keys = read_keys(keys, "node", "emulator") if keys else None
    route = EmulatorRoute(address, wait_s, scenario.clock.timeout_s, own_keys)
    warn(f"node {node}: connecting to {address}")
    return _play_node(node_processes(scenario, run_dir, lambda _: route)[node])


def play_node(bench: Bench, role: Role, run_dir: Path) -> bool:
    shared = not bench.radio_of(role).owner.is_node
    if shared and bench.capture_mb:
        raise InputError(f"{role} shares its radio; give --capture to the radio's process")
    through = " through its radio's process," if shared else ""
    warn(f"{role}: listening for the beacon{through} on {bench.lab.device(role).address}")
    return _play_node(bench.processes(None, run_dir)[role.node])


def play_radio(bench: Bench, role: Role, run_dir: Path) -> bool:
    from sdr_node.mac.server import run_radio

    radio = bench.radio_of(role)
    if (command := radio.owner.kind) in ("node", "responder"):
        raise InputError(f"the radio of {role} needs no such process; 'csm-mab {command}' opens it")
    if bench.capture_mb and not radio.nodes:
        raise InputError(f"{radio} carries no node; give --capture to one that does")
    warn(f"radio: serving {', '.join(map(str, radio.roles))} on {bench.lab.device(role).address}")
    with stop_on_signals() as stop:
        return run_radio(bench.radio_spec(radio, None, run_dir, 0.0), stop, _teller())


def play_responder(bench: Bench, run_dir: Path, countdown_s: float) -> bool:
    from csm_lab.live.progress import showing_countdown
    from sdr_node.mac.server import run_radio

    radio, scenario = bench.radio_of(RESPONDER), bench.batch.largest
    if bench.capture_mb and not radio.nodes:
        raise InputError("the responder's radio carries no node; give --capture to one that does")
    check_libraries(bench.lab.device(RESPONDER))
    warn(f"responder: {bench.describe()}")

    def play(job: Job) -> bool:
        bench.record_means(run_dir, job.manifest.run_id)
        spec = bench.radio_spec(radio, job.manifest.run_id, run_dir, countdown_s)
        with showing_countdown(spec.slots, bench.frame.slot_s) as on_progress:
            return run_radio(spec, job.stop, _teller(bench.following(on_progress)))

    ended = launch(Engine("bench", scenario, play), run_dir, Watcher(), resume=True)
    if ended.problems:
        raise RunError(in_one_line(ended.problems))
    return ended.status == "complete"


def serve_air(scenario: Scenario, inventory: Path, insecure: bool) -> None:
    """Until a signal comes."""
    from channel_emulator.iq.server import AirServer

    world = scenario.world
    lab = load_inventory(inventory, world.channels, world.nodes)
    lab.device(RESPONDER)  # which refuses an inventory without one
    radios = [VirtualRadio(each, lab.device(each.first)) for each in lab.radios(world.nodes)]
    for each in radios:
        _check_virtual(each.device, insecure)
    if any(each.device.driver == UHD for each in radios):
        variables = [f"{name}={value}" for name, value in usrp_environment().items()]
        prefix = shlex.join([*without_network(), "env", *variables])
        warn(f"a single role that opens a virtual USRP must be started with: {prefix}")
    settings = msgspec.structs.replace(scenario.air, real_time=scenario.air.real_time is not False)
    check_air_fits(settings, [each.id for each in radios])
    unheard = unheard_radios(scenario, [each.id for each in radios], IN_AN_INVENTORY)
    spec = AirSpec(settings, lab.band, world.channels, world.seed, radios, unheard)
    with stop_on_signals() as stop, contextlib.closing(AirServer(spec)) as server:
        for each, device in zip(radios, server.devices, strict=True):
            for role in (role for role in each.id.roles if role in lab.devices):
                warn(f"{role.who if role == RESPONDER else role} is at {device.address}")
        server.serve(stop)


def _play_node(process: Process) -> bool:
    spec = process.spec
    assert isinstance(spec, NodeSpec)
    shared, joined = isinstance(spec.radio, SharedRoute), False

    def tell(event: ProcessEvent) -> None:
        nonlocal joined
        joined |= isinstance(event, Joined)
        logger.debug(event)

    try:
        with stop_on_signals() as stop:
            finished = run_node(spec, stop, tell)
        if not (finished or stop.is_set()):
            server = "its radio's process" if shared else "the emulator"
            raise RunError(f"{server} stopped before the run's end")
    except PolicyError as error:
        if error.trace:
            warn(error.trace)
        raise RunError(f"{process.id}: {error}") from None
    except RunError as error:
        if not (shared and joined) or isinstance(error, HopelessRunError):
            raise
        raise RadioGoneError(str(error)) from None
    return not stop.is_set()


def _teller(on_progress: Callable[[int], None] = lambda slot: None) -> Tell:
    """Takes the events that a launcher would."""

    def tell(event: ProcessEvent) -> None:
        if isinstance(event, Reached):
            on_progress(event.slot)
        elif not isinstance(event, Heartbeat):
            logger.debug(event)

    return tell


def _check_virtual(device: Device, insecure: bool) -> None:
    if socket_of(device):
        return
    if device.driver == ZEROMQ or device.address.startswith("ip:"):
        for address in filter(None, (device.address, device.tx_address)):
            _check_local(address, insecure)
        return
    example = usrp_at(Path("PATH")).address if device.driver == UHD else "ip:127.0.0.1:30431"
    raise InputError(f"'{device.address}' cannot be virtual; use one like {example}")


def _check_local(address: str, insecure: bool, better: str = "") -> None:
    if not insecure and not is_loopback(address):
        raise InputError(
            f"'{address}' is not a loopback address such as 127.0.0.1; "
            f"{better}to let anyone who can reach it in, add --insecure"
        )
