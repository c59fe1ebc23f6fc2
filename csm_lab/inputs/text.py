"""A user's file as bytes or text, of bounded size."""

import io
import json
from pathlib import Path
from typing import IO, TextIO

from sdr_node.errors import InputError

MAX_BYTES = 32 << 20
#: Stands for each byte of a legacy code page. Which one was meant cannot be known.
UNREADABLE = "\ufffd"
#: What DOS and some loggers leave at the end of a file.
PADDING = "\x1a\0"


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MB")
    return raw


def read_text(path: Path) -> str:
    raw = read_bytes(path)
    text = as_text(io.BytesIO(raw), raw).read().replace("\ufeff", "").rstrip(PADDING)
    if "\0" in text:
        raise InputError(f"{path} is not text; save it as UTF-8 text, a table as CSV")
    return text


def as_text(file: IO[bytes], start: bytes) -> TextIO:
    """`start` is its first bytes. They decide by rule: statistics would misread a short file."""
    return io.TextIOWrapper(file, json.detect_encoding(start), errors="replace")
