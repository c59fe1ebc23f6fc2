"""Read a link trace: k7, which is a line of JSON and then CSV, or its columns as CSV or Parquet.

The file is taken a piece at a time. Each column's distinct values are parsed once for a piece, so
every format is held to the same rules, and a bad value is named with its line.
"""

import csv
import functools
import io
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from csm_lab.inputs.text import encoding_of
from csm_lab.inputs.trace_files import first_bytes, open_trace
from csm_lab.inputs.trace_times import Times
from sdr_node.errors import InputError
from sdr_node.events import logger

COLUMNS = ["datetime", "src", "dst", "channel", "pdr"]
_WANTED = [
    "a date and time like 2016-04-12T16:00:56, or seconds since 1970",
    "the number or name of a radio",
    "the number or name of a radio",
    "a whole number",
    "a number from 0 to 1",
]
_TYPES = [np.float64, np.int32, np.int32, np.int32, np.float64]
#: The columns that k7 lets a row leave out, and how programs write that.
_LEFT_OUT = {"src": ["", "nan"], "dst": ["", "nan"], "channel": ["", "nan", "na", "none", "null"]}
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
    except pa.ArrowException as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@functools.lru_cache(maxsize=2)  # a sweep asks again for every seed
def _read(path: Path, version: object) -> LinkTrace:
    head: dict[str, Any] = {}
    radios: dict[str, int] = {}

    def radio(value: object) -> int:
        return radios.setdefault(radio_name(value), len(radios))

    times, rows = Times(), 0
    parsers: list[Callable[[Any], Any]] = [times.readings, radio, radio, _whole, _ratio]
    parts: list[list[Any]] = [[] for _ in COLUMNS]
    lacking: set[str] = set()
    with open_trace(path, _is_header) as file:
        is_parquet = first_bytes(file).startswith(b"PAR1")
        for piece in _parquet(path, file) if is_parquet else _text(path, file, head):
            rows += len(piece[1])
            columns, places = _usable(piece, lacking)
            for index, column in enumerate(columns if len(places) else []):
                values, bad = _parse(column, parsers[index])
                if bad is not None:
                    value = column[bad].as_py()
                    raise InputError(
                        f"{path}, {'row' if is_parquet else 'line'} {places[bad]}: "
                        f"{COLUMNS[index]} must be {_WANTED[index]}, "
                        f"not '{str('' if value is None else value)[:40]}'"
                    )
                parts[index].append(values.astype(_TYPES[index]))
    _account_for_rows(path, rows, sum(map(len, parts[0])), lacking)
    time_s, src, dst, channel, pdr = (np.concatenate(parts.pop(0)) for _ in COLUMNS)
    # In an order that does not depend on that of the rows, so that a seed draws the same links.
    names = sorted(radios, key=lambda name: (len(name), name))
    renumbered = np.argsort([radios[name] for name in names]).astype(np.int32)
    listed = head.get("channels")
    known = [k for k in listed if type(k) is int] if isinstance(listed, list) else []
    channels = sorted({*known, *np.unique(channel).tolist()})
    since_s = times.since_first_s(path, time_s)
    return LinkTrace(names, channels, since_s, renumbered[src], renumbered[dst], channel, pdr)


def _usable(piece: _Piece, lacking: set[str]) -> _Piece:
    """The rows that are of one link and channel. Puts what the others lack into `lacking`."""
    columns, places = piece
    usable = np.ones(len(places), bool)
    for name, spellings in _LEFT_OUT.items():
        coded = columns[COLUMNS.index(name)].cast(pa.string()).fill_null("").dictionary_encode()
        given = [text.strip().lower() not in spellings for text in coded.dictionary.to_pylist()]
        if not all(given):
            usable &= np.array(given)[coded.indices.to_numpy()]
            lacking.add(name)
    if usable.all():
        return piece
    return [column.filter(pa.array(usable)) for column in columns], places[usable]


def _account_for_rows(path: Path, rows: int, usable: int, lacking: set[str]) -> None:
    what = " or ".join(name for name in COLUMNS if name in lacking)
    if not rows:
        raise InputError(f"{path} has no measurements")
    if not usable:
        raise InputError(
            f"{path} has no usable row: each of its {rows:,} has no {what}, and a mean is of one "
            "link on one channel"
        )
    if usable < rows:
        left_out = f"{rows - usable:,} of {rows:,} rows"
        logger.warning("%s: left out %s, for having no %s", path, left_out, what)


def _parse(
    column: pa.Array, parser: Callable[[Any], Any]
) -> tuple[NDArray[np.float64], int | None]:
    """The values, and the first row that has none. A parser may give several readings of each."""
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
    width = max(len(each) if isinstance(each, tuple) else 0 for each in distinct)
    if width:
        distinct = [each if isinstance(each, tuple) else (each,) * width for each in distinct]
    values = np.array(distinct, float)[coded.indices.to_numpy()]
    unread = np.isnan(values).reshape(len(values), -1).all(axis=1)
    return values, next(iter(np.flatnonzero(unread).tolist()), None)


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


def _parquet(path: Path, raw: IO[bytes]) -> Iterator[_Piece]:
    with parquet.ParquetFile(raw) as file:
        names, row = file.schema_arrow.names, 1
        wanted = [names[place] for place in _places_of_columns(names, str(path))]
        for batch in file.iter_batches(columns=wanted):
            yield [batch.column(name) for name in wanted], np.arange(row, row + len(batch))
            row += len(batch)


def _text(path: Path, raw: IO[bytes], head: dict[str, Any]) -> Iterator[_Piece]:
    """Puts a k7 file's first line into `head`."""
    with io.TextIOWrapper(raw, encoding_of(first_bytes(raw)), errors="replace") as text:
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


def _is_header(row: str) -> bool:
    return sum(name in row.lower() for name in COLUMNS) > 2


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
        elif _is_header(row):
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
