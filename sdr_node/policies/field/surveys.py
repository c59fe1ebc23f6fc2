"""When csm-field-v2's nodes survey. It follows from K alone, so all agree.

A survey costs about half of what its slots would have earned, and the run may end at any time. So
none is more than a small share of the run so far.
"""

from collections.abc import Iterator
from typing import NamedTuple

#: At a high load trades gain so much that it begins then, in parts of an eighth of the age.
FIRST_SURVEY_SLOT, _PART_AGE = 6000, 8
#: The age in survey lengths at which one is made at a low load, and from which it is repeated.
_LIGHT_AGE, _REPEAT_AGE = 40, 150
_HIGH_LOAD = 0.55


class PlannedSurvey(NamedTuple):
    slots: range
    if_high_load: bool
    if_low_load: bool

    def is_for(self, load: float) -> bool:
        """`load` is the share of the channels that a node hears to be taken."""
        return self.if_high_load if load >= _HIGH_LOAD else self.if_low_load


def surveys(whole: range, step_slots: int) -> Iterator[PlannedSurvey]:
    """One for each doubling of the age, which may have no slots. `whole` is csm-field's."""
    start, length, left = whole.start, len(whole), len(whole)
    while True:
        part = min(left, (start // _PART_AGE // step_slots + 1) * step_slots)
        again = start >= _REPEAT_AGE * length
        light = again or _LIGHT_AGE * length <= start < 2 * _LIGHT_AGE * length
        yield PlannedSurvey(
            range(start, start + (part or length * light)), part > 0 or again, light
        )
        start, left = max(2 * start, step_slots), left - part
