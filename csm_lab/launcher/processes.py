"""One process of a run. Its state may be kept in a file, for other programs to read."""

import fcntl
import json
import os
import sys
from pathlib import Path

import msgspec

import sdr_node
from channel_emulator.iq.spec import AirSpec
from channel_emulator.iq.usrp.host import socket_of, usrp_environment, without_network
from channel_emulator.server import EmulatorSpec
from sdr_node.drivers.device import Device
from sdr_node.errors import RunError
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.mac.spec import RadioSpec
from sdr_node.node.process import NodeSpec
from sdr_node.policy_loader.sources import FOLDERS_VARIABLE, own_folders
from sdr_node.process.problems import Problem
from sdr_node.radios.routes import SdrRoute
from sdr_node.roles import ProcessId
from sdr_node.traffic.ports import Port, ports_of

STATES_FOLDER = "keepers"
STATE_VERSION = 2
STATE_BYTES = 8192  # written whole at the start, so that a full disk can still take each update


class Process(msgspec.Struct, frozen=True):
    id: ProcessId
    spec: NodeSpec | InterleavedSpec | RadioSpec | EmulatorSpec | AirSpec
    host: str | None = None  # None for this machine
    restarts: bool = False
    #: The run cannot go on without it.
    vital: bool = False
    limit_s: float | None = None
    #: It is hung if it is silent for so long: before it is ready, or ever if it keeps the time.
    patience_s: float | None = None

    @property
    def device(self) -> Device | None:
        """The SDR that it opens."""
        return self._radio.device if self._radio else None

    @property
    def ports(self) -> list[Port]:
        """Of the flows that begin or end on that SDR."""
        return ports_of(*self._radio.flows) if self._radio else []

    @property
    def _radio(self) -> RadioSpec | None:
        match self.spec:
            case (
                (RadioSpec() as radio)
                | NodeSpec(radio=SdrRoute(radio))
                | InterleavedSpec(radio=SdrRoute(radio))
            ):
                return radio
        return None


class ProcessState(msgspec.Struct):
    name: str  # `ProcessId.name`
    alive: bool = False
    ready: bool = False
    addresses: list[str] = []
    restored: tuple[int, int] = (0, 0)  # logs that it has played again, and of how many
    joined: bool = False
    slot: int = 0
    finished: bool = False  # it saw the run to its end
    hopeless: bool = False
    problems: list[Problem] = []
    notices: list[str] = []  # its latest
    pid: int = 0  # of its supervisor
    format_version: int = STATE_VERSION
    troubles: list[str] = []  # the problems of format 1, which had only their sentences

    def __post_init__(self) -> None:
        if self.format_version > STATE_VERSION:
            raise RunError(f"the state of {self.name} has a later format; upgrade csm-mab")
        self.problems = [*(Problem("failed", text) for text in self.troubles), *self.problems]
        self.troubles = []


def read_states(run_dir: Path) -> list[ProcessState]:
    """A supervisor holds the lock on its file while it lives, and says there when it ends."""
    states = []
    for path in sorted((run_dir / STATES_FOLDER).glob("*.json")):
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                alive = False
            except BlockingIOError:
                alive = True
            try:
                state = msgspec.json.decode(file.read(), type=ProcessState)
            except (msgspec.DecodeError, UnicodeDecodeError):  # it is being written
                state = ProcessState(path.stem)
        if state.alive and not alive:
            state.problems.append(Problem("failed", f"the supervisor of {state.name} was killed"))
        states.append(msgspec.structs.replace(state, alive=alive))
    return states


def forget_states(run_dir: Path) -> None:
    """Those of processes that have ended, so that they are not taken for a new start's."""
    for state in read_states(run_dir):
        if not state.alive:
            (run_dir / STATES_FOLDER / f"{state.name}.json").unlink(missing_ok=True)


def create_state(run_dir: Path, name: str) -> int:
    """Returns the locked file, for the supervisor."""
    (folder := run_dir / STATES_FOLDER).mkdir(parents=True, exist_ok=True)
    # It takes over the draft of a start that was killed, but not of one that holds its lock.
    file = os.open(folder / name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        os.write(file, msgspec.json.encode(ProcessState(name, alive=True)).ljust(STATE_BYTES))
    except OSError:  # leave nothing in the way of another start
        os.close(file)
        (folder / name).unlink()
        raise
    (folder / name).rename(folder / f"{name}.json")
    return file


def python_command(module: str, device: Device | None = None) -> tuple[list[str], dict[str, str]]:
    """The command and the environment that run a module of this very copy, to open `device`."""
    command = [sys.executable, "-P", "-m", module]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    environment[FOLDERS_VARIABLE] = json.dumps(own_folders())
    root = Path(sdr_node.__file__).parent.parent
    if (root / "pyproject.toml").exists():  # a checkout, which may never have been installed
        paths = [str(root), environment.get("PYTHONPATH", "")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    if device and socket_of(device):
        return [*without_network(), *command], environment | usrp_environment()
    return command, environment
