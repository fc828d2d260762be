"""Decode multiplexed FISH images, with a probability for every call.

The names below are the whole Python interface. Each is imported on first use, so that start-up stays short.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from napari_mfish._core.errors import InputError

__all__ = ["InputError", "Result", "build_codebook", "decode", "evaluate_codebook", "open_result", "optimize_codebook"]

if TYPE_CHECKING:
    from napari_mfish._api.decoding import decode
    from napari_mfish._api.design import build_codebook, evaluate_codebook, optimize_codebook
    from napari_mfish._results.result import Result, open_result
else:
    _MODULES = {"decode": "_api.decoding", "Result": "_results.result", "open_result": "_results.result"}
    _MODULES |= dict.fromkeys(("build_codebook", "evaluate_codebook", "optimize_codebook"), "_api.design")

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
