"""Gather what many runs say, so that each thing is shown once."""

import re
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple


class Alike(NamedTuple):
    text: str  # as the first run has it
    run: str
    runs: int


def group_alike(said: Iterable[tuple[Hashable, str, str]]) -> list[Alike]:
    """Of a kind, a text and a run's name each."""
    groups: dict[Hashable, Alike] = {}
    for kind, text, run in said:
        first = groups.get(kind, Alike(text, run, 0))
        groups[kind] = first._replace(runs=first.runs + 1)
    return list(groups.values())


def form_of(text: str) -> str:
    """Stands for the kind of a text that has none, such as what a user's policy raised."""
    return re.sub(r"\d[\d.,]*", "", text)


def count_reasons(runs: Iterable[dict[str, Any]], keys: list[str]) -> list[dict[str, Any]]:
    """A row for each reason why runs were refused or failed, at each value of `keys`."""
    groups: dict[str, dict[str, Any]] = {}
    for run in runs:
        if not (reason := run.get("refused") or run["error"]):
            continue
        row = {key: run[key] for key in keys}
        row["outcome"] = "refused" if run.get("refused") else "failed"
        first = {"scenarios": 0, "the first": run["scenario"], "its reason": reason}
        groups.setdefault(repr(row) + form_of(reason), row | first)["scenarios"] += 1
    return list(groups.values())
