"""A machine's agent: answer one request of the launcher's, and exit."""

import contextlib
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from channel_emulator.iq.spec import AirSpec
from csm_lab.launcher import protocol
from csm_lab.launcher.processes import (
    STATES_FOLDER,
    Process,
    create_state,
    forget_states,
    python_command,
    read_states,
)
from csm_lab.launcher.protocol import Diagnosis, Failure, File, HostReport, HostStatus, Radiating
from csm_lab.live.tail import RunTail
from csm_lab.runs.policy_copy import POLICY_FOLDER, write_sources
from sdr_node.drivers.ad936x import Ad936x, mute_notice
from sdr_node.errors import InputError, RunError
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.mac.timing import measure_pause_s
from sdr_node.node.process import NodeSpec
from sdr_node.phy.band import Plan
from sdr_node.process.provenance import VERSION, exact_version
from sdr_node.process.reports import Forwarder, Logged, logger
from sdr_node.process.stopping import stop_on_signals
from sdr_node.roles import ProcessId

_WATCH_S = 0.5
_STOP_S = 20.0
_CHUNK_BYTES = 1 << 20


def answer_one() -> None:
    Forwarder(_log)
    try:
        request = msgspec.json.decode(sys.stdin.buffer.readline(), type=protocol.Request)
        if isinstance(request, protocol.RadioRequest):
            with _while_wanted() as stop:
                _say(_on_radio(request, stop))
        else:
            _say(_on_run(request))
    except BrokenPipeError:
        os._exit(1)  # the operator has gone
    except msgspec.DecodeError as error:
        _say(Failure(f"its csm-mab {VERSION} does not understand the request ({error})"))
    except (InputError, RunError, OSError) as error:
        _say(Failure(str(error), isinstance(error, InputError)))


def _say(answer: protocol.Answer) -> None:
    sys.stdout.buffer.write(b"\n" + protocol.MARK + msgspec.json.encode(answer) + b"\n")
    sys.stdout.buffer.flush()


def _log(record: Logged) -> None:
    with contextlib.suppress(BrokenPipeError):  # a driver that logs must go on to close its radio
        _say(record)


@contextlib.contextmanager
def _while_wanted() -> Iterator[threading.Event]:
    """A flag that a signal sets, or the asker's going."""

    def follow_asker() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        stop.set()

    with stop_on_signals() as stop:
        threading.Thread(target=follow_asker, daemon=True).start()
        yield stop


def _on_radio(request: protocol.RadioRequest, stop: threading.Event) -> Diagnosis:
    match request:
        case protocol.Doctor(device, band, channels, seconds, needs_beacon):
            from sdr_node.diagnostics.doctor import examine

            plan = Plan(band, channels)
            return Diagnosis(list(examine(device, plan, seconds, needs_beacon, stop)))
        case protocol.SelfTest(device, band, channels, table):
            from sdr_node.diagnostics.selftest import self_test

            if stop.is_set():
                raise RunError("it was stopped")
            with contextlib.closing(self_test(device, Plan(band, channels), table, stop)) as checks:
                if (opening := next(checks)).verdict == "ok":
                    _say(Radiating())
                return Diagnosis([opening, *checks])
        case protocol.Silence(device):
            Ad936x(device.address).silence()
            logger.info("%s is silent\n%s", device.address, mute_notice(device.address))
            return Diagnosis([])


def _on_run(request: protocol.RunRequest) -> HostReport | HostStatus:
    folder = Path(request.folder).expanduser().absolute()
    match request:
        case protocol.Examine():
            return _examine(folder)
        case protocol.Start(_, processes, sources):
            write_sources(folder / POLICY_FOLDER, sources)
            for process in processes:
                _start(process, folder)
        case protocol.Begin():
            for pid in {each.pid for each in read_states(folder) if each.alive and each.pid}:
                os.kill(pid, signal.SIGUSR1)
        case protocol.Watch(_, follow, tethered=False):
            return _watch(folder, follow, threading.Event())
        case protocol.Watch(_, follow):
            with _while_wanted() as gone, contextlib.suppress(BrokenPipeError):
                _watch(folder, follow, gone)
            _stop(folder, [each.name for each in read_states(folder)])
        case protocol.Stop(_, names, forget):
            _stop(folder, names)
            if forget:
                forget_states(folder)
        case protocol.Fetch(_, have):
            return _fetch(folder, have)
    return HostStatus(read_states(folder))


def _examine(folder: Path) -> HostReport:
    nearest = next(path for path in [folder, *folder.parents] if path.exists())
    if not os.access(nearest, os.W_OK):
        raise RunError(f"cannot write in {nearest}; choose another folder")
    return HostReport(exact_version(), shutil.disk_usage(nearest).free, measure_pause_s())


def _start(given: Process, folder: Path) -> None:
    """With this host's own paths."""
    spec = given.spec
    assert not isinstance(spec, AirSpec)
    if isinstance(spec, NodeSpec | InterleavedSpec):
        spec = spec.with_policies_in(str(folder / POLICY_FOLDER))
    file = create_state(folder, given.id.name)
    command, environment = python_command("csm_lab.launcher.supervisor")
    process = subprocess.Popen(
        [*command, str(file), given.id.name],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=[file],
        env=environment,
        start_new_session=True,  # so that it outlives the ssh connection
    )
    assert process.stdin
    with process.stdin as pipe:
        pipe.write(msgspec.json.encode(replace(given, spec=replace(spec, run_dir=str(folder)))))
    os.close(file)


def _watch(folder: Path, follow: bool, gone: threading.Event) -> HostStatus:
    tail = RunTail(folder)
    while True:
        status = HostStatus(read_states(folder), tail.poll())
        living = {each.name for each in status.states if each.alive}
        for view in status.nodes:
            is_gone = ProcessId("node", view.node).name not in living
            if is_gone and view.state in ("on air", "no lock", "no answer", "waiting"):
                view.state = "ended"
        if not (follow and living):
            return status
        _say(status)
        if gone.wait(_WATCH_S):
            return status


def _stop(folder: Path, names: list[str]) -> None:
    deadline, told = time.monotonic() + _STOP_S, {0}
    # The lock shows that a number is still that of its supervisor.
    while living := [each for each in read_states(folder) if each.alive and each.name in names]:
        if time.monotonic() > deadline:
            raise RunError(
                f"{living[0].name} does not stop; its supervisor is process {living[0].pid}"
            )
        for pid in {each.pid for each in living} - told:
            told.add(pid)
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        time.sleep(0.1)


def _fetch(folder: Path, have: dict[str, str]) -> HostStatus:
    """Logs only grow, so the part that was there at first can be sent while they do."""
    status = HostStatus(read_states(folder))
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.is_file() and path.parent.name not in ("__pycache__", STATES_FOLDER):
            size, digest = path.stat().st_size, hashlib.sha256()
            # A small file may be rewritten, so it is read only once.
            kept = list(_chunks(path, size)) if size <= _CHUNK_BYTES else None
            for chunk in kept or _chunks(path, size):
                digest.update(chunk)
            if have.get(name) != digest.hexdigest():
                _say(File(name, size, digest.hexdigest()))
                sys.stdout.buffer.writelines(kept or _chunks(path, size))
    return status


def _chunks(path: Path, size: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        while size and (chunk := file.read(min(size, _CHUNK_BYTES))):
            size -= len(chunk)
            yield chunk
