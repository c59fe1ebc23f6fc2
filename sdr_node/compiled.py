"""Use the compiled modules only if they were built from the source that lies beside them.

Python imports `medium.*.so` in preference to `medium.py`, so a stale build would hide an edit.
`setup.py` puts a digest of the sources into each binary. If any binary lacks today's digest, all
the modules run from source, because they share C types and cannot be mixed.

`setup.py` runs this file before anything is installed, so it imports only the standard library.
"""

import functools
import hashlib
import sys
from collections.abc import Sequence
from importlib import machinery, util
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).absolute().parent.parent
_PACKAGES = ("sdr_node", "channel_emulator")


def sources() -> list[Path]:
    """The modules to compile: those with a .pxd file beside them, which declares their C types."""
    declarations = (path for name in _PACKAGES for path in (_ROOT / name).rglob("*.pxd"))
    return sorted(path.with_suffix(".py") for path in declarations)


def stamp() -> str:
    files = [path for source in sources() for path in (source, source.with_suffix(".pxd"))]
    return f"built from {hashlib.sha256(b''.join(map(Path.read_bytes, files))).hexdigest()}"


@functools.cache
def stale() -> bool:
    """Whether there are binaries, and they are not a whole build of today's sources."""
    binaries = [source.with_suffix(machinery.EXTENSION_SUFFIXES[0]) for source in sources()]
    found = [path for path in binaries if path.exists()]
    mark = stamp().encode() if found else b""
    return sum(mark in path.read_bytes() for path in found) != (len(binaries) if found else 0)


class _SourceFinder:
    """An import hook that passes over a stale binary, or one whose module is no longer compiled."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> machinery.ModuleSpec | None:
        if not path or name.partition(".")[0] not in _PACKAGES:
            return None
        spec = machinery.PathFinder.find_spec(name, path)
        if not (spec and spec.origin and isinstance(spec.loader, machinery.ExtensionFileLoader)):
            return None
        source = Path(spec.origin).with_name(f"{name.rpartition('.')[2]}.py")
        if source.with_suffix(".pxd").exists() and not stale():
            return None
        return util.spec_from_file_location(name, source)


def ignore_stale_binaries() -> None:
    sys.meta_path.insert(0, _SourceFinder)
