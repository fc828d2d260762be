"""The saved settings: a JSON file with a version, in which a missing key takes its default."""

import difflib
import json
from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import Settings
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.text import key_of, read_json
from napari_mfish._io.values import as_flag, as_number

VERSION = 4

_MOST_NAMES_LISTED = 20  # more than any group of settings has


def settings_to_dict(settings: Settings) -> dict[str, Any]:
    """The settings as plain JSON values."""
    data: dict[str, Any] = json.loads(json.dumps(asdict(settings), default=_plain))
    return data


def settings_from_dict(data: Mapping[str, Any]) -> Settings:
    """The inverse of `settings_to_dict`. A missing key takes its default."""
    settings: Settings = _build(Settings, data, "")
    return settings


def write_settings(settings: Settings, path: Path | str) -> None:
    """Save settings that `read_settings` and `napari-mfish decode --settings` read.

    Args:
        settings: What to save.
        path: The JSON file to write. One that exists is replaced.
    """
    # One line for each group, since a mask can hold thousands of numbers.
    groups = {"version": VERSION, **settings_to_dict(settings)}
    lines = [f"  {json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in groups.items()]
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_settings(path: Path | str) -> Settings:
    """Read saved settings. A missing key takes its default.

    Args:
        path: A settings file, or a result's `run.json`.
    """
    data = read_json(Path(path), "a settings file")
    if isinstance(data.get("settings"), dict):
        data = data["settings"]
    version_keys = [key for key in data if key_of(key) == "version"]
    try:
        for key in version_keys:
            _check_version(data.pop(key))
        return settings_from_dict(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check_version(value: Any) -> None:
    version = _convert(int, value, "version")
    if version > VERSION:
        raise InputError(
            f"The settings are of version {version}, and this napari-mfish reads up to {VERSION}; upgrade it."
        )


def _plain(value: Any) -> Any:
    """A path or a NumPy scalar as JSON can hold it."""
    return str(value) if isinstance(value, Path) else value.item()


def _build(kind: Any, data: Any, prefix: str) -> Any:
    """The dataclass `kind` from a JSON object. `prefix`, such as "decoding.", leads to it from the file's top."""
    if not isinstance(data, Mapping):
        raise InputError(f"The setting {prefix[:-1]} is {quoted(data)}; it should be a group, in curly brackets.")
    specs = {key_of(spec.name): spec for spec in fields(kind)}
    types = get_type_hints(kind)
    values = {}
    for key, value in data.items():
        if (spec := specs.get(key_of(key))) is None:
            hint = _hint(key, [known.name for known in specs.values()])
            raise InputError(f"There is no setting {quoted(prefix + key)}; {hint}")
        if value is not None:
            values[spec.name] = _convert(types[spec.name], value, prefix + spec.name)
    for spec in specs.values():
        if spec.name not in values and spec.default is MISSING and spec.default_factory is MISSING:
            raise InputError(f"The setting {prefix}{spec.name} is missing; add it.")
    return kind(**values)


def _hint(unknown: str, names: list[str]) -> str:
    if close := difflib.get_close_matches(unknown, names, 1):
        return f"did you mean {close[0]}?"
    return f"the settings there are {listed(names, _MOST_NAMES_LISTED)}."


def _convert(kind: Any, value: Any, name: str) -> Any:
    """A JSON value as the type `kind` of the setting with this name."""
    if is_dataclass(kind):
        return _build(kind, value, name + ".")
    if get_origin(kind) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_convert(get_args(kind)[0], item, name) for item in items)
    if kind is bool:
        return as_flag(value, f"The setting {name}")
    if kind in (int, float):
        number = as_number(value, f"The setting {name}")
        if kind is int and not number.is_integer():
            raise InputError(f"The setting {name} is {value}; give a whole number.")
        return kind(number)
    if isinstance(value, Path):
        return str(value)
    if not isinstance(value, str):
        raise InputError(f"The setting {name} is {quoted(value)}; give text, in quotes.")
    return value.strip().lower() if get_origin(kind) is Literal else value
