"""Numbers as people write them: with a decimal point or comma, and perhaps with grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import quoted

MISSING = frozenset({"", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "-"})

_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
_DECIMAL_MARKS = (".", ",")
_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"  # besides whichever of the point and the comma is not decimal
_CACHED_SPELLINGS = 1024  # a codebook spells its 0 and 1 in very few ways, but millions of times


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+"
    mantissa = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eE][+-]?\d+)?", re.ASCII)


# By decimal mark: what a number looks like, and how it becomes one that Python reads.
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _GROUP_MARKS), ",": str.maketrans(",", ".", "." + _GROUP_MARKS)}


def is_number(entry: str) -> bool:
    """With either decimal mark. A missing value is no number."""
    return entry.casefold() not in MISSING and any(_parse(entry, mark) is not None for mark in _DECIMAL_MARKS)


def is_mostly_numbers(entries: Sequence[str]) -> bool:
    return sum(map(is_number, entries)) > len(entries) / 2


@lru_cache(maxsize=_CACHED_SPELLINGS)
def bit_value(entry: str) -> bool | None:
    """A 0 or a 1 in any spelling; None for anything else, such as the barcode 0001."""
    if entry.casefold() in ("true", "false"):
        return entry.casefold() == "true"
    if len(entry) > 1 and entry[:2].isdecimal():
        return None
    values = {_parse(entry, mark) for mark in _DECIMAL_MARKS}
    if 1 in values:
        return True
    return False if 0 in values else None


@lru_cache(maxsize=_CACHED_SPELLINGS)
def whole_number(entry: str) -> int | None:
    """0, 1, 2 and so on in any spelling, such as 03 or 3.0; None for anything else."""
    values = (_parse(entry, mark) for mark in _DECIMAL_MARKS)
    return min(
        (int(value) for value in values if value is not None and value >= 0 and value.is_integer()), default=None
    )


def parse_numbers(entries: Sequence[str], place: Callable[[int], str], separator: str = "") -> Floats:
    """Entries that share one way of writing numbers, with NaN where one is missing.

    Args:
        entries: The text of each number.
        place: Says where the entry with this index stands, to start a message.
        separator: What stood between the entries in their file, which hints at the decimal mark.
    """
    if separator != ";" and re.fullmatch(r"[-+.eE0-9]*", "".join(entries)):  # the usual case, many times faster
        with suppress(ValueError):
            plain = np.array(entries, dtype=float)
            if np.isfinite(plain).all():
                return plain

    readings = [[_parse(entry, mark) for entry in entries] for mark in _DECIMAL_MARKS]
    valid = [np.array(reading, dtype=float) for reading in readings if None not in reading]
    if not valid:
        likelier = min(readings, key=lambda reading: reading.count(None))
        index = likelier.index(None)
        entry = entries[index]
        cause = "has another decimal mark than the numbers around it" if is_number(entry) else "is not a number"
        raise InputError(f"{place(index)}: {quoted(entry)} {cause}; correct it.")
    if len(valid) == 1 or np.array_equal(valid[0], valid[1], equal_nan=True):
        return valid[0]

    # Every mark is followed by three digits, as in 1,234. Semicolons separate entries where the comma is decimal.
    with_point, with_comma = valid
    doubtful = np.flatnonzero((with_point != with_comma) & ~np.isnan(with_point)).tolist()
    marks = {mark for index in doubtful for mark in _DECIMAL_MARKS if mark in entries[index]}
    if marks == {","} and separator == ";":
        return with_comma
    if marks == {"."} and (separator != ";" or len(doubtful) == len(entries)):
        return with_point
    raise InputError(
        f"{place(doubtful[0])}: {quoted(entries[doubtful[0]])} may have a decimal mark or a thousands separator; "
        "save the file with commas between entries, a decimal point and no thousands separators."
    )


def _parse(entry: str, decimal_mark: str) -> float | None:
    """NaN for a missing value, and None for what is no finite number with this mark."""
    if entry.casefold() in MISSING:
        return math.nan
    if not entry.isascii() and not _has_superscript(entry):
        entry = unicodedata.normalize("NFKC", entry).translate(_MINUS_SIGNS)
    if not _PATTERNS[decimal_mark].fullmatch(entry):
        return None
    value = float(entry.translate(_TO_PLAIN[decimal_mark]))
    return value if math.isfinite(value) else None


def _has_superscript(entry: str) -> bool:
    """Normalising would turn ten squared into 102."""
    return any(character.isdigit() and not character.isdecimal() for character in entry)
