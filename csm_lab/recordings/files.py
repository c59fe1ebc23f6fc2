"""A run of bytes in a file, which may be compressed or in an archive, read a piece at a time."""

import contextlib
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from sdr_node.errors import InputError

#: Takes the bytes of some work and what to call them, and gives a function to report those done.
Progress = Callable[[int, str], AbstractContextManager[Callable[[int], None]]]

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"\xfd7zXZ\0": lzma.open}
_PIECE_BYTES = 1 << 20


class Blob(NamedTuple):
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    start: int
    size: int

    def read(self, offset: int, count: int) -> bytes:
        with self.open() as file:
            file.seek(self.start + offset)
            return file.read(max(0, min(count, self.size - offset)))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Say what is wrong with a file that cannot be read to its end."""
    try:
        yield
    except (EOFError, tarfile.TarError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is cut short, or damaged ({error}); copy it again") from None
    except (zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def open_blob(path: Path, progress: Progress) -> Blob:
    """A compressed file is read through once, since only that tells its true length."""
    with path.open("rb") as file:
        start, packed = file.peek(8), path.stat().st_size
        unpack = next((each for mark, each in _UNPACKERS.items() if start.startswith(mark)), None)
        if not unpack:
            return Blob(lambda: path.open("rb"), 0, packed)
        size = 0
        with unpack(file) as unpacked, progress(packed, "bytes unpacked") as report:
            while piece := unpacked.read(_PIECE_BYTES):
                size += len(piece)
                report(file.tell())
    return Blob(lambda: unpack(path), 0, size)


def members(path: Path, blob: Blob) -> dict[str, Blob]:
    """The files in a tar or zip archive."""
    if blob.read(0, 2) == b"PK":
        with zipfile.ZipFile(path) as zipped:
            infos = zipped.infolist()
        return {m.filename: Blob(partial(_in_zip, path, m), 0, m.file_size) for m in infos}
    with blob.open() as file, tarfile.open(fileobj=file, mode="r:") as tar:
        found = {m.name: Blob(blob.open, m.offset_data, m.size) for m in tar if m.isfile()}
        # tarfile takes an archive that is cut between two files for a whole one.
        if blob.size < tar.offset + tarfile.BLOCKSIZE:
            raise EOFError("the archive's end is missing")
    return found


def _in_zip(path: Path, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        with zipfile.ZipFile(path) as zipped:
            return zipped.open(member)  # which keeps the archive open
    except RuntimeError:
        raise InputError(f"{path} is encrypted, or packed unusually; unpack it first") from None
