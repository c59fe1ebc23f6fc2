"""Read a text file however an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from sdr_node.errors import InputError

MAX_BYTES = 32 << 20
#: Stands for each byte of a legacy code page. Which one was meant cannot be known.
UNREADABLE = "\ufffd"

_MARKS = [  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an .xls or encrypted workbook",
    b"\x93NUMPY": "a NumPy array",
    b"\x1f\x8b": "compressed",
}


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
    """The file's text, with no byte-order mark and with every line ending as a line feed."""
    raw = read_bytes(path)
    for magic, what in _NOT_TEXT.items():
        if raw.startswith(magic):
            raise InputError(f"{path} is {what}; save it as plain text, a table as CSV")
    text = raw.decode(encoding_of(raw), errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not text; save it as plain text, a table as CSV")
    return re.sub(r"\r*\n|\r", "\n", text)


def encoding_of(raw: bytes) -> str:
    """From the first bytes of a file."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw.rstrip(b"\0")[:400]
    for offset, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"
