"""The software versions, host and time that logs and manifests record."""

import hashlib
import platform
import socket
import sys
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from sdr_node import slots

VERSION = "0.1.0"
_LIBRARIES = ("numpy", "scipy", "zmq", "msgspec", "zstandard", "adi")


class Provenance(msgspec.Struct, frozen=True):
    host: str
    started: str
    versions: dict[str, str]
    compiled: bool


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def this_process() -> Provenance:
    loaded = {
        name: str(sys.modules[name].__version__) for name in _LIBRARIES if name in sys.modules
    }
    return Provenance(
        host=socket.gethostname(),
        started=timestamp(),
        versions={"csm-mab": VERSION, "python": platform.python_version(), **loaded},
        compiled=not slots.__file__.endswith(".py"),
    )


def source_digest() -> str:
    """Tells apart two installs of one version whose nodes would behave differently."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
