"""The one way from a stored file to a struct.

A file has every key of its struct. So a struct's defaults are for new runs alone, and reading never
uses them: what a key means in a file from before it is in migrations.py.
"""

import copy
import functools
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec
from msgspec import inspect

from csm_lab.stored.migrations import ABSENT, ALWAYS_DIGESTED, UPGRADES
from sdr_node.errors import InputError
from sdr_node.logs.file import LogReader

Stored = TypeVar("Stored", bound=msgspec.Struct)

#: What decoding raises for bytes that no release wrote.
DAMAGE = (msgspec.DecodeError, UnicodeDecodeError)


class _Versioned(msgspec.Struct):
    format_version: int


class StoredFormat(Generic[Stored]):
    """`name` is its entry in `UPGRADES`."""

    def __init__(self, name: str, kind: type[Stored]) -> None:
        self.name, self.kind = name, kind

    @property
    def version(self) -> int:
        return 1 + len(UPGRADES[self.name])

    def encode(self, value: Stored) -> bytes:
        """As a file of its own."""
        table = {"format_version": self.version} | msgspec.to_builtins(value)
        return msgspec.json.format(msgspec.json.encode(table), indent=1) + b"\n"

    def read(self, path: Path, remedy: str) -> Stored | None:
        """None if there is no such file. `remedy` is for one that is damaged."""
        try:
            data = path.read_bytes()
            return self.decode(data, self.version_in(data, path), path)
        except OSError as error:
            if isinstance(error, FileNotFoundError | NotADirectoryError) and not path.exists():
                return None
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        except DAMAGE as error:
            raise InputError(f"{path} is damaged ({error}); {remedy}") from None

    def header_of(self, log: LogReader) -> Stored | None:
        """None if the writer died before it was whole. Without a version it has the log's."""
        if not (data := log.header_bytes()):
            return None
        has_own = "format_version" in self.kind.__struct_fields__
        try:
            version = self.version_in(data, log.path) if has_own else log.version
            return self.decode(data, version, log.path)
        except DAMAGE as error:
            raise InputError(f"{log.path} is no {self.name} ({error}); move it away") from None

    def version_in(self, data: bytes, path: Path) -> int:
        """Raises InputError for a later one than this release's, or else one of `DAMAGE`."""
        version = msgspec.json.decode(data, type=_Versioned).format_version
        if version < 1:
            raise msgspec.ValidationError(f"there is no format {version}")
        if version > self.version:
            raise InputError(
                f"{path} has format {version}; upgrade csm-mab, since this release reads up to "
                f"{self.version}"
            )
        return version

    def decode(self, data: bytes, version: int, path: Path) -> Stored:
        """Raises one of `DAMAGE`."""
        table = msgspec.json.decode(data, type=dict[str, Any])
        for upgrade in UPGRADES[self.name][version - 1 :]:
            upgrade(table)
        _complete(table, self._type_info, path)
        return msgspec.convert(table, self.kind)

    @functools.cached_property
    def _type_info(self) -> inspect.Type:
        return inspect.type_info(self.kind)


def for_digest(value: object) -> object:
    """Without the later keys that change nothing, so that a stored digest of it stays the same."""
    if isinstance(value, list) and any(isinstance(each, msgspec.Struct) for each in value):
        return list(map(for_digest, value))
    if not isinstance(value, msgspec.Struct):
        return value
    name = type(value).__name__
    absent, always = ABSENT.get(name, {}), ALWAYS_DIGESTED.get(name, ())
    return {
        key: for_digest(each)
        for key, each in zip(
            value.__struct_encode_fields__, msgspec.structs.astuple(value), strict=True
        )
        if key in always or key not in absent or msgspec.to_builtins(each) != absent[key]
    }


def _complete(value: object, info: inspect.Type, path: Path) -> None:
    """Give every table in `value` the keys that it lacks. A wrong type is left to msgspec."""
    match info, value:
        case inspect.Metadata(type=inner), _:
            _complete(value, inner, path)
        case inspect.UnionType(types=choices), _:
            for each in choices:
                _complete(value, each, path)
        case inspect.StructType() as struct, dict() as table:
            if table.get(struct.tag_field) == struct.tag:
                _complete_struct(table, struct, path)
        case inspect.DictType(value_type=inner), dict() as table:
            for each in table.values():
                _complete(each, inner, path)
        case inspect.TupleType(item_types=inners), list() as items:
            for each, inner in zip(items, inners, strict=False):
                _complete(each, inner, path)
        case inspect.CollectionType(item_type=inner), list() as items:
            if not isinstance(inner, inspect.IntType | inspect.FloatType):  # a trace has millions
                for each in items:
                    _complete(each, inner, path)


def _complete_struct(table: dict[str, Any], struct: inspect.StructType, path: Path) -> None:
    absent = ABSENT.get(struct.cls.__name__, {})
    for field in struct.fields:
        if field.encode_name in table:
            _complete(table[field.encode_name], field.type, path)
        elif field.encode_name not in absent:
            raise msgspec.ValidationError(f"it lacks the key '{field.encode_name}'")
    # These come last, so that a function is given a table that has all else.
    for field in struct.fields:
        if (key := field.encode_name) not in table:
            meaning = absent[key]
            table[key] = meaning(table, path) if callable(meaning) else copy.deepcopy(meaning)
            _complete(table[key], field.type, path)
