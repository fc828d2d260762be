"""Single values of a JSON file, which people also write as text."""

import sys

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import quoted
from napari_mfish._io.numerals import parse_numbers

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def as_number(value: object, place: str) -> float:
    number = float(parse_numbers([value.strip()], lambda _: place)[0]) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) <= sys.float_info.max:
        raise InputError(f"{place} is {quoted(value)}; give a number.")
    return float(number)


def as_flag(value: object, place: str) -> bool:
    if (flag := _FLAGS.get(str(value).strip().lower())) is None:
        raise InputError(f"{place} is {quoted(value)}; give true or false.")
    return flag
