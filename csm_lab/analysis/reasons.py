"""Count why runs were refused, or failed."""

import re
from collections.abc import Iterable
from typing import Any


def count_reasons(runs: Iterable[dict[str, Any]], keys: list[str]) -> list[dict[str, Any]]:
    """A row for each reason at each value of `keys`. Reasons that differ in numbers are one."""
    groups: dict[str, dict[str, Any]] = {}
    for run in runs:
        if not (reason := run.get("refused") or run["error"]):
            continue
        row = {key: run[key] for key in keys}
        row["outcome"] = "refused" if run.get("refused") else "failed"
        first = {"scenarios": 0, "the first": run["scenario"], "its reason": reason}
        groups.setdefault(repr(row) + re.sub(r"\d+", "", reason), row | first)["scenarios"] += 1
    return list(groups.values())
