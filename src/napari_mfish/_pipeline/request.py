"""Turns what a user typed, at a shell or in a notebook, into settings."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from napari_mfish._core.settings import Settings
from napari_mfish._io.settings_file import read_settings, settings_from_dict

_INPUT_FILES = ("data_organization", "positions", "microscope", "dark_image", "flat_image")


def requested_settings(
    saved: str | os.PathLike[str] | Mapping[str, Any] | None, options: Mapping[str, Any]
) -> Settings:
    """The saved settings, then each option that names an input, correction or decoding setting, or the back end."""
    if isinstance(saved, Mapping):
        settings = settings_from_dict(saved)
    else:
        settings = Settings() if saved is None else read_settings(Path(saved).expanduser())
    given = {name: value for name, value in options.items() if value is not None}
    if "q" in given:
        given.setdefault("target_fdr", 0.0)  # a q that is asked for outranks a saved target

    def changed(group: Any) -> Any:
        values = {spec.name: given.get(spec.name, getattr(group, spec.name)) for spec in fields(group)}
        for name, value in values.items():
            is_here = name in _INPUT_FILES and value and Path(value).expanduser().exists()  # else it is by the input
            if is_here or (name == "prior" and value not in ("estimate", "uniform")):
                values[name] = str(Path(value).expanduser().absolute())  # a worker starts in another folder
        return replace(group, **values)

    backend = given.get("backend", settings.backend)
    groups = {name: changed(getattr(settings, name)) for name in ("input", "corrections", "decoding")}
    return replace(settings, **groups, backend=backend)
