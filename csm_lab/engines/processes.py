"""The child processes of a run: start them, read their output, and stop every one."""

import contextlib
import os
import resource
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import msgspec

import sdr_node
from sdr_node.errors import RunError
from sdr_node.lifecycle import GRACE_S, NEWS


@dataclass(eq=False)
class Child:
    name: str
    process: subprocess.Popen[bytes]
    news: dict[str, Any] = field(default_factory=dict)  # the latest value of each key that it sent
    last_error: str = ""
    pipes_open: int = 0
    unanswering: bool = False  # it had to be killed

    @property
    def ended(self) -> bool:
        return self.process.returncode is not None

    def was_killed(self) -> bool:
        return (self.process.returncode or 0) < 0

    def failure(self) -> str | None:
        code = self.process.returncode
        if self.unanswering:
            return f"{self.name} was not answering, as if stopped by SIGSTOP or hung, and was ended"
        if code == 0 and "finished" not in self.news:
            return f"{self.name} exited before its work was done"
        if not code:
            return None
        if code < 0:
            return f"{self.name} was killed by {signal.Signals(-code).name}"
        return f"{self.name}: {self.last_error or f'exit status {code}'}"


class ProcessGroup:
    """Children run `sdr_node.lifecycle.run_launched`, so they stop if this process dies."""

    def __init__(self, on_notice: Callable[[str], None]) -> None:
        self.children: list[Child] = []
        self._on_notice = on_notice
        self._selector = selectors.DefaultSelector()

    def __enter__(self) -> Self:
        allow_many_files()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(self.children)
        self._selector.close()

    def start(
        self,
        name: str,
        module: str,
        spec: msgspec.Struct,
        wrapper: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> Child:
        try:
            process = subprocess.Popen(
                [
                    *wrapper,
                    sys.executable,
                    "-P",
                    "-m",
                    module,
                    name,
                ],  # the name is for people who run ps
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=child_environment() | dict(environment or {}),
                start_new_session=True,  # Ctrl-C reaches the launcher, which stops them in order
            )
        except OSError as error:
            raise RunError(f"cannot start {name}: {error.strerror}") from None
        child = Child(name, process)
        self.children.append(child)
        for pipe in filter(None, (process.stdout, process.stderr)):
            self._selector.register(pipe, selectors.EVENT_READ, (child, pipe, bytearray()))
            child.pipes_open += 1
        assert process.stdin
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(msgspec.json.encode(spec) + b"\n")
            process.stdin.flush()
        return child

    def listen(self, wait_s: float = 0.1) -> None:
        """Read the children's output, and notice those that have exited."""
        closing = any(not child.ended and not child.pipes_open for child in self.children)
        for key, _ in self._selector.select(0.005 if closing else wait_s):
            self._read(*key.data)
        for child in self.children:
            if not child.pipes_open:
                child.process.poll()

    def await_news(self, child: Child, kind: str, stop: Callable[[], bool]) -> Any:
        """Wait until the child sends the key `kind`. None if `stop` returns true first."""
        while kind not in child.news and not stop():
            if child.ended:
                raise RunError(child.failure() or f"{child.name} ended before it was ready")
            self.listen()
        return child.news.get(kind)

    def wait(self, children: list[Child], wait_s: float) -> None:
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline and not all(child.ended for child in children):
            self.listen()

    def stop(self, children: list[Child]) -> None:
        """Ask them to stop, and kill those that do not."""
        for child in children:
            assert child.process.stdin
            with contextlib.suppress(BrokenPipeError):
                child.process.stdin.close()
        self.wait(children, GRACE_S + 1)
        for child in children:
            child.unanswering |= child.process.poll() is None
            child.process.kill()
            child.process.wait()

    def failures(self) -> list[str]:
        return [failure for child in self.children if (failure := child.failure())]

    def _read(self, child: Child, pipe: IO[bytes], pending: bytearray) -> None:
        chunk = os.read(pipe.fileno(), 1 << 16)
        *lines, pending[:] = (pending + (chunk or b"\n")).split(b"\n")
        for line in filter(None, lines):
            if line.startswith(NEWS):
                child.news.update(msgspec.json.decode(line[len(NEWS) :]))
                if notice := child.news.pop("notice", None):
                    self._on_notice(notice)
            else:
                self._on_notice(f"{child.name}: {(text := line.decode(errors='replace'))}")
                if pipe is child.process.stderr:
                    child.last_error = text
        if not chunk:
            self._selector.unregister(pipe)
            pipe.close()
            child.pipes_open -= 1


def allow_many_files() -> None:
    """Hundreds of nodes need more pipes, sockets or logs than the usual soft limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4096 if hard == resource.RLIM_INFINITY else min(4096, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def child_environment() -> dict[str, str]:
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    # Children must run this very copy, even if it is a checkout that was never installed.
    root = Path(sdr_node.__file__).parent.parent
    if (root / "pyproject.toml").exists():
        paths = [str(root), environment.get("PYTHONPATH", "")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return environment
