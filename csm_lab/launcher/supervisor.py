"""Supervise one role on its own machine, with no help from any other.

It restarts the process if that dies, ends it at the time limit, and silences a radio that was left
on. A supervisor is a thread of the launcher, or on another host a process of its own.
"""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import time

import msgspec
from msgspec.structs import replace

from channel_emulator.iq.spec import AirSpec
from channel_emulator.server import EmulatorSpec
from csm_lab.launcher.roles import STATE_BYTES, Role, RoleState, python_command
from sdr_node.drivers.factory import silence_device
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.mac.spec import RadioSpec
from sdr_node.node.process import NodeSpec
from sdr_node.process.child import EVENT_MARK
from sdr_node.process.reports import (
    Failed,
    Finished,
    Forwarder,
    Joined,
    Logged,
    Reached,
    Ready,
    RoleEvent,
    Signalled,
    logger,
)
from sdr_node.process.stopping import GRACE_S, POLL_S, stop_on_signals

_MODULES = {
    NodeSpec: "sdr_node",
    InterleavedSpec: "sdr_node.interleaving.process",
    RadioSpec: "sdr_node.mac.server",
    EmulatorSpec: "channel_emulator",
    AirSpec: "channel_emulator.iq",
}
_MOST_TEXTS, _TEXT_BYTES = 8, 400  # of troubles and of notices, so that a state fits its file
_MOST_FALSE_STARTS = 3
_SILENCING_S = 15.0  # for a device that does not answer


