"""The verdict of a check, and how checks are printed."""

from typing import Any, Literal

import msgspec

from sdr_node.errors import ExplainedError

Verdict = Literal["ok", "warn", "fail"]


class Check(msgspec.Struct, frozen=True):
    name: str
    verdict: Verdict
    finding: str
    remedy: str = ""
    values: dict[str, Any] = {}


#: By a heading, such as a host or a radio.
Results = dict[str, list[Check]]


def passed(results: Results) -> bool:
    return all(check.verdict != "fail" for checks in results.values() for check in checks)


def describe_checks(results: Results) -> str:
    lines = []
    for heading, checks in results.items():
        if checks:
            lines.append(heading)
        for check in checks:
            lines.append(f"  {check.verdict:<5} {check.name:<15} {check.finding}")
            if check.remedy:
                lines.append(f"{'':<24}-> {check.remedy}")
            if advice := check.values.get("lines"):
                lines += ["", *advice, ""]
    return "\n".join(lines)


def judge(name: str, verdict: Verdict, finding: str, remedy: str, **values: object) -> Check:
    return Check(name, verdict, finding, "" if verdict == "ok" else remedy, values)


def failed(name: str, error: ExplainedError) -> Check:
    return Check(name, "fail", error.cause, error.remedy)
