"""Read a link trace: k7, which is a line of JSON and then CSV, or its columns as CSV or Parquet.

The file is taken a piece at a time. Each column's distinct values are parsed once for a piece, so
every format is held to the same rules, and a bad value is named with its line.
"""

import csv
import functools
import gzip
import io
import json
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from csm_lab.inputs.text import encoding_of
from sdr_node.errors import InputError

COLUMNS = ["datetime", "src", "dst", "channel", "pdr"]
_WANTED = [
    "a date and time like 2016-04-12T16:00:56",
    "the number or name of a radio",
    "the number or name of a radio",
    "a whole number",
    "a number from 0 to 1",
]
_TYPES = [np.float64, np.int32, np.int32, np.int32, np.float64]
_PIECE_LETTERS = 1 << 21
_MOST_LINES_BEFORE = 20

#: The five columns, and the line or row at which each of their rows stands.
_Piece = tuple[list[pa.Array], NDArray[np.int64]]


@dataclass(frozen=True, eq=False)
class LinkTrace:
    """Measurements in the order of the file. A radio is its index in `radios`."""

    radios: list[str]
    channels: list[int]
    time_s: NDArray[np.float64]  # since the first
    src: NDArray[np.int32]
    dst: NDArray[np.int32]
    channel: NDArray[np.int32]
    pdr: NDArray[np.float64]


def radio_name(value: object) -> str:
    """One spelling for 7, "7" and the 7.0 of a column that was saved as floats."""
    text = "" if value is None else str(value).strip()
    if not text or text.lower() == "nan":
        raise ValueError
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() and len(whole) < 12 else text


def read_trace(path: Path) -> LinkTrace:
    try:
        status = path.stat()
        return _read(path, (status.st_mtime_ns, status.st_size))
    except EOFError:
        raise InputError(f"{path} is cut short, inside its compression; copy it again") from None
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged ({error}); copy it again") from None
    except pa.ArrowException as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@functools.lru_cache(maxsize=2)  # a sweep asks again for every seed
def _read(path: Path, version: object) -> LinkTrace:
    with path.open("rb") as file:
        magic = file.read(4)
    head: dict[str, Any] = {}
    radios: dict[str, int] = {}

    def radio(value: object) -> int:
        return radios.setdefault(radio_name(value), len(radios))

    parsers: list[Callable[[Any], float]] = [_seconds, radio, radio, _whole, _ratio]
    unit, pieces = ("row", _parquet(path)) if magic == b"PAR1" else ("line", _text(path, head))
    parts: list[list[Any]] = [[] for _ in COLUMNS]
    for columns, places in pieces:
        for index, column in enumerate(columns):
            values, bad = _parse(column, parsers[index])
            if bad is not None:
                value = column[bad].as_py()
                raise InputError(
                    f"{path}, {unit} {places[bad]}: {COLUMNS[index]} must be {_WANTED[index]}, "
                    f"not '{str('' if value is None else value)[:40]}'"
                )
            parts[index].append(values.astype(_TYPES[index]))
    if not sum(map(len, parts[0])):
        raise InputError(f"{path} has no measurements")
    time_s, src, dst, channel, pdr = (np.concatenate(parts.pop(0)) for _ in COLUMNS)
    # In an order that does not depend on that of the rows, so that a seed draws the same links.
    names = sorted(radios, key=lambda name: (len(name), name))
    renumbered = np.argsort([radios[name] for name in names]).astype(np.int32)
    listed = head.get("channels")
    known = [k for k in listed if type(k) is int] if isinstance(listed, list) else []
    channels = sorted({*known, *np.unique(channel).tolist()})
    since_s = (time_s - time_s.min()).round(6)
    return LinkTrace(names, channels, since_s, renumbered[src], renumbered[dst], channel, pdr)