class Supervisor(threading.Thread):
    """`interrupted` is set when the whole run is told to stop. `file` is from `create_state`."""

    def __init__(self, role: Role, interrupted: threading.Event, file: int | None = None) -> None:
        super().__init__(daemon=True)
        self.state = RoleState(role.name, alive=True, pid=os.getpid())
        self._role, self._interrupted, self._file = role, interrupted, file
        self._label = role.name if role.host else role.name.replace("-", " ")
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()  # so that no order comes while a process is being started
        self._stopping = threading.Event()
        self._begun = self._unanswering = False
        self._false_starts = 0

    def run(self) -> None:
        """A role that has never joined the run is not restarted, since its set-up is at fault."""
        role, state, limit = self._role, self.state, threading.Timer(0, self._expire)
        if role.limit_s:
            limit.interval = min(role.limit_s, threading.TIMEOUT_MAX)
            limit.start()
        try:
            while failure := self._run_once():
                self._trouble(failure)
                restarts = role.restarts and state.joined and not state.hopeless
                if not restarts or self._false_starts >= _MOST_FALSE_STARTS:
                    break
                if self._stopping.wait(1.0):
                    break
                logger.info("%s is being restarted", self._label)
        except OSError as error:
            self._trouble(f"cannot start {self._label}: {error.strerror}")
        finally:
            limit.cancel()
            self._save(alive=False)
            if (file := self._file) is not None:
                self._file = None
                os.close(file)
            state.alive = False

    def begin(self) -> None:
        """Have a responder cut its countdown short."""
        self._begun = True
        with self._lock, contextlib.suppress(OSError, ValueError):  # it has ended
            if self._process and self._process.stdin:
                os.write(self._process.stdin.fileno(), b"begin\n")

    def send_signal(self, number: int) -> None:
        """To its process, and to any that a policy started from there."""
        with contextlib.suppress(ProcessLookupError):
            if process := self._process:
                os.killpg(process.pid, number)

    @staticmethod
    def stop(supervisors: "list[Supervisor]") -> None:
        """Ask them all to stop, and kill those that do not."""
        for each in supervisors:
            with each._lock, contextlib.suppress(BrokenPipeError):
                each._stopping.set()
                if each._process and each._process.stdin:
                    each._process.stdin.close()
        deadline = time.monotonic() + GRACE_S + 1
        for each in supervisors:
            each.join(deadline - time.monotonic())
            each._unanswering = bool(each._process and each._process.poll() is None)
            each.send_signal(signal.SIGKILL)
            each.join(_SILENCING_S)

    def note(self, record: Logged) -> None:
        if record.level >= logging.INFO:
            self.state.notices = _with(self.state.notices, record.text)

    def _run_once(self) -> str | None:
        """Returns why the process failed, if it did."""
        role, pipe = self._role, subprocess.PIPE
        command, environment = python_command(_MODULES[type(role.spec)], role.device)
        with self._lock:
            if self._stopping.is_set():
                return None
            process = self._process = subprocess.Popen(
                [*command, self._label],  # the name is for people who run ps
                stdin=pipe,
                stdout=pipe,
                stderr=subprocess.STDOUT,
                env=environment,
                # Ctrl-C reaches the launcher, which stops them in order. It is no new session, so
                # that the kernel wakes a suspended process whose supervisor has died.
                process_group=0,
            )
            assert process.stdin and process.stdout
            with contextlib.suppress(BrokenPipeError):
                process.stdin.write(msgspec.json.encode(role.spec) + b"\n")
                process.stdin.flush()
        logger.debug("%s is process %d", self._label, process.pid)
        self._false_starts += 1
        self._save()
        end: Finished | Failed | Signalled | None = None
        last_line = ""
        with contextlib.suppress(BrokenPipeError), process:
            for line in process.stdout:
                if event := _event_in(line):
                    self._take(event)
                    end = event if isinstance(event, Finished | Failed | Signalled) else end
                elif text := line.decode(errors="replace").rstrip():
                    logger.info("%s: %s", self._label, last_line := text)
        self._process, code = None, process.wait()
        if isinstance(end, Failed):
            return f"{self._label}: {end.reason}"
        if isinstance(end, Signalled):
            return self._after_signal(end.number)
        if code == -signal.SIGTERM:  # before it could handle that or after, so with no radio open
            return None if end else self._after_signal(-code)
        return None if end and not code else self._after_death(code, last_line)

    def _take(self, event: RoleEvent) -> None:
        state = self.state
        if not isinstance(event, Reached | Logged):
            logger.debug("%s: %s", self._label, event)
        match event:
            case Ready(addresses):
                state.addresses, state.ready = addresses, True
                if self._begun:
                    self.begin()
            case Joined() | Reached():
                state.joined, self._false_starts = True, 0
                state.slot = event.slot if isinstance(event, Reached) else state.slot
            case Logged(level, text) if level >= logging.ERROR:
                self._trouble(f"{self._label}: {text}")
            case Logged(level, text):
                logger.log(level, "%s: %s", self._label, text)
            case Finished(whole):
                state.finished = whole
            case Failed(_, hopeless):
                state.hopeless = hopeless
        self._save()

    def _after_signal(self, number: int) -> str | None:
        """Somebody wants it gone. That is no fault if the whole run is, as in a shutdown."""
        self._stopping.set()
        if self._interrupted.wait(2 * POLL_S):
            return None
        return f"{self._label} was stopped by {signal.Signals(number).name}"

    def _after_death(self, code: int, last_line: str) -> str:
        """The process ended without saying why, so it may not have closed its radio."""
        device = self._role.device
        killed = code == -signal.SIGKILL and not self._unanswering
        if device and not silence_device(device) and not killed:  # its driver hung, or crashed
            return f"{self._label}: lost the radio at {device.address}; check its cable and power"
        # gr-iio aborts when its device vanishes. Any other crash of a node would only recur.
        by_chance = code == -signal.SIGKILL or (device and code == -signal.SIGABRT)
        self.state.hopeless = self._role.is_node and not by_chance
        if self._unanswering:
            return (
                f"{self._label} was not answering, as if stopped by SIGSTOP or hung, and was ended"
            )
        if code < 0:
            return f"{self._label} was killed by {signal.Signals(-code).name}"
        if code:
            return f"{self._label}: {last_line or f'exit status {code}'}"
        return f"{self._label} exited before its work was done"

    def _expire(self) -> None:
        self._trouble(f"{self._label} was stopped at its limit of {self._role.limit_s:g} s")
        self.stop([self])

    def _trouble(self, text: str) -> None:
        if not self._role.host:  # the launcher tells those of other hosts
            logger.warning(text)
        self.state.troubles = _with(self.state.troubles, text)
        self._save()

    def _save(self, alive: bool = True) -> None:
        if (file := self._file) is not None:
            troubles, notices = _shortened(self.state.troubles), _shortened(self.state.notices)
            state = replace(self.state, alive=alive, troubles=troubles, notices=notices)
            with contextlib.suppress(OSError):
                os.pwrite(file, msgspec.json.encode(state).ljust(STATE_BYTES), 0)


def _event_in(line: bytes) -> RoleEvent | None:
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):  # cut, or printed into
        if line.startswith(EVENT_MARK):
            event: RoleEvent = msgspec.json.decode(line[len(EVENT_MARK) :], type=RoleEvent)
            return event
    return None


def _shortened(texts: list[str]) -> list[str]:
    return [text.encode()[:_TEXT_BYTES].decode(errors="ignore") for text in texts]


def _with(texts: list[str], text: str) -> list[str]:
    """The first few, and the latest."""
    return texts if text in texts else [*texts[: _MOST_TEXTS - 1], text]


if __name__ == "__main__":  # as the agent starts it
    with stop_on_signals() as stopping:
        given = msgspec.json.decode(sys.stdin.buffer.read(), type=Role)
        alone = Supervisor(given, stopping, int(sys.argv[1]))
        Forwarder(alone.note)
        signal.signal(signal.SIGUSR1, lambda *_: alone.begin())
        alone.start()
        while alone.is_alive() and not stopping.wait(POLL_S):
            pass
        Supervisor.stop([alone])
