"""Stop a process at a clean point."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

#: The exit status after Ctrl-C.
INTERRUPTED = 128 + signal.SIGINT
GRACE_S = 3.0
#: The longest that any loop blocks before it flushes its log and looks at the stop flag.
POLL_S = 0.25

_heeded_at = -math.inf  # when this process last acted on a signal


class StopFlag(threading.Event):
    #: The signal that set it, if one did.
    number = 0


def is_in_grace() -> bool:
    """Whether a signal now would only repeat the last, as from a key that is held down."""
    return time.monotonic() - _heeded_at <= GRACE_S


def is_shutdown(stop: threading.Event) -> bool:
    """Whether the signal that has just ended another process of ours was for this one too."""
    return stop.wait(2 * POLL_S)


@contextlib.contextmanager
def stop_on_signals(hang_up: bool = True) -> Iterator[StopFlag]:
    """Turn SIGINT, SIGTERM and SIGHUP into a flag, so that work ends at a clean point.

    Code that never looks at the flag, such as a policy in an endless loop, is interrupted by a
    further signal once a grace period has passed. What then cleans up has a grace period too.
    """
    stop = StopFlag()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def handle(number: int, _: object) -> None:
        global _heeded_at
        if not stop.number:
            _heeded_at, stop.number = time.monotonic(), number
            # From another thread: the interrupted one may hold the flag's lock.
            threading.Thread(target=stop.set, daemon=True).start()
        elif not is_in_grace():
            _heeded_at = time.monotonic()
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
