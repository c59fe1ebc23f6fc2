"""The process of the `csm-mab` command: whenever Ctrl-C comes, it ends with one line and 130.

Work that must end in order, such as a run, is within `stop_on_signals`. Anywhere else the process
leaves at once, which what it stores must bear anyway. A KeyboardInterrupt would not do: in an
import, a finalizer or a library's callback it is printed, lost or turned into another error.

Nothing slow is imported before the handler is in place.
"""

import atexit
import contextlib
import os
import signal
import sys

_INTERRUPTED = 128 + signal.SIGINT
_RESUMABLE = ("sweep", "score", "paper")
_UNDO_PROGRESS_BAR = "\r\x1b[K\x1b[?25h"  # clears the line, and shows the cursor


def main() -> None:
    status: object = 0

    def finish() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # or Python would now let it kill
        if status == _INTERRUPTED:
            _say_interrupted()

    def leave_tidily(*_: object) -> None:
        if not stopping.is_in_grace():  # so that a run that was stopped still gets its summary
            scratch.remove_own()
            _leave()

    # A shell has its background jobs ignore Ctrl-C.
    heeds = signal.getsignal(signal.SIGINT) is not signal.SIG_IGN
    if heeds:
        signal.signal(signal.SIGINT, _leave)
    atexit.register(finish)  # the first to be registered is the last to run

    # Before numpy loads. On our small arrays its threads would only spin, on other roles' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from csm_lab import cli
    from sdr_node.process import scratch, stopping

    if heeds:
        signal.signal(signal.SIGINT, leave_tidily)
    try:
        cli.main()
    except SystemExit as end:
        status = end.code
        raise


def _leave(*_: object) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)
    _say_interrupted()
    os._exit(_INTERRUPTED)


def _say_interrupted() -> None:
    """Not through sys.stderr, which the interrupted code may be writing to."""
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    line = "interrupted"
    if command in _RESUMABLE:
        line += "; the same command goes on from here"
    if os.isatty(2) and os.environ.get("TERM") != "dumb":
        line = _UNDO_PROGRESS_BAR + line
    with contextlib.suppress(OSError):  # nobody reads it
        os.write(2, f"{line}\n".encode())
