"""Tell a command's own earlier output from a file that it must leave alone.

A page or a picture carries a stamp, with a digest of the path of each thing that it shows.
"""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from csm_lab.runs.naming import numbered
from sdr_node.errors import InputError, os_errors_as

_STAMP = re.compile(rb"csm-mab, of((?: [0-9a-f]{12})+)")
_REPORT_TITLE = b"<title>csm-mab: "


def stamp_of(subjects: Iterable[Path]) -> str:
    digests = (hashlib.sha256(os.fsencode(each.resolve())).hexdigest()[:12] for each in subjects)
    return f"csm-mab, of {' '.join(digests)}"


def check_refreshable(path: Path, stamp: str, remedy: str) -> None:
    """For a file whose name the user did not give. The new one must show all that it does."""
    if os.path.lexists(path):
        shown = _subjects_in(_content_of(path))
        if not shown or shown - _subjects_in(stamp.encode()):
            whose = "was made from something else" if shown else "is not from this command"
            raise InputError(f"{path} already exists, and {whose}; {remedy}")


def default_page(folders: list[Path]) -> Path:
    """Where the report of these goes. A lone folder's is its own, wherever it was made."""
    page = (folders[0] if len(folders) == 1 else Path()) / "report.html"
    content = _content_of(page) if len(folders) == 1 else b""
    if _REPORT_TITLE not in content or len(_subjects_in(content)) > 1:
        check_refreshable(page, stamp_of(folders), "move it, or name the page with --out")
    return page


def choose_picture(recording: Path, noise: Path | None, out: Path | None) -> Path:
    """Where the waterfall of a recording goes. Recordings often have one stem, as `capture`."""
    if not out:
        own = _subjects_in(stamp_of([recording]).encode())
        names = (Path(f"{stem}.png") for stem in numbered(recording.stem))
        return next(
            name
            for name in names
            if not os.path.lexists(name) or _subjects_in(_content_of(name)) == own
        )
    if out.resolve() in [each.resolve() for each in (recording, noise) if each]:
        raise InputError(f"--out {out} is the recording; name another file for the picture")
    return out


def _content_of(path: Path) -> bytes:
    with os_errors_as(InputError, f"cannot read {path}"):
        return path.read_bytes() if path.is_file() else b""


def _subjects_in(content: bytes) -> set[bytes]:
    return set(found[1].split()) if (found := _STAMP.search(content)) else set()
