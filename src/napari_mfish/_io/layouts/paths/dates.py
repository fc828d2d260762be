"""Dates and times in paths. Each is one part, and is ordered by the calendar."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = "(?:19|20)[0-9]{2}"
_MONTH = "(?:0[1-9]|1[0-2])"
_DAY = "(?:0[1-9]|[12][0-9]|3[01])"
_MONTH_NAME = f"(?:{'|'.join(_MONTHS)})"
_DATES = (
    f"{_YEAR}[-_.]{_MONTH}[-_.]{_DAY}",
    f"{_YEAR}{_MONTH}{_DAY}",
    f"{_DAY}[-_.]{_DAY}[-_.]{_YEAR}",
    f"(?<![a-z]){_MONTH_NAME}[- ]?[0-9]{{1,2}}(?:[- ]{_YEAR})?",
    f"[0-9]{{1,2}}[- ]?{_MONTH_NAME}(?:[- ]?{_YEAR})?(?![a-z])",
)
# Only after a T may underscores part the hours, for elsewhere they part a path's other numbers.
_CLOCK = "(?:T[0-9]{2}_[0-9]{2}_[0-9]{2}|[T _-](?:[0-9]{6}|[0-9]{2}[-.:][0-9]{2}[-.:][0-9]{2}))"
DATE = f"(?i:(?:{'|'.join(_DATES)}){_CLOCK}?(?![0-9]))"

_ORDERS = ("%Y%m%d", "%d%m%Y", "%m%d%Y")
_LEAP_YEAR = "2000"  # for a date that gives none


def moments(dates: Collection[str]) -> dict[str, datetime]:
    """With day and month in whichever order brings them closest together; empty unless all are dates of one form."""
    if not all(re.fullmatch(DATE, date) for date in dates):
        return {}
    readings = []
    for order in _ORDERS:
        with suppress(ValueError):
            readings.append({date: _moment(date, order) for date in dates})
    return min(readings, key=lambda reading: max(reading.values()) - min(reading.values()), default={})


def _moment(date: str, order: str) -> datetime:
    clock = re.search(f"{_CLOCK}$", date)
    day = date[: clock.start()] if clock else date
    numbers = re.findall("[0-9]+", day)
    if name := re.search(_MONTH_NAME, day.lower()):
        numbers = [numbers[1] if numbers[1:] else _LEAP_YEAR, str(_MONTHS.index(name[0]) + 1), numbers[0]]
    digits = "".join(number.zfill(2) for number in numbers)
    time = re.sub("[^0-9]", "", clock[0]) if clock else "000000"
    return datetime.strptime(digits + time, f"{order}%H%M%S")
