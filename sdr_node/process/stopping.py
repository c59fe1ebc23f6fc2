"""Stop a process at a clean point."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator

GRACE_S = 3.0
#: The longest that any loop blocks before it flushes its log and looks at the stop flag.
POLL_S = 0.25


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
