"""Deal out `[policy_options]` among the policies of a run, or of a whole sweep.

An option goes to each policy that knows it. A table under a policy's name goes to that one alone,
and wins over an option that is there for all.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from csm_lab.inputs.document import Document, Place
from sdr_node.errors import suggest
from sdr_node.policy_loader import BUILT_IN

KEY = "policy_options"


class OptionTaker(NamedTuple):
    """A policy, as far as its options go."""

    names: tuple[str, ...]  # as it was loaded, and as the user wrote it
    known: tuple[str, ...] | None  # None if it takes any


class SortedOptions(NamedTuple):
    common: dict[str, Any]
    tables: dict[str, dict[str, Any]]  # by a policy's name
    idle: list[str]  # the names of the tables whose policy does not play

    def of(self, taker: OptionTaker, is_alone: bool) -> dict[str, Any]:
        """A policy that is alone gets every common option, and so objects to a wrong one itself."""
        takes = None if is_alone else taker.known
        own = {key: value for key, value in self.common.items() if takes is None or key in takes}
        for name in taker.names:
            own |= self.tables.get(name, {})
        return own


def check_values(document: Document, value: object, place: Place = (KEY,)) -> None:
    """Options travel and are logged as JSON, which would make None or text of these."""
    if isinstance(value, float) and not math.isfinite(value):
        remedy = f'use a finite number, or pass "{value}" as text and call float() on it'
        raise document.error(place, f"{value} cannot be logged; {remedy}")
    if isinstance(value, dict):
        for key, each in value.items():
            if not isinstance(key, str):
                remedy = "use text keys, or a list of pairs"
                raise document.error(place, f"the key {key!r} would not arrive as it is; {remedy}")
            check_values(document, each, (*place, key))
    elif isinstance(value, list | tuple):
        for index, each in enumerate(value):
            check_values(document, each, (*place, index))
    elif not isinstance(value, str | int | float | None):
        kind = type(value).__name__
        raise document.error(place, f"a {kind} would arrive as text; use a number, or text")


def sort_options(
    document: Document, options: Mapping[str, Any], takers: Sequence[OptionTaker]
) -> SortedOptions:
    """Raises InputError for an option that none of `takers` knows, and for a misnamed table."""
    playing = {name: taker for taker in takers for name in taker.names}
    known = {option for taker in takers for option in taker.known or ()}
    takes_any = any(taker.known is None for taker in takers)
    found = SortedOptions({}, {}, [])
    for key, value in options.items():
        # A policy's own option may be a table too, and even be called `oracle`.
        is_option = key in known or not isinstance(value, dict)
        if not is_option and key in playing:
            _check_table(document, key, value, playing[key])
            found.tables[key] = value
        elif is_option or (takes_any and (key.isidentifier() or not _names_a_policy(key))):
            if len(takers) > 1 and not takes_any and key not in known:
                problem = f"no policy has an option '{key}'; {suggest(key, known)}"
                raise document.error((KEY,), problem)
            found.common[key] = value
        elif not _names_a_policy(key):
            hint = suggest(key, {*playing, *known})
            raise document.error((KEY, key), f"is neither a policy nor an option of one; {hint}")
        elif any(place[:2] == (KEY, key) for place in document.overridden):
            raise document.error((KEY, key), f"that policy does not play; {suggest(key, playing)}")
        else:  # one file may serve a sweep of several policies, and a run of each
            found.idle.append(key)
    return found


def _names_a_policy(key: str) -> bool:
    return key in BUILT_IN or ":" in key


def _check_table(document: Document, name: str, table: dict[str, Any], taker: OptionTaker) -> None:
    for option in table:
        if taker.known is not None and option not in taker.known:
            problem = f"{name} has no option '{option}'; {suggest(option, taker.known)}"
            raise document.error((KEY, name, option), problem)
