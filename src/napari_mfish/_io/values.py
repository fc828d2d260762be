"""Single values of a JSON file, which people also write as text."""

import sys

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import quoted
from napari_mfish._io.numerals import parse_numbers

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def as_number(value: object, place: str) -> float:
    """A finite number. `place` starts the message if `value` is none."""
    number = float(parse_numbers([value.strip()], lambda _: place)[0]) if isinstance(value, str) else value
    # The comparison fails for NaN, and holds for no whole number that is too large for a float.
    if isinstance(number, int | float) and not isinstance(number, bool) and abs(number) <= sys.float_info.max:
        return float(number)
    raise InputError(f"{place} is {quoted(value)}; give a number.")


def as_flag(value: object, place: str) -> bool:
    """True or false. `place` starts the message if `value` is neither."""
    if (flag := _FLAGS.get(str(value).strip().lower())) is None:
        raise InputError(f"{place} is {quoted(value)}; give true or false.")
    return flag
