"""Changes to the input settings that say how the images are laid out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_mfish._core.settings import InputSettings

_OPTIONS = ("pattern", "rounds", "channels")


def with_options(settings: InputSettings, options: Mapping[str, Any]) -> InputSettings:
    """A bit order is dropped with the layout whose images it counted."""
    changed = replace(settings, **options)
    is_same_layout = all(getattr(changed, name) == getattr(settings, name) for name in _OPTIONS)
    return changed if is_same_layout else replace(changed, bit_order=())


def without_choices(settings: InputSettings) -> InputSettings:
    return with_options(settings, dict.fromkeys(_OPTIONS, ""))
