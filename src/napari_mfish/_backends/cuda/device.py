"""Finding a GPU that works, and saying why there is none."""

import ctypes
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Cancelled, Progress

if TYPE_CHECKING:
    from napari_mfish._backends.cuda.backend import CudaBackend

OUT_OF_MEMORY = "the GPU ran out of memory"
_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_NO_DEVICE = 100  # CUDA_ERROR_NO_DEVICE
# How CuPy's pool, the runtime, the driver, cuBLAS and Thrust each say it.
_MEMORY_SIGNS = ("OutOfMemoryError", "cudaErrorMemoryAllocation", "OUT_OF_MEMORY", "ALLOC_FAILED", "bad_alloc")
_LONGEST_DETAIL = 200


class GpuFailure(Exception):
    """The message is the reason, worded to follow "cpu: "."""

    @property
    def remedy(self) -> str:
        if str(self) == OUT_OF_MEMORY:
            return "Close what else uses the GPU, or choose the back end auto or cpu."
        return (
            "It needs a working NVIDIA GPU, its driver, and the extra cuda12 or cuda13; "
            "choose the back end auto or cpu to work without them."
        )


@contextmanager
def failing_as(reason: str) -> Iterator[None]:
    """CuPy and the libraries under it share no base class of errors, so any error counts."""
    try:
        yield
    except (Cancelled, InputError, GpuFailure):
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split())
        if any(sign in detail for sign in _MEMORY_SIGNS):
            raise GpuFailure(OUT_OF_MEMORY) from error
        shortened = detail if len(detail) <= _LONGEST_DETAIL else detail[:_LONGEST_DETAIL] + "..."
        raise GpuFailure(f"{reason} ({shortened})") from error


def open_gpu(progress: Progress) -> "CudaBackend":
    """A back end that has passed the self-test. Most machines fail the first two checks, which import nothing."""
    if importlib.util.find_spec("cupy") is None:
        raise GpuFailure("CuPy is not installed")
    _start_driver()

    from napari_mfish._backends.cpu.backend import CpuBackend
    from napari_mfish._backends.cuda.backend import CudaBackend
    from napari_mfish._backends.cuda.self_test import disagreement

    progress(0.0, "Starting the GPU")
    with failing_as("CuPy does not load"):
        cupy = importlib.import_module("cupy")
    with failing_as("CuPy cannot use the GPU"):
        gpu = CudaBackend(cupy)
    with failing_as("the GPU kernels did not compile"):
        gpu.prepare(progress)
    cpu = CpuBackend("")
    cpu.prepare(progress)
    progress(1.0, "Testing the GPU against the CPU")
    with failing_as("the GPU failed the self-test"):
        step = disagreement(gpu, cpu)
    if step:
        raise GpuFailure(f"the GPU failed the self-test (it disagrees with the CPU in {step})")
    return gpu


def _start_driver() -> None:
    try:
        status = ctypes.CDLL(_DRIVER).cuInit(0)
    except OSError as error:
        raise GpuFailure("there is no NVIDIA driver") from error
    if status == _NO_DEVICE:
        raise GpuFailure("there is no CUDA device")
    if status:
        raise GpuFailure(f"the NVIDIA driver does not start (CUDA error {status})")
