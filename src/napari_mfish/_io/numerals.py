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
_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"


def _form(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUP_MARKS}]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _GROUP_MARKS), ",": str.maketrans(",", ".", "." + _GROUP_MARKS)}


def _parse(cell: str, decimal: str) -> float | None:
    if cell.casefold() in MISSING:
        return math.nan
    if not cell.isascii() and not any(sign.isdigit() and not sign.isdecimal() for sign in cell):  # no superscripts
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
    if not _FORMS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_TO_PLAIN[decimal]))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return cell.casefold() not in MISSING and any(_parse(cell, decimal) is not None for decimal in ".,")


def is_mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


@lru_cache(maxsize=1024)
def bit_value(cell: str) -> bool | None:
    """A 0 or a 1 in any spelling; None for anything else, such as the barcode 0001."""
    if cell.casefold() in ("true", "false"):
        return cell.casefold() == "true"
    values = {_parse(cell, decimal) for decimal in ".,"} if not cell[:2].isdecimal() or len(cell) == 1 else set()
    return True if 1 in values else False if 0 in values else None


def parse_numbers(cells: Sequence[str], place: Callable[[int], str], separator: str = "") -> Floats:
    """Cells that share one way of writing numbers; NaN where one is missing. `place` says where a cell is."""
    if separator != ";" and re.fullmatch(r"[-+.eE0-9]*", "".join(cells)):  # the usual case, many times faster
        with suppress(ValueError):
            if np.isfinite(plain := np.array(cells, dtype=float)).all():
                return plain
    readings = {decimal: [_parse(cell, decimal) for cell in cells] for decimal in ".,"}
    valid = {decimal: np.array(values, dtype=float) for decimal, values in readings.items() if None not in values}
    if not valid:
        index = min(readings.values(), key=lambda values: values.count(None)).index(None)
        cause = "has another decimal mark than the numbers around it" if is_number(cells[index]) else "is not a number"
        raise InputError(f"{place(index)}: {quoted(cells[index])} {cause}; correct it.")
    if len(valid) == 1 or np.array_equal(valid["."], valid[","], equal_nan=True):
        return next(iter(valid.values()))

    # Every mark is followed by three digits, as in 1,234. Semicolons separate cells where the comma is decimal.
    doubtful = np.flatnonzero((valid["."] != valid[","]) & ~np.isnan(valid["."])).tolist()
    marks = {mark for index in doubtful for mark in ".," if mark in cells[index]}
    if marks == {","} and separator == ";":
        return valid[","]
    if marks == {"."} and (separator != ";" or len(doubtful) == len(cells)):
        return valid["."]
    raise InputError(
        f"{place(doubtful[0])}: {quoted(cells[doubtful[0]])} may have a decimal mark or a thousands separator; "
        "save the file with commas between cells, a decimal point and no thousands separators."
    )