def _parse(
    column: pa.Array, parser: Callable[[Any], float]
) -> tuple[NDArray[np.float64], int | None]:
    """The values, and the first row that has none."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    if pa.types.is_float32(column.type):  # by its shortest digits, so that 0.9 stays 0.9
        column = column.cast(pa.string())
    coded = column.dictionary_encode(null_encoding="encode")
    distinct = []
    for value in coded.dictionary.to_pylist():
        try:
            distinct.append(parser(value))
        except (ValueError, TypeError, OverflowError):
            distinct.append(math.nan)
    values = np.array(distinct, float)[coded.indices.to_numpy()]
    return values, next(iter(np.flatnonzero(np.isnan(values)).tolist()), None)


def _seconds(value: Any) -> float:
    """A time with no zone is taken as UTC, which has no summer time to skip an hour."""
    when = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip())
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()


def _number(value: Any) -> float:
    return float(value.replace(",", ".") if isinstance(value, str) else value)


def _whole(value: Any) -> float:
    return number if (number := _number(value)).is_integer() and abs(number) < 2**31 else math.nan


def _ratio(value: Any) -> float:
    return number + 0.0 if 0 <= (number := _number(value)) <= 1 else math.nan


def _places_of_columns(names: list[str], where: str) -> list[int]:
    names = [name.strip().lower() for name in names]
    if wrong := [name for name in COLUMNS if names.count(name) != 1]:
        raise InputError(
            f"{where}: a trace has one column each named {', '.join(COLUMNS)}, and this has "
            f"{'several' if wrong[0] in names else 'no'} '{wrong[0]}'"
        )
    return [names.index(name) for name in COLUMNS]


def _parquet(path: Path) -> Iterator[_Piece]:
    with parquet.ParquetFile(path) as file:
        names, row = file.schema_arrow.names, 1
        wanted = [names[place] for place in _places_of_columns(names, str(path))]
        for batch in file.iter_batches(columns=wanted):
            yield [batch.column(name) for name in wanted], np.arange(row, row + len(batch))
            row += len(batch)


def _text(path: Path, head: dict[str, Any]) -> Iterator[_Piece]:
    """Puts a k7 file's first line into `head`."""
    with path.open("rb") as file:
        raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        with io.TextIOWrapper(raw, encoding_of(raw.peek(400)), errors="replace") as text:
            line, delimiter, names = _find_header(path, text, head)
            wanted = _places_of_columns(names, f"{path}, line {line}")
            while piece := text.read(_PIECE_LETTERS) + text.readline(_PIECE_LETTERS):
                lines = piece.rstrip("\x1a\0").removesuffix("\n").split("\n")
                kept = [n for n, row in enumerate(lines) if row.strip(" \t,;")[:1] not in ("", "#")]
                places, line = line + 1 + np.array(kept, np.int64), line + len(lines)
                if kept:
                    rows = "\n".join([lines[n] for n in kept]) + "\n"
                    table = _split(path, rows, places, delimiter, len(names), wanted)
                    yield [column.combine_chunks() for column in table.columns], places


def _find_header(path: Path, text: TextIO, head: dict[str, Any]) -> tuple[int, str, list[str]]:
    for line in range(1, _MOST_LINES_BEFORE + 1):
        row = text.readline(_PIECE_LETTERS).lstrip("\ufeff").rstrip("\n")
        if row.startswith("{"):
            try:
                head |= json.loads(row.rstrip(",;\t "))
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{path}, line {line}: the JSON is cut short or damaged ({error})"
                ) from None
        elif sum(name in row.lower() for name in COLUMNS) > 2:
            delimiter = max(",;\t|", key=row.count)
            try:
                return line, delimiter, next(csv.reader([row], delimiter=delimiter))
            except csv.Error:
                break
    raise InputError(
        f"{path} is no trace: its first lines do not name the columns {', '.join(COLUMNS)}"
    )


def _split(
    path: Path, rows: str, places: NDArray[np.int64], delimiter: str, width: int, wanted: list[int]
) -> pa.Table:
    names, uneven = list(map(str, range(width))), []

    def note(row: Any) -> str:
        uneven.append(row)
        return "skip"

    table = arrow_csv.read_csv(
        io.BytesIO(rows.encode()),
        arrow_csv.ReadOptions(use_threads=False, column_names=names, block_size=1 << 24),
        arrow_csv.ParseOptions(delimiter=delimiter, invalid_row_handler=note),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[place] for place in wanted],
        ),
    )
    if uneven:
        found = uneven[0].actual_columns
        raise InputError(
            f"{path}, line {places[uneven[0].number - 1]}: {found} cells, where the header has "
            f"{width}" + "; is the file cut short?" * (found < width)
        )
    return table
