"""Check the options that a scenario gives a policy."""

from sdr_node.slots import MAX_DECISION_SLOTS


def check_option(name: str, value: object, kind: type, low: float, high: float) -> None:
    if kind is bool and not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    fits = isinstance(value, int | float) and low <= value <= high
    if kind is not bool and (not fits or type(value) not in (int, kind)):
        whole = "whole " if kind is int else ""
        raise ValueError(f"{name} must be a {whole}number from {low:,} to {high:,}, not {value!r}")


def checked_decision_slots(value: int) -> int:
    check_option("decision_slots", value, int, 1, MAX_DECISION_SLOTS)
    return value
