"""Supervise one process on its own machine, with no help from any other.

It restarts that if it dies, ends it if it hangs or at the time limit, and silences a radio that was
left on. A supervisor is a thread of the launcher, or on another host a process of its own.
"""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from channel_emulator.iq.spec import AirSpec
from channel_emulator.server import EmulatorSpec
from csm_lab.launcher.child_watch import ChildWatch
from csm_lab.launcher.processes import STATE_BYTES, Process, ProcessState, python_command
from sdr_node.drivers.factory import silence_device
from sdr_node.errors import RefusedRunError
from sdr_node.interleaving.spec import InterleavedSpec
from sdr_node.mac.spec import RadioSpec
from sdr_node.node.process import NodeSpec
from sdr_node.process.call_marker import VARIABLE, Call, CallMarker
from sdr_node.process.child import EVENT_MARK
from sdr_node.process.problems import Problem, ProblemKind
from sdr_node.process.reports import (
    Failed,
    Finished,
    Forwarder,
    Heartbeat,
    Joined,
    Logged,
    ProcessEvent,
    Reached,
    Ready,
    Restored,
    Signalled,
    logger,
)
from sdr_node.process.stopping import GRACE_S, POLL_S, is_shutdown, stop_on_signals
from sdr_node.traffic.ports import Handover, handing_down

Item = TypeVar("Item")

_MODULES = {
    NodeSpec: "sdr_node",
    InterleavedSpec: "sdr_node.interleaving.process",
    RadioSpec: "sdr_node.mac.server",
    EmulatorSpec: "channel_emulator",
    AirSpec: "channel_emulator.iq",
}
_MOST_TEXTS, _TEXT_BYTES = 8, 400  # of problems and of notices, so that a state fits its file
_MOST_FALSE_STARTS = 3
_SILENCING_S = 15.0  # for a device that does not answer


