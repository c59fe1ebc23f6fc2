"""Gather what many runs say, so that each thing is shown once."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Alike(NamedTuple):
    text: str  # as the first run has it
    run: str
    runs: int


def group_alike(said: Iterable[tuple[str, str]]) -> list[Alike]:
    """Of texts, each with its run's name. Those that differ only in numbers are one."""
    groups: dict[str, Alike] = {}
    for text, run in said:
        first = groups.setdefault(form := re.sub(r"\d[\d.,]*", "", text), Alike(text, run, 0))
        groups[form] = first._replace(runs=first.runs + 1)
    return list(groups.values())
