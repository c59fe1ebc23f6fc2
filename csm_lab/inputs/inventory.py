"""An inventory: a lab's hosts, radios and band. It is kept apart from the scenario."""

import dataclasses
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from csm_lab.inputs.document import Document, Place
from csm_lab.inputs.scenario import Scenario
from sdr_node.drivers.device import Device
from sdr_node.errors import InputError, suggest
from sdr_node.loopback import on_loopback
from sdr_node.mac.spec import Rewards, SoundingShare, check_one_kind
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band
from sdr_node.roles import OUTSIDERS, RESPONDER, RadioId, Role, Who, completed


class Host(Struct, frozen=True):
    ssh: str | None = None  # the destination, if it is not the host's name
    command: str = "csm-mab"
    folder: str = "csm-mab-runs"  # in the home folder, unless it is absolute


class HostedDevice(Device, frozen=True, kw_only=True):
    host: str | None = None  # None for this machine


class NodeDevice(HostedDevice, frozen=True, kw_only=True):
    receiver: HostedDevice | None = None  # None for the responder's radio

    @property
    def sender(self) -> HostedDevice:
        return HostedDevice(**{key: getattr(self, key) for key in HostedDevice.__struct_fields__})


class Emulator(Struct, frozen=True, kw_only=True):
    host: str | None = None
    address: Annotated[str, Meta(pattern=r"^tcp://[\d.]+:\d+$")]


class Inventory(Struct, frozen=True):
    """With an `emulator`, nodes use that and no radio."""

    band: Band = Band()
    responder: HostedDevice | None = None
    emulator: Emulator | None = None
    nodes: list[NodeDevice] = []
    hosts: dict[str, Host] = {}  # those that need more than their name
    ssh: Annotated[list[str], Meta(min_length=1)] = msgspec.field(default_factory=lambda: ["ssh"])
    thin: bool | None = None  # None to thin ACKs if the scenario gives means
    timeout_s: Annotated[float, Meta(ge=0.5, le=86_400)] = 30.0  # for a lost beacon to return
    radio: HostedDevice | None = None  # of every node, if the file lists none
    outsiders: HostedDevice | None = None  # None for the responder's radio
    attenuate: bool = False
    sounding_share: SoundingShare | None = None

    def __post_init__(self) -> None:
        check_one_kind(self.thin, self.attenuate)

    @property
    def devices(self) -> dict[Role, HostedDevice]:
        """Of the roles that have a table of their own."""
        if self.emulator:
            return {}
        tables = {
            **{Role("node", node): each.sender for node, each in enumerate(self.nodes)},
            RESPONDER: self.responder,
            **{Role("receiver", node): each.receiver for node, each in enumerate(self.nodes)},
            OUTSIDERS: self.outsiders,
        }
        return {role: device for role, device in tables.items() if device}

    @property
    def host_names(self) -> set[str]:
        stations = [*self.nodes, self.responder, self.emulator, *self.devices.values()]
        return {station.host for station in stations if station and station.host}

    def rewards(self, scenario: Scenario) -> Rewards:
        if self.attenuate:
            return Rewards.ATTENUATED
        thin = scenario.gives_means if self.thin is None else self.thin
        return Rewards.THINNED if thin else Rewards.LINKS

    def radios(self, nodes: int) -> list[RadioId]:
        """Those that a run uses. Roles with the same host and address share one."""
        groups: dict[tuple[str | None, str], list[Role]] = {}
        for role, device in self.devices.items():
            if role in (RESPONDER, OUTSIDERS) or role.node < nodes:
                groups.setdefault((device.host or None, device.address), []).append(role)
        return completed(groups.values(), nodes)

    def host(self, name: str | None) -> Host:
        return self.hosts.get(name or "", Host())

    def device(self, role: Role) -> HostedDevice:
        if self.radio and role.kind == "node":
            return self.radio
        if device := self.devices.get(role):
            return device
        has_sender = role.kind == "receiver" and (self.radio or role.node < len(self.nodes))
        if has_sender or role == OUTSIDERS:
            return self.device(RESPONDER)
        raise self.lacks(role.who)

    def lacks(self, who: Who) -> InputError:
        known = ", ".join(str(role.who) for role in self.devices) or "none"
        return InputError(f"the inventory has no radio '{who}'; it has {known}")


def load_inventory(path: Path, channels: int | None = None, nodes: int = 0) -> Inventory:
    """With `channels`, also check that the band can hold them."""
    document = Document.read(path)
    inventory = _with_defaults(document, nodes)
    if len(inventory.nodes) < nodes:
        problem = (
            f"lists {len(inventory.nodes)}, and the scenario has {nodes}; add [[nodes]] tables"
        )
        raise document.error(("nodes",), problem)
    if inventory.emulator:
        _check_no_radios(document, inventory)
    with document.errors_at("band"):
        plan = Plan(inventory.band, channels) if channels and not inventory.emulator else None
    seen: dict[tuple[str | None, str], Role] = {}
    for role, device in inventory.devices.items():
        place = _place_of(role)
        place = place if place[0] in document.values else ("radio",)
        with document.errors_at(*place):
            device.check()
            if plan:
                plan.check_bandwidth(device.bandwidth_hz)
        if (first := seen.setdefault((device.host or None, device.address), role)) != role:
            for key in Device.__struct_fields__:
                if getattr(device, key) != (theirs := getattr(inventory.devices[first], key)):
                    problem = (
                        f"shares its radio with {first}, which has {key} = {theirs!r}; "
                        "give both the same, or give each its own address"
                    )
                    raise document.error((*place, key), problem)
    used = inventory.host_names
    for name in inventory.hosts.keys() - used:
        raise document.error(("hosts", name), f"no role is on this host; {suggest(name, used)}")
    return inventory


def _place_of(role: Role) -> Place:
    if role.kind == "receiver":
        return "nodes", role.node, "receiver"
    return ("nodes", role.node) if role.kind == "node" else (role.kind,)


def _check_no_radios(document: Document, inventory: Inventory) -> None:
    for key in {"attenuate", "sounding_share"} & document.values.keys():
        raise document.error((key,), "is for radios, and the inventory has an [emulator]; drop it")
    for role in msgspec.structs.replace(inventory, emulator=None).devices:
        if role.kind in ("receiver", "outsiders"):
            problem = "is a radio, and the inventory has an [emulator]; drop one of the two"
            raise document.error(_place_of(role), problem)


def _with_defaults(document: Document, nodes: int) -> Inventory:
    """The keys of [radio] go into every role's table, and make the tables that are left out."""
    inventory, values = document.parse(Inventory), dict(document.values)
    if not inventory.radio:
        return inventory
    common = values.pop("radio") if inventory.nodes else values["radio"]
    values["nodes"] = [common | own for own in values.get("nodes") or [{}] * max(nodes, 1)]
    for table, key in (values, "outsiders"), *((own, "receiver") for own in values["nodes"]):
        if key in table:
            table[key] = common | table[key]
    if inventory.responder or inventory.radio.address:
        values["responder"] = common | values.get("responder", {})
    return dataclasses.replace(document, values=values).parse(Inventory)


def is_loopback(address: str) -> bool:
    """For a ZeroMQ or an IIO address."""
    transport, _, rest = address.partition(":")
    host = rest.removeprefix("//")
    host = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return transport == "ipc" or (transport in ("tcp", "ip") and on_loopback(host) is not None)
