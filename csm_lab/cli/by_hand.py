"""Commands that each play one role of a run, in their own process."""

import contextlib
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from channel_emulator.iq.spec import AirSpec, VirtualRadio
from channel_emulator.iq.usrp.host import socket_of, usrp_at, usrp_environment, without_network
from channel_emulator.server import serve
from csm_lab.cli.bench import is_here
from csm_lab.cli.options import (
    CaptureOption,
    InventoryOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TransmitOption,
    VerboseOption,
    check_allowed,
    given,
    loader,
)
from csm_lab.cli.run import INTERRUPTED, conclude, run_and_watch
from csm_lab.engines.bench import Bench, check_for_inventory
from csm_lab.engines.job import Job, node_processes
from csm_lab.engines.launch import Engine, launch
from csm_lab.engines.zmq import emulator_spec
from csm_lab.inputs.inventory import is_loopback, load_inventory
from csm_lab.inputs.scenario import Scenario
from csm_lab.live.tail import Watcher
from csm_lab.live.text import warn
from csm_lab.runs import manifest
from csm_lab.runs.timeline import Timeline
from sdr_node.drivers.device import UHD, ZEROMQ, Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.errors import HopelessRunError, InputError, PolicyError, RadioGoneError, RunError
from sdr_node.mac.timing import measure_pause_s
from sdr_node.node.process import NodeSpec, run_node
from sdr_node.process.problems import in_one_line
from sdr_node.process.reports import Joined, ProcessEvent, Reached, Tell, logger
from sdr_node.process.stopping import stop_on_signals
from sdr_node.radios.routes import EmulatorRoute, SharedRoute
from sdr_node.roles import RESPONDER, Role
from sdr_node.transport.keys import read_keys, write_keys
from sdr_node.transport.router import Router

_ADDRESS = "tcp://127.0.0.1:5555"

KeysOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Encrypt, with keys from 'csm-mab keys'.")
]
InsecureOption = Annotated[
    bool, typer.Option("--insecure", help="Allow an address beyond loopback, open to anyone.")
]


def emulator(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the run.")],
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = _ADDRESS,
    seed: SeedOption = None,
    changes: SetOption = None,
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long to wait for the next node.")
    ] = 120,
    keys: KeysOption = None,
    insecure: InsecureOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Start the emulator alone. Nodes may be started before or after it."""
    resolved = loader(scenario, seed, changes)(False)
    _check_local(bind, insecure or bool(keys), "add --keys, or ")
    own_keys = read_keys(keys, "emulator", "node") if keys else None
    # It binds first, so that a bad address shows before a run folder is made.
    with contextlib.closing(Router(bind, own_keys)) as router:

        def play(job: Job) -> bool:
            job.manifest.address = router.address
            manifest.save(job.run_dir, job.manifest)
            warn(f"listening on {router.address}")
            return serve(
                router, emulator_spec(job, wait), job.stop, _teller(job.watcher.on_progress)
            )

        conclude(out, run_and_watch(Engine("zmq", resolved, play), out))


def node(
    context: typer.Context,
    scenario: ScenarioArgument,
    node: Annotated[int, typer.Option(help="Which of the scenario's nodes this is, from 0.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder, for this node's log.")],
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="The emulator's.")] = _ADDRESS,
    seed: SeedOption = None,
    changes: SetOption = None,
    wait: Annotated[
        float,
        typer.Option(min=0, metavar="SECONDS", help="How long to wait for the emulator or beacon."),
    ] = 120,
    inventory: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use the node's SDR, in place of the emulator."),
    ] = None,
    transmit: TransmitOption = False,
    capture: CaptureOption = 0,
    keys: KeysOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Start one node, or restart one that died."""
    resolved = loader(scenario, seed, changes)(bool(inventory))
    _check_node(resolved, node, scenario)
    if inventory:
        if keys or given(context, "connect"):
            raise InputError("--connect and --keys are for the emulator; drop them, or --inventory")
        bench = _open_bench(
            resolved, inventory, role := Role("node", node), transmit, wait, capture
        )
        if (shared := not bench.radio_of(role).owner.is_node) and capture:
            raise InputError(f"node {node} shares its radio; give --capture to the radio's process")
        roles, through = bench.processes(None, out), " through its radio's process," * shared
        warn(f"node {node}: listening for the beacon{through} on {bench.lab.device(role).address}")
    elif transmit or capture:
        raise InputError("--transmit and --capture need a radio; name one with --inventory")
    else:
        own_keys = read_keys(keys, "node", "emulator") if keys else None
        route = EmulatorRoute(connect, wait, resolved.clock.timeout_s, own_keys)
        roles = node_processes(resolved, out, lambda _: route)
        warn(f"node {node}: connecting to {connect}")
    spec = roles[node].spec
    assert isinstance(spec, NodeSpec)
    _play_node(spec)
    warn(f"node {node}: finished")


