"""cells.jsonl: every outcome of a sweep as it comes in, so that an interrupted one can go on."""

import contextlib
import fcntl
from collections.abc import Collection
from pathlib import Path

import msgspec

from csm_lab.runs.manifest import JOURNAL_FILE
from csm_lab.stored.formats import DAMAGE, StoredFormat
from csm_lab.sweeps.cell import Outcome, setup_in, setups_in
from sdr_node.errors import InputError, RunError, os_errors_as


class _Line(msgspec.Struct):
    key: str
    outcome: Outcome


JOURNAL = StoredFormat("journal", _Line)


class Journal(contextlib.AbstractContextManager["Journal"]):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = path = folder / JOURNAL_FILE
        self._torn_at: int | None = None
        self.outcomes: dict[str, Outcome] = {}
        with os_errors_as(InputError, f"cannot keep a sweep in {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            if not path.exists() and any(folder.iterdir()):
                raise InputError(
                    f"{folder} holds something other than a sweep; choose a new folder"
                )
            self._file = path.open("a+b", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._read()
        except BaseException as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise InputError(f"another sweep is running in {folder}") from None
            raise

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def count_outdated(self, missing: Collection[str]) -> int:
        """How many of these keys have an outcome that other code made."""
        if not (setups := setups_in(self.outcomes)):
            return min(len(self.outcomes), len(missing))
        return sum(setup_in(key) in setups for key in missing)

    def add(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        if self._version != JOURNAL.version:
            self._begin()
        self._write(_Line(key, outcome))

    def _read(self) -> None:
        self._file.seek(0)
        *lines, torn = self._file.readall().split(b"\n")
        if torn:  # it stays until the next line, so that a command that is refused changes nothing
            self._torn_at = self._file.tell() - len(torn)
        if not lines:
            self._begin()
            return
        if not (version := self._version_in(lines[0])):
            raise InputError(f"{self._path} is not a sweep's journal; choose a new folder")
        for line in lines[1:]:
            if later := self._version_in(line):
                version = later
                continue
            with contextlib.suppress(*DAMAGE):  # that cell is run again
                entry = JOURNAL.decode(line, version, self._path)
                if not entry.outcome.error:  # as is one that failed
                    self.outcomes[entry.key] = entry.outcome
        self._version = version

    def _version_in(self, line: bytes) -> int | None:
        with contextlib.suppress(*DAMAGE):
            return JOURNAL.version_in(line, self._path)
        return None

    def _begin(self) -> None:
        """A version holds for the lines after it, so an earlier release's journal can go on."""
        self._version = JOURNAL.version
        self._write({"format_version": self._version})

    def _write(self, entry: object) -> None:
        data = msgspec.json.encode(entry) + b"\n"
        try:
            if self._torn_at is not None:
                self._file.truncate(self._torn_at)
                self._torn_at = None
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise RunError(
                f"cannot write {self._path}: {error.strerror}; make room and run it again"
            ) from None
