"""Choosing the back end, and falling back to the CPU."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from napari_mfish._backends.cuda.device import OUT_OF_MEMORY, GpuFailure, failing_as, open_gpu
from napari_mfish._backends.interface import Backend
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.settings import BackendName
from napari_mfish._core.threads import Outcome

if TYPE_CHECKING:
    from napari_mfish._backends.cuda.backend import CudaBackend


class _Gpu:
    """The process's GPU, which is tested once, however many threads ask."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._backend: CudaBackend | None = None
        self._reason = ""

    def get(self, progress: Progress) -> "CudaBackend":
        while not self._lock.acquire(timeout=0.1):
            progress(0.0, "Waiting for the GPU's self-test")
        try:
            if self._reason:
                raise GpuFailure(self._reason)
            self._backend = self._backend or open_gpu(progress)
            return self._backend
        except GpuFailure as failure:
            self.give_up(str(failure))
            raise
        finally:
            self._lock.release()

    def give_up(self, reason: str) -> None:
        if reason != OUT_OF_MEMORY:  # memory may be free again by the next piece of work
            self._reason = reason

    def release(self) -> None:
        if self._backend:
            with suppress(Exception):  # a device that has failed refuses this too
                self._backend.release()


_gpu = _Gpu()


def run_on(name: BackendName, work: Callable[[Backend], Outcome], progress: Progress = silent) -> Outcome:
    """Under "auto", work that fails on the GPU starts again on the CPU. `progress` hears of the GPU's first test."""
    if name == "cpu":
        return work(_cpu("as asked"))
    try:
        gpu = _gpu.get(progress)
        with failing_as("the GPU failed"):
            return work(gpu)
    except GpuFailure as failure:
        if name == "cuda":
            raise InputError(f"The cuda back end cannot run: {failure}. {failure.remedy}") from failure
        reason = str(failure)
    finally:
        _gpu.release()  # by now a failure's traceback has let go of the arrays
    outcome = work(_cpu(reason))
    _gpu.give_up(reason)  # only now is it known that the work itself was not at fault
    return outcome


def _cpu(reason: str) -> Backend:
    from napari_mfish._backends.cpu.backend import CpuBackend  # here, since numba is slow to import

    return CpuBackend(f"cpu: {reason}")
