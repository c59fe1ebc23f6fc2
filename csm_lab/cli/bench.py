"""Commands that check or silence one radio at a time, on whichever host it is."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from csm_lab.cli.options import JsonOption, TransmitOption, VerboseOption, given
from csm_lab.lab.preflight import examine_hosts
from csm_lab.lab.radio_checks import ChosenRadios, save_inventory
from csm_lab.lab.survey import SurveyPlan
from csm_lab.live.text import printable, warn
from sdr_node.diagnostics.checks import Check, Results, describe_checks, failed, passed
from sdr_node.errors import InputError, RunError
from sdr_node.phy.band import MAX_CHANNELS

InventoryOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The band and radios.")]
RoleOption = Annotated[
    str | None,
    typer.Option(
        metavar="WHO",
        help="Only the inventory's radio that carries this role: a node's number, rx0 for node 0's "
        "receiver, responder or outsiders. [default: every radio]",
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
    radios = _choose(inventory, role, address, here, settings)
    band = radios.band(frequency, rate, channels)
    _present(radios.examine(band, channels, seconds, beacon), as_json)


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
    """Find gains and the turnaround, and check an inventory's links both ways. It transmits."""
    settings = {
        "driver": driver if given(context, "driver") else None,
        "max_tx_gain_db": max_tx_gain,
    }
    radios = _choose(inventory, role, address, here, settings)
    band = radios.band(frequency, rate, channels)
    if save:
        _check_new(save, inventory)
    results, links = radios.self_test(band, channels, transmit), None
    if plan := radios.survey(band):
        links = _check_links(plan, channels, results)
    _present(results, as_json, links)
    if save:
        save_inventory(save, results)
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
    radios = _choose(inventory, role, address, here, {})
    if unless_shared and address:
        raise InputError("only an inventory says what is shared; drop --unless-shared")
    radios.silence(unless_shared)


def _check_new(save: Path, inventory: Path | None) -> None:
    """Before anything radiates."""
    if inventory:
        raise InputError("--save writes the inventory of one radio; name that with --address")
    if save.exists() or save.is_symlink():
        raise InputError(f"{save} already exists, and is never overwritten; choose a new name")
    if not save.absolute().parent.is_dir():
        raise InputError(f"cannot write {save}: there is no folder {save.parent}")


def _check_links(plan: SurveyPlan, channels: int, radios: Results) -> Results:
    """A failure is a result too, so that what was found of the radios is still shown."""
    from csm_lab.engines.air_check import check_on_air

    if not passed(radios):
        return {"links": [Check("links", "fail", "not tried", "mend what fails above")]}
    hosts, pause_s = examine_hosts(plan.layout)
    if not passed(hosts):
        return hosts
    try:
        return check_on_air(plan, channels, pause_s).of_links()
    except (InputError, RunError) as error:
        return {"links": [failed("links", error)]}


def _present(named: Results, as_json: bool, more: Results | None = None) -> None:
    headed = {f"radio {name}": checks for name, checks in named.items()} | (more or {})
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(named | (more or {}))).decode())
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
) -> ChosenRadios:
    """The `settings` that are None were not given."""
    if bool(inventory) == bool(address):
        raise InputError("give either --inventory or --address; no device is ever searched for")
    settings = {key: value for key, value in settings.items() if value is not None}
    if inventory:
        return ChosenRadios.listed(inventory, role, here, settings)
    if role is not None:
        raise InputError("--role chooses among an inventory's; with --address, drop it")
    return ChosenRadios.at(address or "", settings)
