"""lab.json: which host plays which role in a run, and where its files are."""

import shlex
from pathlib import Path

import msgspec

from channel_emulator.iq.spec import RESPONDER
from csm_lab.inputs.inventory import Inventory
from csm_lab.launcher.remote import Remote
from csm_lab.launcher.roles import EMULATOR
from csm_lab.runs.files import replacing
from sdr_node.errors import InputError

LAYOUT_FILE = "lab.json"
LAYOUT_VERSION = 1


class Layout(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = LAYOUT_VERSION
    inventory: Inventory
    nodes: int
    run_id: str = "RUN"

    @property
    def timekeeper(self) -> str:
        """The role that counts the slots."""
        return EMULATOR if self.inventory.emulator else RESPONDER

    @property
    def hosts(self) -> dict[str, str | None]:
        """By role. None is this machine."""
        lab = self.inventory
        stations = {f"node-{n}": lab.nodes[n] for n in range(self.nodes)}
        every = stations | {self.timekeeper: lab.emulator or lab.device(RESPONDER)}
        for group in lab.groups(self.nodes):
            if len(group) > 1 and RESPONDER not in group:
                every[f"radio-{group[0]}"] = lab.device(group[0])
        return {role: station.host or None for role, station in every.items()}

    @property
    def remote_hosts(self) -> set[str]:
        return set(filter(None, self.hosts.values()))

    def roles_on(self, host: str | None) -> list[str]:
        return [role for role, name in self.hosts.items() if name == host]

    def remotes(self, run_dir: Path) -> list[Remote]:
        """Hosts may share a file system, so each has a folder of its own."""
        lab, remotes = self.inventory, []
        for name in dict.fromkeys(self.hosts.values()):
            own = f"{lab.host(name).folder}/{self.run_id}-{self.roles_on(name)[0]}"
            remotes.append(Remote(lab, name, own if name else str(run_dir.absolute())))
        return remotes

    def describe(self, run_dir: Path) -> list[str]:
        lines = []
        for remote in self.remotes(run_dir):
            lines += [
                remote.title,
                f"  reached by: {shlex.join(remote.command)}" * bool(remote.name),
            ]
            lines += [f"  logs to: {remote.folder}"]
            lines += [f"  runs {self._describe(role)}" for role in self.roles_on(remote.name)]
        return list(filter(None, lines))

    def save(self, run_dir: Path) -> None:
        with replacing(run_dir / LAYOUT_FILE, ".json") as draft:
            draft.write_bytes(msgspec.json.format(msgspec.json.encode(self)))

    def _describe(self, role: str) -> str:
        lab = self.inventory
        if lab.emulator:
            return f"{role}, {'at' if role == EMULATOR else 'connected to'} {lab.emulator.address}"
        device = lab.device(role if role == RESPONDER else int(role.partition("-")[2]))
        gain_db = device.tx_gain_db
        gain = "its profile's gain" if gain_db is None else f"a gain of {gain_db:g} dB"
        return (
            f"{role} on {device.address} ({device.driver}), transmitting at "
            f"{lab.band.frequency_hz or 0:,.0f} Hz with {gain}"
        )


def read_layout(run_dir: Path) -> Layout:
    """As it is stored. To reach its hosts, take it from `trusted_layout`."""
    path = run_dir / LAYOUT_FILE
    try:
        layout = msgspec.json.decode(path.read_bytes(), type=Layout)
    except OSError:
        raise InputError(
            f"{run_dir} is not a run on an inventory: it has no {LAYOUT_FILE}"
        ) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is damaged ({error})") from None
    if layout.format_version > LAYOUT_VERSION:
        raise InputError(f"{path} has format {layout.format_version}; upgrade csm-mab")
    return layout
