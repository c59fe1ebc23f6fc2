"""A trace's column of times: dates as programs and spreadsheets write them, or numbers."""

import contextlib
import functools
import math
import re
from array import array
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdr_node.errors import InputError
from sdr_node.process.reports import logger

_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d\d?)?", re.IGNORECASE)
_DIGITS_OF_A_DATE = re.compile(r"(?:19|20)\d{6}(?:\d{4}|\d{6})?")
_DATE_AND_CLOCK = re.compile(r"(.+?)(?:[\sT,]+(\d{1,2}:\d.*))?")
_THREE_PAIRS = re.compile(r"\d\d\W\w+\W\d\d\b")
# Listed, because a lenient parser such as dateutil guesses a missing year and the order of a date.
_PLAIN_DATES = ["%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y"]
_DAY_FIRST = (*_PLAIN_DATES, "%d %m %Y", "%d %m %y")
_MONTH_FIRST = (*_PLAIN_DATES, "%m %d %Y", "%m %d %y")
_CLOCKS = tuple(
    clock.format(rest) + zone
    for zone in ("", "%z")
    for clock in ("%H:%M{}", "%I:%M{}%p")
    for rest in (":%S", "", ":%S.%f")
)
_LEAST_EPOCH_S, _MOST_EPOCH_S = 1e8, 1e11  # 1973 to 5138; larger numbers are in ms, us or ns
_SPREADSHEET_DAYS = (36_526, 73_051)  # 2000 to 2099, as a spreadsheet counts days
_DAY_S = 86_400


class Times:
    """Each time is read both day first and month first, and the whole column decides."""

    def __init__(self) -> None:
        self._readings_s = array("d")  # two of each time; NaN where it is no date that way
        self._counted: bool | None = None  # whether they are small numbers, with no date
        self._two_ways = ""  # the first date whose day and month could be swapped
        self._short_year = ""  # the first whose year has two digits, and could stand first

    def add(self, value: object) -> int:
        """Its index in `since_first_s`. Raises ValueError if it is no time."""
        text = str(value).strip()
        if _DIGITS_OF_A_DATE.fullmatch(text):
            text = f"{text[:8]}T{text[8:] or '00'}"
        counted = False
        if _NUMBER.fullmatch(text):
            seconds = _epoch_s(float(text.replace(",", ".")))
            counted, both = seconds < _LEAST_EPOCH_S, (seconds, seconds)
        else:
            both = _dated_s(text)
            if not self._short_year and _THREE_PAIRS.match(text):
                self._short_year = text
        if self._counted is None:
            self._counted = counted
        if counted != self._counted or all(map(math.isnan, both)):
            raise ValueError
        if abs(both[0] - both[1]) > 0:
            self._two_ways = self._two_ways or text
        self._readings_s.extend(both)
        return len(self._readings_s) // 2 - 1

    def since_first_s(self, path: Path) -> NDArray[np.float64]:
        readings = np.reshape(self._readings_s, (-1, 2)).T
        whole: list[NDArray[np.float64]] = [each for each in readings if not np.isnan(each).any()]
        remedy = "write the dates like 2016-04-12T16:00:56"
        if not whole:
            raise InputError(f"{path} has some dates day first and some month first; {remedy}")
        if len(whole) == 2 and self._two_ways:
            raise InputError(
                f"{path} is ambiguous: the day and the month could be swapped in every date, "
                f"as in '{self._two_ways[:40]}'; {remedy}"
            )
        first, last = float(whole[0].min()), float(whole[0].max())
        if self._short_year and last - first >= 364 * _DAY_S:  # its days may have become years
            raise InputError(
                f"{path} is ambiguous: the year may stand first or last, as in "
                f"'{self._short_year[:40]}'; {remedy}"
            )
        if self._counted and _SPREADSHEET_DAYS[0] <= first <= last < _SPREADSHEET_DAYS[1]:
            logger.warning("%s: its times are taken as a spreadsheet's count of days", path)
            return ((whole[0] - first) * _DAY_S).round(3)
        return (whole[0] - first).round(6)


def _epoch_s(number: float) -> float:
    for per_second in 1, 1e3, 1e6, 1e9:
        if number / per_second < _MOST_EPOCH_S:
            return number / per_second
    raise ValueError


def _dated_s(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        seconds = _timestamp(datetime.fromisoformat(text))
        return seconds, seconds
    if not (parts := _DATE_AND_CLOCK.fullmatch(text)):
        raise ValueError
    date = re.sub(r"[\s/.,-]+", " ", parts[1]).strip()
    clock_text = "".join((parts[2] or "0:00").upper().split()).replace(",", ".")
    if not (clock := _parsed(re.sub("UTC$|GMT$", "Z", clock_text), _CLOCKS)):
        raise ValueError
    day_first, month_first = (
        _timestamp(datetime.combine(day, clock.timetz())) if day else math.nan
        for day in (_parsed(date, _DAY_FIRST), _parsed(date, _MONTH_FIRST))
    )
    return day_first, month_first


@functools.lru_cache(maxsize=4096)
def _parsed(text: str, forms: tuple[str, ...]) -> datetime | None:
    for form in forms:
        with contextlib.suppress(ValueError):
            return datetime.strptime(text, form)
    return None


def _timestamp(when: datetime) -> float:
    """A time with no zone is taken as UTC, which has no summer time to skip an hour."""
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
