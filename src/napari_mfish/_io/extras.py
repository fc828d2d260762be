"""Libraries that only some users install."""

import importlib
from types import ModuleType

from napari_mfish._core.errors import InputError


def require(module: str, purpose: str, *, extra: str) -> ModuleType:
    """Import `module`, or say that `purpose`, the start of a sentence, needs it and that our `extra` brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}; run `pip install {module}`, or install napari-mfish[{extra}]."
        ) from error
