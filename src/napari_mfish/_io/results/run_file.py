"""run.json: what was run, and how it went."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._io.results.archive import FORMAT_VERSION, DamagedFile, check_version

FORMAT_NAME = "napari-mfish run"


def run_text(run: Mapping[str, Any]) -> str:
    """The file's text, from JSON values such as `plain` gives."""
    return _text({"format": FORMAT_NAME, "format_version": FORMAT_VERSION, **run}, "") + "\n"


def read_run(path: Path) -> dict[str, Any]:
    try:
        run: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        check_version(run, path)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFile(path, error) from error
    return run


def plain(value: Any) -> Any:
    """A number or an array as JSON holds it: six significant digits, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value


def _text(value: Any, indent: str) -> str:
    """Indented JSON, but with each array of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(str(key))}: {_text(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(isinstance(item, str | Mapping) for item in value):
        return "[\n" + ",\n".join(inner + _text(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
