"""cells.jsonl: every outcome of a sweep as it comes in, so that an interrupted one can go on."""

import fcntl
from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path

import msgspec

from csm_lab.runs.manifest import Versioned
from csm_lab.sweeps.cell import Outcome
from sdr_node.errors import InputError, RunError, os_errors_as

JOURNAL_FILE = "cells.jsonl"
JOURNAL_VERSION = 1


class _Line(msgspec.Struct):
    key: str
    outcome: Outcome


class Journal(AbstractContextManager["Journal"]):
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
        """How many of these keys have an outcome that other code made.

        A key is a setup, a dash and its code. Older keys are of one piece, and match no setup.
        """
        setups = {key.partition("-")[0] for key in self.outcomes}
        if not any("-" in key for key in self.outcomes):
            return min(len(setups), len(missing))
        return sum(key.partition("-")[0] in setups for key in missing)

    def add(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        self._write(_Line(key, outcome))

    def _read(self) -> None:
        self._file.seek(0)
        *lines, torn = self._file.readall().split(b"\n")
        if torn:  # it stays until the next line, so that a command that is refused changes nothing
            self._torn_at = self._file.tell() - len(torn)
        if not lines:
            self._write(Versioned(JOURNAL_VERSION))
            return
        try:
            version = msgspec.json.decode(lines[0], type=Versioned).format_version
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise InputError(
                f"{self._path} is not a sweep's journal; choose a new folder"
            ) from None
        if version > JOURNAL_VERSION:
            raise InputError(f"{self._path} has format {version}; upgrade csm-mab")
        for line in lines[1:]:
            try:
                entry = msgspec.json.decode(line, type=_Line)
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue  # that cell is run again
            if not entry.outcome.error:  # as is one that failed
                self.outcomes[entry.key] = entry.outcome

    def _write(self, entry: msgspec.Struct) -> None:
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
