"""How CPU kernels are compiled."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from napari_mfish._backends import layout
from napari_mfish._model import constants

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would cost more than the arithmetic on short rows.
# They hold no threads of their own, since numba's fallback threading layer aborts when two callers overlap.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_njit: Any = numba.njit  # its stubs lack some of these options


# numba checks a cached kernel against its own file only, not against the helpers and constants compiled into it.
_HERE = Path(__file__).parent
_COMPILED_IN = (*sorted(_HERE.glob("*.py")), Path(layout.__file__), Path(constants.__file__))
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in _COMPILED_IN))


class _Unrefreshed:
    """numba's target context, but for the step that readies it to compile."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


def kernel(function: Function) -> Function:
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        dispatcher = _njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache
        return cast(Function, _njit(**_OPTIONS)(function))
    # Before numba loads a cached kernel, it imports its whole compiler and builds its allocator, which takes a tenth
    # of a field's time. These kernels need neither. A numba that keeps its cache elsewhere is only slower.
    with suppress(AttributeError):
        load = dispatcher._cache.load_overload
        dispatcher._cache.load_overload = lambda signature, context: load(signature, _Unrefreshed(context))
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that only kernels call.

    It is always inlined. Otherwise a new kernel would call one build of it and a cached kernel another, which rounds
    differently, and a resumed run would not give the same bytes.
    """
    return cast(Function, _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
