"""Data frames among the values that a program gives. pandas itself is never imported."""

from collections.abc import Mapping
from typing import Any

from csm_lab.inputs.labels import Labels

Place = tuple[str | int, ...]


def without_frames(value: Any, place: Place, labels: dict[Place, Labels]) -> Any:
    """`value` with each frame as a list of rows. The frame's labels are put in `labels`."""
    if isinstance(value, Mapping):
        return {key: without_frames(item, (*place, key), labels) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_frames(item, (*place, n), labels) for n, item in enumerate(value)]
    if isinstance(value, type) or not hasattr(value, "to_numpy"):
        return value
    if not hasattr(value, "columns"):  # a series, which is one row
        labels[place] = Labels([], list(map(str, getattr(value, "index", []))))
        return value.to_numpy().tolist()
    rows, columns = value.to_numpy().tolist(), list(map(str, value.columns))
    index = list(map(str, getattr(value, "index", [])))
    corner = str(getattr(getattr(value, "index", None), "name", None) or "")
    if len(columns) > 1 and rows and all(_is_word(row[0]) for row in rows):
        corner = columns[0]
        index, columns, rows = [row[0] for row in rows], columns[1:], [row[1:] for row in rows]
    labels[place] = Labels(index, columns, corner)
    return rows


def _is_word(cell: object) -> bool:
    """So that a first column of names, as `read_csv` leaves it, labels the rows."""
    return isinstance(cell, str) and not cell.strip().replace(".", "", 1).isdecimal()