def responder(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or that of the run to go on with.")
    ],
    transmit: TransmitOption = False,
    countdown: Annotated[
        float, typer.Option(min=0.5, max=86_400, metavar="SECONDS", help="For nodes to lock in.")
    ] = 30,
    seed: SeedOption = None,
    changes: SetOption = None,
    capture: CaptureOption = 0,
    verbose: VerboseOption = False,
) -> None:
    """Start or restart the radio that sends the beacon and the ACKs. It serves its nodes too."""
    from csm_lab.live.progress import showing_countdown
    from sdr_node.mac.server import run_radio

    resolved = loader(scenario, seed, changes)(True)
    bench = _open_bench(resolved, inventory, RESPONDER, transmit, countdown + 120, capture)
    if capture and not bench.radio_of(RESPONDER).nodes:
        raise InputError("the responder's radio carries no node; give --capture to one that does")
    check_libraries(bench.lab.device(RESPONDER))
    warn(f"responder: {bench.describe()}")

    def play(job: Job) -> bool:
        bench.record_means(out, job.manifest.run_id)
        spec = bench.radio_spec(bench.radio_of(RESPONDER), job.manifest.run_id, out, countdown)
        with showing_countdown(resolved.world.slots, bench.frame.slot_s) as on_progress:
            return run_radio(spec, job.stop, _teller(on_progress))

    ended = launch(Engine("bench", resolved, play), out, Watcher(), resume=True)
    if ended.problems:
        raise RunError(in_one_line(ended.problems))
    if ended.status != "complete":
        raise typer.Exit(INTERRUPTED)
    here = {log.header.node for log in Timeline(out).logs}
    absent = ", ".join(str(node) for node in range(resolved.world.nodes) if node not in here)
    warn(
        "responder: finished" + f"; put the logs of node {absent} in {out / 'nodes'}" * bool(absent)
    )


def radio(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    node: Annotated[int, typer.Option(help="Any of the nodes that the radio carries.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder, for its log.")],
    transmit: TransmitOption = False,
    seed: SeedOption = None,
    changes: SetOption = None,
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long to wait for the beacon.")
    ] = 120,
    capture: CaptureOption = 0,
    verbose: VerboseOption = False,
) -> None:
    """Start the process of an SDR that several nodes share. They may be started before or after."""
    from sdr_node.mac.server import run_radio

    resolved = loader(scenario, seed, changes)(True)
    _check_node(resolved, node, scenario)
    bench = _open_bench(resolved, inventory, role := Role("node", node), transmit, wait, capture)
    if (command := (own := bench.radio_of(role)).owner.kind) != "radio":
        raise InputError(f"node {node}'s radio needs no such process; 'csm-mab {command}' opens it")
    warn(
        f"radio: serving nodes {', '.join(map(str, own.nodes))} on {bench.lab.device(role).address}"
    )
    spec = bench.radio_spec(own, None, out, 0.0)
    with stop_on_signals() as stop:
        finished = run_radio(spec, stop, _teller())
    if not finished:
        raise typer.Exit(INTERRUPTED)
    warn("radio: finished")


def air(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    seed: SeedOption = None,
    changes: SetOption = None,
    insecure: InsecureOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Serve an inventory's radios as virtual devices, in the scenario's [air], until stopped."""
    from channel_emulator.iq.server import AirServer

    resolved = loader(scenario, seed, changes)(True)
    world = resolved.world
    lab = load_inventory(inventory, world.channels, world.nodes)
    lab.device(RESPONDER)
    radios = [VirtualRadio(each, lab.device(each.first)) for each in lab.radios(world.nodes)]
    for device in (each.device for each in radios):
        _check_virtual(device, insecure)
    if any(each.device.driver == UHD for each in radios):
        variables = [f"{name}={value}" for name, value in usrp_environment().items()]
        prefix = shlex.join([*without_network(), "env", *variables])
        warn(f"a single role that opens a virtual USRP must be started with: {prefix}")
    settings = msgspec.structs.replace(resolved.air, real_time=resolved.air.real_time is not False)
    spec = AirSpec(settings, lab.band, world.channels, world.seed, radios)
    with stop_on_signals() as stop, contextlib.closing(AirServer(spec)) as server:
        for each, device in zip(radios, server.devices, strict=True):
            for role in each.id.roles:
                warn(f"{role.who if role == RESPONDER else role} is at {device.address}")
        server.serve(stop)


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Make keys for an emulator and its nodes on other hosts."""
    write_keys(folder)
    warn("The emulator needs emulator.key_secret and node.key; each node needs the other two.")


def _play_node(spec: NodeSpec) -> None:
    """Returns only if the run reached its end."""
    shared, joined = isinstance(spec.radio, SharedRoute), False

    def tell(event: ProcessEvent) -> None:
        nonlocal joined
        joined |= isinstance(event, Joined)
        logger.debug(event)

    try:
        with stop_on_signals() as stop:
            finished = run_node(spec, stop, tell)
        if stop.is_set():
            raise typer.Exit(INTERRUPTED)
        if not finished:
            server = "its radio's process" if shared else "the emulator"
            raise RunError(f"{server} stopped before the run's end")
    except PolicyError as error:
        if error.trace:
            warn(error.trace)
        raise RunError(f"node {spec.node}: {error}") from None
    except RunError as error:
        if not (shared and joined) or isinstance(error, HopelessRunError):
            raise
        raise RadioGoneError(str(error)) from None


def _check_node(scenario: Scenario, node: int, name: str) -> None:
    if not 0 <= node < scenario.world.nodes:
        raise InputError(f"--node {node}: {name} has nodes 0 to {scenario.world.nodes - 1}")


def _open_bench(
    scenario: Scenario, inventory: Path, who: Role, transmit: bool, wait_s: float, capture_mb: float
) -> Bench:
    """The responder measures its host's pauses, and the others follow what it chooses."""
    lab = load_inventory(inventory, scenario.world.channels, scenario.world.nodes)
    check_allowed(transmit, lab.device(who), lab.band)
    check_for_inventory(scenario, warn=who == RESPONDER)
    if not is_here(host := lab.device(who).host):
        warn(f"the inventory has {who} on host {host}; this uses the radio here")
    return Bench(scenario, lab, measure_pause_s() if who == RESPONDER else 0.0, wait_s, capture_mb)


def _teller(on_progress: Callable[[int], None] = lambda slot: None) -> Tell:
    """Takes the events that a launcher would."""
    return lambda event: (
        on_progress(event.slot) if isinstance(event, Reached) else logger.debug(event)
    )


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
