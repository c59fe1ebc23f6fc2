"""The files besides its code that decide how a user's policy plays, such as trained weights."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import msgspec

from sdr_node.policy_loader.sources import holds_installed_code
from sdr_node.process.provenance import PACKAGES, ROOT

_NOT_DATA = [Path("/proc"), Path("/sys"), *(ROOT / package for package in PACKAGES)]
#: The files that were read, and those that were written.
_opened: ContextVar[tuple[set[Path], set[Path]]] = ContextVar("opened")


class DataFile(msgspec.Struct, frozen=True):
    path: str
    digest: str | None
    #: Or else an option only names it: a C library may read it, or it may be the policy's output.
    was_read: bool

    def has_changed(self) -> bool:
        """Another host may have it elsewhere, so one that is missing is left to the policy."""
        return content_digest(self.path) not in (None, self.digest)


def files_used_by(start: Callable[[], object], named: set[Path]) -> dict[Path, bool]:
    """Those that `start` reads or that are `named`, if it writes none; and whether it read each."""
    _listen()
    read, written = opened = set[Path](), set[Path]()
    token = _opened.set(opened)
    try:
        start()
    finally:
        _opened.reset(token)
    return {path: path in read for path in sorted((read | named) - written) if _is_data(path)}


def texts_in(options: object) -> Iterator[str]:
    if isinstance(options, str):
        yield options
    elif isinstance(options, dict | list):
        for each in options.values() if isinstance(options, dict) else options:
            yield from texts_in(each)


def content_digest(path: str) -> str | None:
    """None for what is no readable file."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            status = os.stat(path)
            return _digest(path, status.st_ino, status.st_size, status.st_ctime_ns)
    return None


@functools.lru_cache(maxsize=4096)
def _digest(path: str, *version: int) -> str:
    """A sweep asks for every run, and weights may be large."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _is_data(path: Path) -> bool:
    is_others = holds_installed_code(path) or any(map(path.is_relative_to, _NOT_DATA))
    return os.path.isfile(path) and path.suffix != ".pyc" and not is_others


@functools.cache
def _listen() -> None:
    """Once, since Python cannot take a hook away."""
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("open", "os.rename") and (opened := _opened.get(None)):
        read, written = opened
        name = arguments[0] if event == "open" else arguments[1]
        writes = event != "open" or arguments[2] & (os.O_WRONLY | os.O_CREAT)
        if not isinstance(name, int):
            (written if writes else read).add(Path(os.fsdecode(name)).absolute())
