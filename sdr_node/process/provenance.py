"""The software versions, host and time that logs and manifests record."""

import functools
import hashlib
import platform
import socket
import sys
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from sdr_node import slots

VERSION = "0.1.0"
PACKAGES = ("sdr_node", "channel_emulator", "csm_lab")
ROOT = Path(__file__).absolute().parents[2]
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
        versions={
            "csm-mab": VERSION,
            "source": source_digest(),
            "python": platform.python_version(),
            **loaded,
        },
        compiled=not slots.__file__.endswith(".py"),
    )


@functools.cache
def source_digest() -> str:
    """Tells apart two installs of one version. It is of the source as this process first saw it."""
    # The examples are a package too, but lie elsewhere in a checkout.
    sources = sorted(
        path
        for name in PACKAGES
        for path in (ROOT / name).rglob("*.py")
        if path.parent.name != "examples"
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def exact_version() -> str:
    return f"{VERSION} ({source_digest()})"
