"""A file of tables as rows of cells: text, a workbook, or arrays of NumPy or MATLAB."""

import contextlib
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from csm_lab.inputs.text import MAX_BYTES, read_bytes, read_text
from sdr_node.errors import InputError

_MOST_CELLS_A_SIDE = 1100


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    name: str
    cells: list[list[str]]
    is_array: bool  # so that it has no titles or labels


def read_splits(path: Path) -> dict[str, list[Row]]:
    """A text's rows by each delimiter that it may have. Its shape will tell which is meant.

    csv.Sniffer cannot: it takes the commas of `0,9;0,5` for delimiters.
    """
    text = unicodedata.normalize("NFKC", read_text(path)).replace("\u200b", "")
    delimiters = "\t;|, "
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() :]
    splits: dict[str, list[Row]] = {delimiter: [] for delimiter in delimiters}
    for delimiter in delimiters:
        lines = io.StringIO(text.replace("\t", " ") if delimiter == " " else text)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            splits[delimiter] = [Row(reader.line_num, cells) for cells in reader]
    return splits


def read_sheets(path: Path) -> list[Sheet] | None:
    """None for a text."""
    raw = read_bytes(path)
    if raw.startswith(b"\x93NUMPY"):
        with reading_as(path, "a NumPy array"):
            return _arrays({"": np.load(path, mmap_mode="r")})
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's HDF5 format; save it with the flag '-v7'")
    if raw.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0\0\0" in raw[:20]):
        with reading_as(path, "a MATLAB file"):
            return _matlab(raw)
    if raw.startswith(b"PK\x03\x04"):
        with (
            reading_as(path, "an .xlsx workbook or an .npz file"),
            zipfile.ZipFile(io.BytesIO(raw)) as zipped,
        ):
            if sum(member.file_size for member in zipped.infolist()) > 4 * MAX_BYTES:
                raise ValueError(f"it unpacks to over {4 * MAX_BYTES >> 20} MB")
            if all(name.endswith(".npy") for name in zipped.namelist()):
                return _arrays(dict(np.load(io.BytesIO(raw))))
            sheets = read_workbook(io.BytesIO(raw), _MOST_CELLS_A_SIDE)
            return [Sheet(name, cells, is_array=False) for name, cells in sheets.items()]
    return None


@contextlib.contextmanager
def reading_as(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise errors of a dozen kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as {what} ({error}); it may be cut short or damaged, so copy "
            "it again, or save it as CSV"
        ) from None


def _matlab(raw: bytes) -> list[Sheet]:
    from scipy import io as matlab
    from scipy import sparse

    small = [name for name, shape, _ in matlab.whosmat(io.BytesIO(raw)) if _is_table(shape)]
    found = matlab.loadmat(io.BytesIO(raw), variable_names=small)
    return _arrays(
        {n: found[n].toarray() if sparse.issparse(found[n]) else found[n] for n in small}
    )


def _arrays(arrays: dict[str, Any]) -> list[Sheet]:
    sheets = []
    for name, array in arrays.items():
        if array.dtype.kind in "biuf" and _is_table(array.shape):
            rows = np.atleast_2d(array.astype(int) if array.dtype.kind == "b" else array)
            sheets.append(Sheet(name, [list(map(str, row)) for row in rows], is_array=True))
    return sheets


def _is_table(shape: tuple[int, ...]) -> bool:
    return len(shape) in (1, 2) and 0 < min(shape) <= max(shape) <= _MOST_CELLS_A_SIDE


def read_workbook(file: IO[bytes], most_rows: int | None = None) -> dict[str, list[list[str]]]:
    """The sheets that are not hidden. A formula gives the value that was saved with it."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
            sheet.reset_dimensions()  # which some writers state wrongly
            sheets[sheet.title] = [
                ["" if value is None else str(value) for value in row[:_MOST_CELLS_A_SIDE]]
                for row in sheet.iter_rows(max_row=most_rows, values_only=True)
            ]
    return sheets
