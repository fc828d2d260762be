"""A setting's field holds its label, tooltip and range, in magicgui's words, and whether it is advanced."""

from dataclasses import field, fields
from typing import Any, Literal, get_args, get_origin

from napari_mfish._core.errors import InputError


def setting(default: Any, label: str, tooltip: str, *, advanced: bool = False, **limits: float) -> Any:
    """A field of a dataclass of settings.

    Args:
        default: Its value where nothing else is said.
        label: Its name in a form, with its unit.
        tooltip: A sentence for the form and for the command line's help.
        advanced: Whether a form hides it at first.
        limits: `min`, `max` and `step`, for a number.
    """
    return field(default=default, metadata={"label": label, "tooltip": tooltip, "advanced": advanced, **limits})


class Checked:
    """Holds each field to its range or its choices."""

    def __post_init__(self: Any) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if get_origin(spec.type) is Literal and value not in get_args(spec.type):
                choices = ", ".join(get_args(spec.type))
                raise InputError(f"The setting {spec.name} is {value!r}; choose one of {choices}.")
            if "min" in spec.metadata:
                low = spec.metadata["min"]
                high = spec.metadata["max"]
                if not low <= value <= high:
                    raise InputError(f"The setting {spec.name} is {value}; give a number from {low:g} to {high:g}.")
