"""Stopping a process cleanly, and the pipe between a launcher and its child processes."""

import contextlib
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn, TypeVar

import msgspec

from sdr_node.errors import HopelessRunError, InputError, PolicyError, RunError
from sdr_node.events import Failed, Finished, Forwarder, RoleEvent, Signalled, Tell, logger

Spec = TypeVar("Spec")
GRACE_S = 3.0
#: The longest that any loop blocks before it flushes its log and looks at the stop flag.
POLL_S = 0.25
#: Begins an event of a child's, to tell it from what a policy or a library prints.
EVENT_MARK = b"csm-mab event "


class StopFlag(threading.Event):
    #: The signal that set it, if one did.
    number = 0


@contextlib.contextmanager
def stop_on_signals(hang_up: bool = True) -> Iterator[StopFlag]:
    """Turn SIGINT, SIGTERM and SIGHUP into a flag, so that work ends at a clean point.

    Code that never looks at the flag, such as a policy in an endless loop, is interrupted by a
    further signal once a grace period has passed.
    """
    stop = StopFlag()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    first_at = 0.0

    def handle(number: int, _: object) -> None:
        nonlocal first_at
        if not first_at:
            first_at, stop.number = time.monotonic(), number
            # From another thread: the interrupted one may hold the flag's lock.
            threading.Thread(target=stop.set).start()
        elif time.monotonic() - first_at > GRACE_S:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hang_up and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # respect nohup
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def run_launched(
    kind: type[Spec],
    job: Callable[[Spec, threading.Event, Tell], bool],
    begin: threading.Event | None = None,
) -> NoReturn:
    """Be a launcher's child: read a line of JSON, do the job, and stop when standard input closes.

    The pipe closes however the launcher dies, so no child outlives it. A further line sets `begin`.
    """
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        sys.exit(1)
    gc.freeze()  # or exiting would take several collections through the loaded libraries
    Forwarder(_tell_launcher)
    with stop_on_signals() as stop:
        threading.Thread(target=_follow_launcher, args=(stop, begin), daemon=True).start()
        try:
            whole = job(msgspec.json.decode(line, type=kind), stop, _tell_launcher)
        except (InputError, RunError) as error:
            if isinstance(error, PolicyError) and error.trace:
                logger.info(error.trace)  # in one piece, as other nodes may fail too
            if not stop.number:
                _tell_launcher(Failed(str(error), isinstance(error, HopelessRunError)))
                sys.exit(2 if isinstance(error, InputError) else 1)
            logger.info(error)  # most likely, the same signal has taken what it depends on
            whole = False
        _tell_launcher(Signalled(stop.number) if stop.number and not whole else Finished(whole))
    sys.exit(0)


def _tell_launcher(event: RoleEvent) -> None:
    with contextlib.suppress(BrokenPipeError):  # nobody is left to read it
        sys.stdout.flush()  # whatever a policy printed
        os.write(sys.stdout.fileno(), b"\n" + EVENT_MARK + msgspec.json.encode(event) + b"\n")


def _follow_launcher(stop: threading.Event, begin: threading.Event | None) -> None:
    while os.read(sys.stdin.fileno(), 4096):
        if begin:
            begin.set()
    stop.set()
    time.sleep(GRACE_S)
    with contextlib.suppress(OSError):
        os.write(2, b"it was not answering, and did not stop when told to\n")
    os._exit(1)
