"""Write a file whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from sdr_node.errors import InputError, RunError, os_errors_as


@contextlib.contextmanager
def replacing(path: Path, *suffixes: str) -> Iterator[Path]:
    """Yield a draft that becomes `path` once it is whole, so that a failure loses nothing."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}; end it in {' or '.join(suffixes)}")
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    with os_errors_as(InputError, f"cannot write {path}"):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)  # in a stranger's folder it may be a link
        draft.touch()
    try:
        with os_errors_as(RunError, f"cannot write {path}"):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
