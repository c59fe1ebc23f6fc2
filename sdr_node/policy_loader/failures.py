"""Say where a policy went wrong, and interrupt one that does not return."""

import contextlib
import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

from sdr_node.errors import PolicyError, RunError
from sdr_node.policy_loader.sources import holds_installed_code
from sdr_node.process.provenance import PACKAGES, ROOT
from sdr_node.process.stopping import POLL_S

_DEBUGGERS = ("bdb", "pydevd", "_pydevd_bundle")
_SIGNAL = signal.SIGURG  # nothing else here uses it, and by default it does nothing


class PolicyTimeout(BaseException):
    """Raised inside a policy. It is no Exception, so that the policy does not catch it."""


def policy_error(error: BaseException, where: str) -> PolicyError:
    """For anything that came out of a policy's method. `where` names the node and the slot."""
    if isinstance(error, RunError):
        return PolicyError(f"{where}: {error}")
    trace = "" if isinstance(error, PolicyTimeout) else "".join(traceback.format_exception(error))
    return PolicyError(f"{where}: the policy {describe(error)}", trace.rstrip())


def describe(error: BaseException) -> str:
    """What a user's code did, and the line of theirs at which it did so."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"has a {type(error).__name__} at {error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _is_users(frame.filename)] or [
        frame for frame in frames if frame.filename != __file__
    ]
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    if isinstance(error, PolicyTimeout):
        return (
            f"did not return, and was interrupted{place}; if it is only slow, raise clock.timeout_s"
        )
    if isinstance(error, SystemExit):
        return f"called sys.exit({'' if error.code is None else repr(error.code)}){place}"
    text = " ".join(str(error).split())
    return f"raised {type(error).__name__}{place}{': ' if text else ''}{text}"


@contextlib.contextmanager
def time_limit(limit_s: float, call_under_way: Callable[[], object]) -> Iterator[None]:
    """Raise PolicyTimeout in this thread once one call has taken `limit_s`.

    `call_under_way` gives a different true value for each call, and a false one between calls.
    """
    thread, done = threading.current_thread(), threading.Event()
    # Only a signal breaks into a sleep, and only the main thread takes signals.
    by_signal = thread is threading.main_thread()
    overdue: object = None

    def interrupt(*_: object) -> None:
        if overdue and overdue == call_under_way():
            raise PolicyTimeout

    def watch() -> None:
        nonlocal overdue
        last, waited_s, ident = None, 0.0, thread.ident or 0
        while not done.wait(POLL_S):  # waits are counted, so that time spent suspended is not
            call = call_under_way()
            last, waited_s = call, waited_s + POLL_S if call and call == last else 0.0
            if waited_s >= limit_s and not _in_debugger(sys._current_frames().get(ident)):
                overdue = call
                if by_signal:
                    signal.pthread_kill(ident, _SIGNAL)
                else:
                    arguments = ctypes.c_ulong(ident), ctypes.py_object(PolicyTimeout)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)

    before = signal.signal(_SIGNAL, interrupt) if by_signal else None
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        if by_signal:
            signal.signal(_SIGNAL, before)


def _is_users(filename: str) -> bool:
    path = Path(filename)
    compiled = not path.is_absolute() and path.parts[:1] in [(name,) for name in PACKAGES]
    ours = compiled or any(path.is_relative_to(ROOT / name) for name in PACKAGES)
    return not (ours or filename.startswith("<frozen") or holds_installed_code(path))


def _in_debugger(frame: FrameType | None) -> bool:
    names = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
    return frame is not None and any(str(name).partition(".")[0] in _DEBUGGERS for name in names)
