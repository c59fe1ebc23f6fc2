"""Commands that check or silence one radio at a time, on whichever host it is."""

import socket
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from msgspec.structs import replace

from csm_lab.cli.options import JsonOption, TransmitOption, VerboseOption, check_allowed, given
from csm_lab.inputs.inventory import HostedDevice, Inventory, load_inventory
from csm_lab.lab.radio_checks import ask_radio
from csm_lab.launcher.protocol import Doctor, RadioRequest, SelfTest, Silence
from csm_lab.launcher.remote import Remote
from csm_lab.live.text import printable, warn
from sdr_node.diagnostics.checks import Check, describe_checks, passed
from sdr_node.errors import InputError, RunError, os_errors_as
from sdr_node.phy.band import MAX_CHANNELS, Plan
from sdr_node.phy.settings import Band
from sdr_node.roles import RESPONDER, Role

InventoryOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The band and radios.")]
RoleOption = Annotated[
    str | None,
    typer.Option(
        metavar="WHO",
        help="Only the inventory's radio that carries this node's number, or responder. "
        "[default: every radio]",
    ),
]
AddressOption = Annotated[str | None, typer.Option(help="A device, in place of an inventory.")]
HereOption = Annotated[
    bool, typer.Option("--here", help="The radio is on this machine, whatever host is named.")
]
DriverOption = Annotated[
    str, typer.Option(help="Like each setting below, it overrides the inventory.")
]
FrequencyOption = Annotated[float | None, typer.Option(min=1e6, max=1e11, metavar="HZ")]
RateOption = Annotated[
    float | None, typer.Option(min=1e5, max=1e8, metavar="HZ", help="[default: by --channels]")
]
ChannelsOption = Annotated[int, typer.Option(min=1, max=MAX_CHANNELS, help="The scenario's.")]
GainOption = Annotated[
    float | None, typer.Option(min=-100, max=100, metavar="DB", help="[default: by the profile]")
]
_THIN = "thin = true  # the responder withholds ACKs, so that channels pay the scenario's means"