class Supervisor(threading.Thread):
    """`interrupted` is set when the whole run is told to stop. `file` is from `create_state`."""

    def __init__(
        self, given: Process, interrupted: threading.Event, file: int | None = None
    ) -> None:
        super().__init__(daemon=True)
        self.state = ProcessState(given.id.name, alive=True, pid=os.getpid())
        self._given, self._interrupted, self._file = given, interrupted, file
        self._label = given.id.name if given.host else str(given.id)
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()  # so that no order comes while a process is being started
        self._stopping = threading.Event()
        self._begun = self._unanswering = False
        self._false_starts = 0
        self._marker = CallMarker() if isinstance(given.spec, InterleavedSpec) else None

    def run(self) -> None:
        """One that has never joined the run is not restarted, since its set-up is at fault."""
        given, state, limit = self._given, self.state, threading.Timer(0, self._expire)
        if given.limit_s:
            limit.interval = min(given.limit_s, threading.TIMEOUT_MAX)
            limit.start()
        try:
            with handing_down(given.ports) as ports:
                while failure := self._run_once(ports):
                    self._record(failure)
                    restarts = given.restarts and state.joined and not state.hopeless
                    if not restarts or self._false_starts >= _MOST_FALSE_STARTS:
                        break
                    if self._stopping.wait(1.0):
                        break
                    logger.info("%s is being restarted", self._label)
        except RefusedRunError as error:
            state.hopeless = True
            self._record(self._problem("refused", str(error)))
        except OSError as error:
            self._record(self._problem("cannot start", str(error.strerror)))
        finally:
            limit.cancel()
            if self._marker:
                self._marker.close()
            self._save(alive=False)
            if (file := self._file) is not None:
                self._file = None
                os.close(file)
            state.alive = False

    def begin(self) -> None:
        """Have a responder cut its countdown short."""
        self._begun = True
        with self._lock, contextlib.suppress(OSError, ValueError):  # it has ended
            if self._child and self._child.stdin:
                os.write(self._child.stdin.fileno(), b"begin\n")

    def send_signal(self, number: int) -> None:
        """To its process, and to any that a policy started from there."""
        with contextlib.suppress(ProcessLookupError):
            if process := self._child:
                os.killpg(process.pid, number)

    @staticmethod
    def stop(supervisors: "list[Supervisor]") -> None:
        """Ask them all to stop, and kill those that do not."""
        for each in supervisors:
            with each._lock, contextlib.suppress(BrokenPipeError):
                each._stopping.set()
                if each._child and each._child.stdin:
                    each._child.stdin.close()
        deadline = time.monotonic() + GRACE_S + 1
        for each in supervisors:
            each.join(deadline - time.monotonic())
            each._unanswering = bool(each._child and each._child.poll() is None)
            each.send_signal(signal.SIGKILL)
            each.join(_SILENCING_S)

    def note(self, record: Logged) -> None:
        if record.level >= logging.INFO:
            self.state.notices = _with(self.state.notices, record.text)

    def _run_once(self, ports: Handover) -> Problem | None:
        """Returns why the process failed, if it did."""
        given, pipe = self._given, subprocess.PIPE
        command, environment = python_command(_MODULES[type(given.spec)], given.device)
        shared = [self._marker.file] if self._marker else []
        environment |= {VARIABLE: str(*shared)} if shared else {}
        with self._lock:
            if self._stopping.is_set():
                return None
            process = self._child = subprocess.Popen(
                [*command, self._label],  # the name is for people who run ps
                stdin=pipe,
                stdout=pipe,
                stderr=subprocess.STDOUT,
                env=environment | ports.environment,
                pass_fds=shared + ports.files,
                # Ctrl-C reaches the launcher, which stops them in order. It is no new session, so
                # that the kernel wakes a suspended process whose supervisor has died.
                process_group=0,
            )
            assert process.stdin and process.stdout
            with contextlib.suppress(BrokenPipeError):
                process.stdin.write(msgspec.json.encode(given.spec) + b"\n")
                process.stdin.flush()
        logger.debug("%s is process %d", self._label, process.pid)
        self._false_starts += 1
        self._save()
        end: Finished | Failed | Signalled | None = None
        last_line, watch = "", ChildWatch(process, self._marker, given.patience_s)
        with contextlib.suppress(BrokenPipeError), process:
            for line in watch.lines():
                if event := _event_in(line):
                    self._take(event)
                    if isinstance(event, Ready) and not given.id.keeps_time:
                        watch.patience_s = None  # the run can end without it
                    end = event if isinstance(event, Finished | Failed | Signalled) else end
                elif text := line.decode(errors="replace").rstrip():
                    logger.info("%s: %s", self._label, last_line := text)
        self._child, code = None, process.wait()
        if isinstance(end, Failed):
            if end.second_hand and (self._interrupted.is_set() or self._stopping.is_set()):
                return None  # its radio was stopped a bit sooner
            own: ProblemKind = "refused" if end.refused else "failed"
            return self._problem("second-hand" if end.second_hand else own, end.reason)
        if isinstance(end, Signalled):
            return self._after_signal(end.number)
        if code == -signal.SIGTERM:  # before it could handle that or after, so with no radio open
            return None if end else self._after_signal(-code)
        if code == -signal.SIGINT and is_shutdown(self._interrupted):
            return None  # Ctrl-C came in the instant before it had a group of its own
        if end and not code:
            return None
        hung, call = self._unanswering or watch.was_silent, self._marker and self._marker.read()
        problem = self._after_death(code, last_line, hung)
        if call and not hung and problem.kind != "lost radio":
            return self._blame(call, code, watch.was_stuck)
        return problem

    def _take(self, event: ProcessEvent) -> None:
        state = self.state
        if isinstance(event, Heartbeat):  # only the watch needs it
            return
        if not isinstance(event, Reached | Logged):
            logger.debug("%s: %s", self._label, event)
        match event:
            case Ready(addresses):
                state.addresses, state.ready = addresses, True
                if self._begun:
                    self.begin()
            case Restored(done, total):
                state.restored = done, total
            case Joined() | Reached():
                state.joined, self._false_starts = True, 0
                state.slot = event.slot if isinstance(event, Reached) else state.slot
            case Logged(level, text) if level >= logging.ERROR:
                self._record(self._problem("failed", text))
            case Logged():
                event.relay(f"{self._label}: ")
            case Finished(whole):
                state.finished = whole
            case Failed(_, hopeless):
                state.hopeless = hopeless
        self._save()

    def _after_signal(self, number: int) -> Problem | None:
        """Somebody wants it gone. That is no fault if the whole run is, as in a shutdown."""
        self._stopping.set()
        if is_shutdown(self._interrupted):
            return None
        return self._problem("stopped", signal.Signals(number).name)

    def _after_death(self, code: int, last_line: str, hung: bool) -> Problem:
        """The process ended without saying why, so it may not have closed its radio."""
        device = self._given.device
        killed = code == -signal.SIGKILL and not hung
        if device and not silence_device(device) and not killed:  # its driver hung, or crashed
            return self._problem("lost radio", device.address)
        # gr-iio aborts when its device vanishes. Any other crash of a node would only recur.
        by_chance = code == -signal.SIGKILL or (device and code == -signal.SIGABRT)
        self.state.hopeless = self._given.id.is_node and not by_chance
        if hung:
            return self._problem("hung")
        if code < 0:
            return self._problem("killed", signal.Signals(-code).name)
        if code:
            return self._problem("failed", last_line or f"exit status {code}")
        return self._problem("exited")

    def _blame(self, call: Call, code: int, was_stuck: bool) -> Problem:
        """It died in a user's policy. SIGKILL may have come from anyone, or for want of memory."""
        if code == -signal.SIGKILL and not was_stuck:
            return replace(self._problem("killed", "SIGKILL"), window=call.window, slot=call.slot)
        what = f"crashed with {signal.Signals(-code).name}" if code < 0 else "ended its process"
        if was_stuck:
            what = "did not return, and could not be interrupted"
        problem = self._problem("policy", f"slot {call.slot}: the policy {what}")
        return replace(problem, window=call.window, slot=call.slot)

    def _expire(self) -> None:
        self._record(self._problem("out of time", f"{self._given.limit_s:g} s"))
        self.stop([self])

    def _problem(self, kind: ProblemKind, cause: str = "") -> Problem:
        return Problem(kind, cause, self._given.id)

    def _record(self, problem: Problem) -> None:
        if not self._given.host:  # the launcher tells those of other hosts
            logger.warning(str(problem))
        self.state.problems = _with(self.state.problems, problem)
        self._save()

    def _save(self, alive: bool = True) -> None:
        if (file := self._file) is not None:
            problems = [replace(each, cause=_shortened(each.cause)) for each in self.state.problems]
            notices = list(map(_shortened, self.state.notices))
            state = replace(self.state, alive=alive, problems=problems, notices=notices)
            with contextlib.suppress(OSError):
                os.pwrite(file, msgspec.json.encode(state).ljust(STATE_BYTES), 0)


def _event_in(line: bytes) -> ProcessEvent | None:
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):  # cut, or printed into
        if line.startswith(EVENT_MARK):
            event: ProcessEvent = msgspec.json.decode(line[len(EVENT_MARK) :], type=ProcessEvent)
            return event
    return None


def _shortened(text: str) -> str:
    return text.encode()[:_TEXT_BYTES].decode(errors="ignore")


def _with(items: list[Item], item: Item) -> list[Item]:
    """The first few, and the latest."""
    return items if item in items else [*items[: _MOST_TEXTS - 1], item]


if __name__ == "__main__":  # as the agent starts it
    with stop_on_signals() as stopping:
        ordered = msgspec.json.decode(sys.stdin.buffer.read(), type=Process)
        alone = Supervisor(ordered, stopping, int(sys.argv[1]))
        Forwarder(alone.note)
        signal.signal(signal.SIGUSR1, lambda *_: alone.begin())
        alone.start()
        while alone.is_alive() and not stopping.wait(POLL_S):
            pass
        Supervisor.stop([alone])
