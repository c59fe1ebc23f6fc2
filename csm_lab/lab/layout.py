"""lab.json: which host has which process of a run, and where its files are."""

import shlex
from pathlib import Path

import msgspec

from csm_lab.inputs.inventory import Emulator, HostedDevice, Inventory
from csm_lab.launcher.remote import Remote
from csm_lab.runs.files import replacing
from csm_lab.stored.formats import StoredFormat
from sdr_node.errors import InputError
from sdr_node.roles import EMULATOR, RESPONDER, ProcessId

LAYOUT_FILE = "lab.json"


class Layout(msgspec.Struct, frozen=True, kw_only=True):
    inventory: Inventory
    nodes: int
    run_id: str = "RUN"

    @property
    def hosts(self) -> dict[ProcessId, str | None]:
        """None is this machine."""
        return {process: place.host or None for process, place in self._places().items()}

    @property
    def remote_hosts(self) -> set[str]:
        return set(filter(None, self.hosts.values()))

    def processes_on(self, host: str | None) -> list[ProcessId]:
        return [process for process, name in self.hosts.items() if name == host]

    def remotes(self, run_dir: Path) -> list[Remote]:
        """Hosts may share a file system, so each has a folder of its own."""
        lab, remotes = self.inventory, []
        for name in dict.fromkeys(self.hosts.values()):
            own = f"{lab.host(name).folder}/{self.run_id}-{self.processes_on(name)[0].name}"
            remotes.append(Remote(lab, name, own if name else str(run_dir.absolute())))
        return remotes

    def describe(self, run_dir: Path) -> list[str]:
        lines = []
        for remote in self.remotes(run_dir):
            lines.append(remote.title)
            if remote.name:
                lines.append(f"  reached by: {shlex.join(remote.command)}")
            lines += [f"  logs to: {remote.folder}"]
            lines += [f"  runs {self._describe(each)}" for each in self.processes_on(remote.name)]
        return list(filter(None, lines))

    def save(self, run_dir: Path) -> None:
        with replacing(run_dir / LAYOUT_FILE, ".json") as draft:
            draft.write_bytes(LAYOUT.encode(self))

    def _places(self) -> dict[ProcessId, HostedDevice | Emulator]:
        """A host's folder is named after the first of these that it has, so the order stays."""
        lab = self.inventory
        nodes = {ProcessId("node", node): lab.nodes[node] for node in range(self.nodes)}
        if lab.emulator:
            return {**nodes, EMULATOR: lab.emulator}
        owners = {radio.owner: lab.device(radio.first) for radio in lab.radios(self.nodes)}
        return {**nodes, ProcessId("responder"): lab.device(RESPONDER), **owners}

    def _describe(self, process: ProcessId) -> str:
        lab, device = self.inventory, self._places()[process]
        if lab.emulator or isinstance(device, Emulator):
            address = (lab.emulator or device).address
            return f"{process.name}, {'at' if process == EMULATOR else 'connected to'} {address}"
        gain_db = device.tx_gain_db
        gain = "its profile's gain" if gain_db is None else f"a gain of {gain_db:g} dB"
        return (
            f"{process.name} on {device.address} ({device.driver}), transmitting at "
            f"{lab.band.frequency_hz or 0:,.0f} Hz with {gain}"
        )


LAYOUT = StoredFormat("layout", Layout)


def read_layout(run_dir: Path) -> Layout:
    """As it is stored. To reach its hosts, take it from `trusted_layout`."""
    if not (layout := LAYOUT.read(run_dir / LAYOUT_FILE, "put back a copy of it")):
        raise InputError(f"{run_dir} is not a run on an inventory: it has no {LAYOUT_FILE}")
    return layout