def doctor(
    context: typer.Context,
    inventory: InventoryOption = None,
    role: RoleOption = None,
    address: AddressOption = None,
    here: HereOption = False,
    driver: DriverOption = "pluto",
    frequency: FrequencyOption = None,
    rate: RateOption = None,
    rx_gain: GainOption = None,
    channels: ChannelsOption = 10,
    seconds: Annotated[float, typer.Option(min=0.1, max=30, help="How long to listen.")] = 2,
    beacon: Annotated[bool, typer.Option("--beacon", help="Fail if there is none.")] = False,
    as_json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Check libraries, device, settings, sample rate, noise and beacon. Nothing radiates."""
    settings = {"driver": driver if given(context, "driver") else None, "rx_gain_db": rx_gain}
    lab, devices = _choose(inventory, role, address, here, settings)
    band = _band(lab, frequency, rate, channels)
    requests = {who: Doctor(each, band, channels, seconds, beacon) for who, each in devices.items()}
    _present(
        {who: _ask(lab, devices[who], each) for who, each in requests.items()}, address, as_json
    )


def selftest(
    context: typer.Context,
    inventory: InventoryOption = None,
    role: RoleOption = None,
    address: AddressOption = None,
    here: HereOption = False,
    driver: DriverOption = "pluto",
    frequency: FrequencyOption = None,
    rate: RateOption = None,
    max_tx_gain: GainOption = None,
    channels: ChannelsOption = 10,
    transmit: TransmitOption = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new inventory of this one radio.")
    ] = None,
    as_json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Find gains that neither clip nor drown, and measure the turnaround. It transmits."""
    settings = {
        "driver": driver if given(context, "driver") else None,
        "max_tx_gain_db": max_tx_gain,
    }
    lab, devices = _choose(inventory, role, address, here, settings)
    band = _band(lab, frequency, rate, channels)
    if save:
        _check_new(save, inventory)
    results = {}
    for who, device in devices.items():
        check_allowed(transmit, device, band)
        table = "[radio]" if address else "[responder]" if who == RESPONDER else "[[nodes]]"
        results[who] = _ask(lab, device, SelfTest(device, band, channels, table))
    _present(results, address, as_json)
    if save:
        (checks,) = results.values()
        with os_errors_as(RunError, f"cannot write {save}"), save.open("xb") as file:
            file.write("\n".join([_THIN, *checks[-1].values["lines"], ""]).encode())
        warn(f"The inventory is {save}")


def silence(
    inventory: InventoryOption = None,
    role: RoleOption = None,
    address: AddressOption = None,
    here: HereOption = False,
    unless_shared: Annotated[
        bool,
        typer.Option("--unless-shared", help="Skip a radio that carries more than one role."),
    ] = False,
    verbose: VerboseOption = False,
) -> None:
    """Turn off the carrier and the tone that a killed program left on a Pluto or AD936x."""
    lab, devices = _choose(inventory, role, address, here, {})
    if unless_shared and address:
        raise InputError("only an inventory says what is shared; drop --unless-shared")
    failures, roles = [], list(lab.devices.values())
    for who, device in devices.items():
        if (
            unless_shared
            and who
            and (lab.radio == lab.device(who) or roles.count(lab.device(who)) > 1)
        ):
            warn(f"{device.address}: skipped, since other roles share it")
        elif not device.speaks_iio:
            warn(f"{device.address}: skipped, since only an IIO device can be reached this way")
        else:
            try:
                _ask(lab, device, Silence(device))
            except RunError as error:
                failures.append(f"{device.address} was not silenced: {error}")
    if failures:
        raise RunError("\n".join(failures))


def _ask(lab: Inventory, device: HostedDevice, request: RadioRequest) -> list[Check]:
    return ask_radio(Remote(lab, device.host), request)


def _band(lab: Inventory, frequency_hz: float | None, rate_hz: float | None, channels: int) -> Band:
    band = replace(lab.band, frequency_hz=frequency_hz or lab.band.frequency_hz)
    band = replace(band, sample_rate_hz=rate_hz or band.sample_rate_hz)
    if band.frequency_hz is None:
        raise InputError("say which frequency to use, as in --frequency 915e6")
    return Plan(band, channels).band


def _check_new(save: Path, inventory: Path | None) -> None:
    """Before anything radiates."""
    if inventory:
        raise InputError("--save writes the inventory of one radio; name that with --address")
    if save.exists() or save.is_symlink():
        raise InputError(f"{save} already exists, and is never overwritten; choose a new name")
    if not save.absolute().parent.is_dir():
        raise InputError(f"cannot write {save}: there is no folder {save.parent}")


def _present(results: dict[Role | None, list[Check]], address: str | None, as_json: bool) -> None:
    named = {str(role.who if role else address): checks for role, checks in results.items()}
    headed = {f"radio {name}": checks for name, checks in named.items()}
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(named)).decode())
    else:
        print(printable(describe_checks(headed)))
    if not passed(headed):
        raise typer.Exit(1)


def _choose(
    inventory: Path | None,
    role: str | None,
    address: str | None,
    here: bool,
    settings: dict[str, Any],
) -> tuple[Inventory, dict[Role | None, HostedDevice]]:
    """The radios to act on. The `settings` that are not None take the place of the inventory's."""
    if bool(inventory) == bool(address):
        raise InputError("give either --inventory or --address; no device is ever searched for")
    settings = {key: value for key, value in settings.items() if value is not None}
    if not inventory:
        if role is not None:
            raise InputError("--role chooses among an inventory's; with --address, drop it")
        (lone := HostedDevice(address=address or "", **settings)).check(transmit=False)
        return Inventory(), {None: lone}
    lab = load_inventory(inventory)
    devices: dict[Role | None, HostedDevice] = {}
    chosen = [radio.first for radio in lab.radios(len(lab.nodes))] or [Role("node", 0)]
    try:
        chosen = chosen if role is None else [Role.parse(role)]
    except ValueError:
        raise lab.lacks(role or "") from None
    for who in chosen:
        device = replace(lab.device(who), **settings)
        gain, cap = device.tx_gain_db, device.max_tx_gain_db
        if gain is not None and cap is not None:
            device = replace(device, tx_gain_db=min(gain, cap))
        devices[who] = replace(device, host=None) if here or is_here(device.host) else device
        device.check(transmit=False)
    return lab, devices


def is_here(host: str | None) -> bool:
    return host in (None, "", socket.gethostname())
