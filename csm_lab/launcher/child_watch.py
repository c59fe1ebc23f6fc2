"""Read what a child prints until it has gone, and see that it leaves nothing running or stuck."""

import contextlib
import os
import select
import signal
import subprocess
import time
from collections.abc import Iterator

from sdr_node.process.call_marker import Call, CallMarker
from sdr_node.process.stopping import GRACE_S, POLL_S


class ChildWatch:
    """The child leads a process group, and may share a `marker`."""

    def __init__(
        self, child: "subprocess.Popen[bytes]", marker: CallMarker | None, patience_s: float | None
    ) -> None:
        self._child, self._marker = child, marker
        #: It is killed once it has printed nothing for so long, and then `was_silent`.
        self.patience_s, self.was_silent = patience_s, False
        #: Whether it was killed for a policy that would not be interrupted.
        self.was_stuck = False
        self._call: Call | None = None
        self._waited_s = self._silent_s = 0.0

    def lines(self) -> Iterator[bytes]:
        """They end with the child, even if something that it started has the pipe open."""
        assert self._child.stdout
        (pipe := select.poll()).register(file := self._child.stdout.fileno(), select.POLLIN)
        rest, has_gone, check_at = b"", False, time.monotonic() + POLL_S
        while (ready := pipe.poll(0 if has_gone else 1e3 * POLL_S)) or not has_gone:
            if ready and not (data := os.read(file, 1 << 16)):
                break
            if ready:
                self._silent_s = 0.0
                *lines, rest = (rest + data).split(b"\n")
                yield from lines
            if not has_gone and time.monotonic() >= check_at:
                check_at, has_gone = time.monotonic() + POLL_S, self._check()
        yield rest
        self._state(os.WEXITED)
        self._kill_group()

    def _check(self) -> bool:
        """Returns whether it has gone. Checks are counted, so that a suspension takes no time."""
        if self._state(os.WEXITED | os.WNOHANG):
            self._kill_group()
            return True
        call, before = self._marker.read() if self._marker else None, self._call
        goes_on = call and call == before and not self._state(os.WSTOPPED | os.WNOHANG)
        self._call, self._waited_s = call, self._waited_s + POLL_S if goes_on else 0.0
        if call and self._waited_s > call.limit_s + GRACE_S:
            self.was_stuck = True
            self._kill_group()
        self._silent_s += POLL_S
        if self.patience_s and self._silent_s > self.patience_s:
            self.was_silent = True
            self._kill_group()
        return False

    def _state(self, wanted: int) -> bool:
        """It is not reaped here, so that its number stays that of its group."""
        try:
            return bool(os.waitid(os.P_PID, self._child.pid, wanted | os.WNOWAIT))
        except ChildProcessError:
            return True

    def _kill_group(self) -> None:
        if self._child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._child.pid, signal.SIGKILL)
