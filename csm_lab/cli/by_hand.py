"""Commands that each start one process of a run."""

import contextlib
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from channel_emulator.iq.spec import RESPONDER, AirSpec, VirtualRadio, Who
from channel_emulator.server import Server
from csm_lab.cli.options import (
    CaptureOption,
    InventoryOption,
    ScenarioArgument,
    SeedOption,
    TransmitOption,
)
from csm_lab.cli.run import INTERRUPTED, run_and_watch
from csm_lab.engines.job import Job, node_specs
from csm_lab.engines.launch import launch
from csm_lab.engines.zmq import emulator_spec
from csm_lab.inputs.inventory import Inventory, is_loopback, load_inventory
from csm_lab.inputs.scenario import load_scenario
from csm_lab.live.text import warn
from csm_lab.runs import manifest
from sdr_node.drivers.libraries import check_libraries
from sdr_node.errors import InputError, RunError
from sdr_node.lifecycle import stop_on_signals
from sdr_node.node import run_node
from sdr_node.radios.links import EmulatorLink, SdrLink
from sdr_node.transport.keys import read_keys, write_keys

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
    wait: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="How long to wait for the next node.")
    ] = 120,
    keys: KeysOption = None,
    insecure: InsecureOption = False,
) -> None:
    """Start the emulator alone. Nodes may be started before or after it."""
    resolved = load_scenario(scenario, seed)
    _check_local(bind, insecure or bool(keys), "add --keys, or ")
    own_keys = read_keys(keys, "emulator", "node") if keys else None
    with contextlib.closing(Server(bind, own_keys)) as server:

        def serve(job: Job) -> bool:
            job.manifest.address = server.address
            manifest.save(job.run_dir, job.manifest)
            job.watcher.on_notice(f"listening on {server.address}")
            spec = emulator_spec(job, wait)
            return server.serve(spec, job.stop, job.watcher.on_progress, job.watcher.on_notice)

        run_and_watch(resolved, out, "zmq", serve)


def node(
    scenario: ScenarioArgument,
    node: Annotated[int, typer.Option(help="Which of the scenario's nodes this is, from 0.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder, for this node's log.")],
    connect: Annotated[str, typer.Option(metavar="ADDRESS", help="The emulator's.")] = _ADDRESS,
    seed: SeedOption = None,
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
) -> None:
    """Start one node, or restart one that died."""
    resolved = load_scenario(scenario, seed, on_radios=bool(inventory))
    world = resolved.world
    if not 0 <= node < world.nodes:
        raise InputError(f"--node {node}: {scenario} has nodes 0 to {world.nodes - 1}")
    link: EmulatorLink | SdrLink
    if inventory:
        lab = load_inventory(inventory, world.channels, world.nodes)
        _check_allowed(transmit, lab, node)
        link = SdrLink(
            lab.device(node), lab.band, world.stays[node], wait, lab.timeout_s, None, capture
        )
        warn(f"node {node}: listening for the beacon on {link.device.address}")
    elif transmit or capture:
        raise InputError("--transmit and --capture need a radio; name one with --inventory")
    else:
        own_keys = read_keys(keys, "node", "emulator") if keys else None
        link = EmulatorLink(connect, wait, resolved.clock.timeout_s, own_keys)
        warn(f"node {node}: connecting to {connect}")
    spec = node_specs(resolved, out, lambda _: link)(node)
    with stop_on_signals() as stop:
        finished = run_node(spec, stop)
    if stop.is_set():
        raise typer.Exit(INTERRUPTED)
    if not finished:
        raise RunError("the emulator stopped before the run's end")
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
) -> None:
    """Start the radio that sends the beacon and the ACKs, or restart it."""
    from csm_lab.engines.responder import responder_spec
    from csm_lab.live.progress import showing_progress
    from sdr_node.radios.responder import run_responder

    resolved = load_scenario(scenario, seed, on_radios=True)
    lab = load_inventory(inventory, resolved.world.channels, resolved.world.nodes)
    _check_allowed(transmit, lab, RESPONDER)
    device = lab.device(RESPONDER)
    check_libraries(device)

    def serve(job: Job) -> bool:
        spec = responder_spec(job, device, lab.band, countdown, lab.thin)
        return run_responder(spec, job.stop, job.watcher.on_progress)

    with showing_progress(resolved.world.slots) as watcher:
        ended = launch(resolved, out, "bench", serve, watcher, resume=True)
    if ended.problems:
        raise RunError("; ".join(ended.problems))
    if ended.status != "complete":
        raise typer.Exit(INTERRUPTED)
    warn(f"responder: finished; put the nodes' logs in {out / 'nodes'}")


def air(
    scenario: ScenarioArgument,
    inventory: InventoryOption,
    seed: SeedOption = None,
    insecure: InsecureOption = False,
) -> None:
    """Serve an inventory's radios as virtual devices, in the scenario's [air], until stopped."""
    from channel_emulator.iq.server import AirServer

    resolved = load_scenario(scenario, seed, on_radios=True)
    world = resolved.world
    lab = load_inventory(inventory, world.channels, world.nodes)
    names: list[Who] = [*range(world.nodes), RESPONDER]
    ports = [VirtualRadio(who, lab.device(who)) for who in names]
    for device in (port.device for port in ports):
        if device.driver != "gnuradio-zeromq" and not device.address.startswith("ip:"):
            raise InputError(
                f"'{device.address}' cannot be virtual; use one like ip:127.0.0.1:30431"
            )
        for address in filter(None, (device.address, device.tx_address)):
            _check_local(address, insecure)
    settings = msgspec.structs.replace(resolved.air, real_time=resolved.air.real_time is not False)
    spec = AirSpec(settings, lab.band, world.channels, world.seed, ports)
    with stop_on_signals() as stop, contextlib.closing(AirServer(spec)) as server:
        for who, device in zip(names, server.devices, strict=True):
            warn(f"{who if who == RESPONDER else f'node {who}'} is at {device.address}")
        server.serve(stop, lambda receiving: None)


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Make keys for an emulator and its nodes on other hosts."""
    write_keys(folder)
    warn("The emulator needs emulator.key_secret and node.key; each node needs the other two.")


def _check_allowed(transmit: bool, lab: Inventory, who: Who) -> None:
    if not transmit:
        raise InputError(
            f"{lab.device(who).address} would radiate at {lab.band.frequency_hz or 0:,.0f} Hz; "
            "if it is cabled, or you may use that frequency, add --transmit"
        )


def _check_local(address: str, insecure: bool, better: str = "") -> None:
    if not insecure and not is_loopback(address):
        raise InputError(
            f"'{address}' is not a loopback address such as 127.0.0.1; "
            f"{better}to let anyone who can reach it in, add --insecure"
        )
