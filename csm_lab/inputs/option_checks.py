"""Refuse an option that would not reach a policy as it was meant."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from csm_lab.inputs.document import Document
from csm_lab.inputs.policies import company_of
from csm_lab.inputs.policy_options import KEY, OptionTaker

_YES_OR_NO = {"true", "false", "t", "f", "yes", "no", "y", "n", "on", "off", "0", "1"}


def check_not_shadowed(
    document: Document, options: Mapping[str, Any], names: list[str], company: Sequence[OptionTaker]
) -> None:
    """An option of `--set` or `--vary` is lost if every policy that knows it has its own."""
    tables = {name: table for name, table in options.items() if isinstance(table, dict)}
    for option in options:
        holders = [name for name, table in tables.items() if option in table]
        if holders and (KEY, option) in document.overridden:
            everyone = company or company_of(document, names)
            takers = [each for each in everyone if each.known is None or option in each.known]
            winners = [next((n for n in each.names if n in holders), None) for each in takers]
            if winners and all(winners):
                own = f"{KEY}.{winners[0]}.{option}"
                raise document.error((KEY, option), f"has no effect, since {own} wins; give that")


def check_switches(document: Document, kind: type, options: Mapping[str, Any]) -> None:
    """To Python any word is true, even "no"."""
    for option, value in options.items():
        if isinstance(value, str) and value.lower() in _YES_OR_NO:
            parameter = inspect.signature(kind).parameters.get(option)
            if parameter and isinstance(parameter.default, bool):
                problem = f"must be true or false, without quotes, not {value!r}"
                raise document.error((KEY, option), problem)
