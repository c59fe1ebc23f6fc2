"""Which programs may be run to reach a run's hosts.

lab.json names an ssh command here and a program on each host, and people pass folders around. So
those are taken only from the user's own inventory, or from a lab.json that this user wrote here.
"""

import hashlib
import os
import re
from pathlib import Path

import msgspec
from msgspec.structs import replace

from csm_lab.inputs.inventory import Host, Inventory
from csm_lab.lab.layout import LAYOUT_FILE, Layout, read_layout
from sdr_node.errors import InputError
from sdr_node.process.reports import logger

_DESTINATION = re.compile(r"\w[\w.@:-]*", re.ASCII)  # ssh may hand one to a ProxyCommand's shell


def vouch_for(layout: Layout) -> None:
    """Remember, outside the run's folder, that this user started it."""
    if _own_programs(layout):
        try:
            (record := _record_of(layout)).parent.mkdir(parents=True, exist_ok=True)
            record.touch()
        except OSError as error:
            logger.warning("%s; give --inventory to 'lab status', 'stop' and 'collect'", error)


def trusted_layout(run_dir: Path, own: Inventory | None) -> Layout:
    """A run's layout, with its hosts reached as the user's `own` inventory says, if it has them."""
    layout = read_layout(run_dir)
    lab, names = layout.inventory, layout.remote_hosts
    if own and names <= own.host_names:
        hosts = {name: replace(own.host(name), folder=lab.host(name).folder) for name in names}
        return replace(layout, inventory=replace(lab, ssh=own.ssh, hosts=hosts))
    lacking = min(names - own.host_names) if own else None
    if (keys := _own_programs(layout)) and not _record_of(layout).exists():
        remedy = f"add host {lacking} to the inventory" if own else "add --inventory with your own"
        raise InputError(
            f"{run_dir / LAYOUT_FILE} has its own {' and '.join(keys)}, and is not from a run that "
            f"you started on this machine, so nothing was run; {remedy}"
        )
    if own:
        logger.warning("The inventory has no host %s, so it is not used to reach any.", lacking)
    return layout


def _own_programs(layout: Layout) -> list[str]:
    """The keys that would run anything but plain ssh here, and csm-mab there."""
    lab, keys = layout.inventory, []
    for name in sorted(layout.remote_hosts):
        if lab.host(name).command != Host().command:
            keys.append(f"hosts.{name}.command")
        if not _DESTINATION.fullmatch(lab.host(name).ssh or name):
            keys.append(f"hosts.{name}.ssh")
    return ["ssh", *keys] if layout.remote_hosts and lab.ssh != Inventory().ssh else keys


def _record_of(layout: Layout) -> Path:
    lab, state = layout.inventory, os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    hosts = [
        (name, lab.host(name).ssh, lab.host(name).command) for name in sorted(layout.remote_hosts)
    ]
    digest = hashlib.sha256(msgspec.json.encode([layout.run_id, lab.ssh, hosts])).hexdigest()
    return Path(state, "csm-mab/started", digest)
