"""Write a file whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from sdr_node.errors import InputError, RunError


@contextlib.contextmanager
def replacing(path: Path, *suffixes: str) -> Iterator[Path]:
    """Yield a draft that becomes `path` once it is whole, so that a failure loses nothing."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell the format of {path}; end it in {' or '.join(suffixes)}")
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
