"""Be a launcher's child: orders come on standard input, and reports go out."""

import contextlib
import gc
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn, TypeVar

import msgspec

from sdr_node.errors import HopelessRunError, InputError, PolicyError, RefusedRunError, RunError
from sdr_node.process.reports import (
    Failed,
    Finished,
    Forwarder,
    ProcessEvent,
    Signalled,
    Tell,
    logger,
)
from sdr_node.process.stopping import GRACE_S, StopFlag, stop_on_signals

Spec = TypeVar("Spec")
#: Begins an event of a child's, to tell it from what a policy or a library prints.
EVENT_MARK = b"csm-mab event "


def run_launched(
    kind: type[Spec],
    job: Callable[[Spec, StopFlag, Tell], bool],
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
                second_hand = isinstance(error, RunError) and error.second_hand
                hopeless, refused = (
                    isinstance(error, k) for k in (HopelessRunError, RefusedRunError)
                )
                _tell_launcher(Failed(str(error), hopeless, second_hand, refused))
                sys.exit(2 if isinstance(error, InputError) else 1)
            logger.info(error)  # most likely, the same signal has taken what it depends on
            whole = False
        _tell_launcher(Signalled(stop.number) if stop.number and not whole else Finished(whole))
    sys.exit(0)


def _tell_launcher(event: ProcessEvent) -> None:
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
