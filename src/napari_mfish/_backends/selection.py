"""Choosing the back end."""

from collections.abc import Callable
from typing import TypeVar

from napari_mfish._backends.interface import Backend
from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import BackendName

Outcome = TypeVar("Outcome")


def run_on(name: BackendName, work: Callable[[Backend], Outcome]) -> Outcome:
    from napari_mfish._backends.cpu import CpuBackend

    if name == "cuda":
        raise InputError("The CUDA back end is not available; use --backend cpu.")
    return work(CpuBackend("cpu: as asked" if name == "cpu" else "cpu: CuPy is not installed"))


def describe_backend(name: BackendName) -> str:
    return run_on(name, lambda backend: backend.description)
