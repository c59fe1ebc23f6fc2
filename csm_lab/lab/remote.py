"""Reach a host's agent through the user's own ssh."""

import contextlib
import re
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, TypeVar

import msgspec

from csm_lab.inputs.inventory import Host
from csm_lab.lab.protocol import MARK, Answer, Failure, Request
from sdr_node.errors import RunError

Expected = TypeVar("Expected", bound=Answer)
Result = TypeVar("Result")

_OPTIONS = ["BatchMode=yes", "ConnectTimeout=5", "ServerAliveInterval=2", "ServerAliveCountMax=4"]
_NOT_FOUND = 127


class Remote:
    """Every method raises RunError, naming the host, if it cannot be reached or refuses."""

    def __init__(self, name: str, host: Host, ssh: list[str]) -> None:
        self.name, self.host = name, host
        options = [word for option in _OPTIONS for word in ("-o", option)]
        self.command = [
            *ssh,
            *options,
            "-T",
            "--",
            host.ssh or name,
            f"{_quoted(host.command)} agent",
        ]

    def ask(self, request: Request, kind: type[Expected]) -> Expected:
        with self.conversation(request) as conversation:
            return conversation.next(kind)

    @contextlib.contextmanager
    def conversation(self, request: Request) -> Iterator["Conversation"]:
        with tempfile.TemporaryFile() as errors:
            try:
                process = subprocess.Popen(
                    self.command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    start_new_session=True,  # Ctrl-C must not cut what is stopping the run
                )
            except OSError as error:
                raise RunError(f"cannot run {self.command[0]}: {error.strerror}") from None
            with process:
                try:
                    assert process.stdin
                    with contextlib.suppress(BrokenPipeError), process.stdin:
                        process.stdin.write(msgspec.json.encode(request) + b"\n")
                    yield Conversation(self.name, process, errors)
                finally:
                    process.terminate()


class Conversation:
    def __init__(self, name: str, process: subprocess.Popen[bytes], errors: IO[bytes]) -> None:
        assert process.stdout
        self._name, self._process, self._output, self._errors = (
            name,
            process,
            process.stdout,
            errors,
        )

    def next(self, *kinds: type[Expected]) -> Expected:
        while line := self._output.readline():
            if line.startswith(MARK) and line.endswith(b"\n"):
                try:
                    answer: Answer = msgspec.json.decode(line[len(MARK) :], type=Answer)
                except msgspec.DecodeError as error:
                    answer = Failure(f"its answer makes no sense ({error}); match the versions")
                if isinstance(answer, kinds):
                    return answer
                raise RunError(
                    f"host {self._name}: {getattr(answer, 'reason', 'answered out of turn')}"
                )
        raise self._ended()

    def read(self, count: int) -> bytes:
        if not (data := self._output.read(count)):
            raise self._ended()
        return data

    def hang_up(self) -> None:
        self._process.terminate()

    def _ended(self) -> RunError:
        if self._process.wait() == _NOT_FOUND:
            remedy = "apply deploy/site.yml, or set its command"
            return RunError(f"host {self._name} has no csm-mab; {remedy}")
        self._errors.seek(0)
        last = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
        return RunError(f"host {self._name} cannot be reached: {last or 'the connection closed'}")


def _quoted(path: str) -> str:
    """For the remote shell, which is left nothing to expand but a leading ~/ or ~user/."""
    home = found[0] if (found := re.match(r"~[\w.-]*/", path, re.ASCII)) else ""
    return home + shlex.quote(path.removeprefix(home))


def on_each(
    remotes: Iterable[Remote], work: Callable[[Remote], Result]
) -> tuple[dict[str, Result], dict[str, str]]:
    """All at once. Returns the results, and the errors, by host."""
    with ThreadPoolExecutor(32) as pool:
        jobs = {remote.name: pool.submit(work, remote) for remote in remotes}
    results, errors = {}, {}
    for name, job in jobs.items():
        try:
            results[name] = job.result()
        except RunError as error:
            errors[name] = str(error)
    return results, errors
