"""The CPU back end: numba kernels that release the GIL, on a pool of threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._backends import cpu_images, cpu_molecules, cpu_posterior
from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Item, Outcome
from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules
from napari_mfish._core.progress import Progress

_MOST_THREADS = 16  # each holds a few copies of a tile


class CpuBackend:
    xp: Any = np

    def __init__(self, description: str) -> None:
        self.description = description

    def upload(self, array: NDArray[Any]) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def prepare(self, progress: Progress) -> None:
        pass

    def tile_side(self, bits: int) -> int:
        return 384 if bits <= 32 else 256

    def table_rows(self, bits: int) -> int:
        return 2**19 // bits

    def each(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(cores, _MOST_THREADS)
        pool = ThreadPoolExecutor(threads)
        # Only a few items run ahead, so that memory is bounded and a caller that stops early waits for little.
        ahead: deque[Future[Outcome]] = deque()
        try:
            for item in items:
                ahead.append(pool.submit(work, item))
                if len(ahead) > 2 * threads:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def resample(self, plane: Array, rows: Array, columns: Array, stack: Array, bit: int) -> None:
        sources = np.empty((len(columns), 4), np.uint32)
        cpu_images.resample(plane, rows, columns, stack, bit, _empty(plane.shape[1]), _empty(len(columns), 4), sources)

    def blur(self, stack: Array, taps: Array) -> Array:
        _, width, bits = stack.shape
        out = np.empty_like(stack)
        cpu_images.blur(_flat(stack), bits, taps, _flat(out), _empty((width + len(taps)) * bits))
        return out

    def coarsen(self, stack: Array, block: int) -> Array:
        height, width, bits = stack.shape
        coarse = np.zeros((height // block, width // block, bits), np.float32)
        cpu_images.coarsen(_flat(stack), block, coarse, _empty(width * bits))
        return coarse

    def subtract_coarse(self, stack: Array, coarse: Array, block: int) -> None:
        cpu_images.subtract_coarse(_flat(stack), coarse, block, _empty(len(coarse), stack[0].size))

    def score(self, stack: Array, weights: Array, block: int, lit: int) -> Array:
        height, width, bits = stack.shape
        out = _empty(height, width)
        cpu_images.score(stack, weights, block, lit, out, _empty(bits, width), _empty(5, width))
        return out

    def subtract_molecules(self, stack: Array, molecules: Molecules, cells: Cells) -> None:
        cpu_molecules.subtract_molecules(_flat(stack), molecules, _empty(stack[0].size))

    def sweep(
        self, stack: Array, variance: Array, block: int, molecules: Molecules, cells: Cells, likelihood: Likelihood
    ) -> None:
        moments, lines = _empty(cpu_molecules.MOMENT_ROWS, stack.shape[2]), _empty(3, stack[0].size)
        scratch = _posterior_scratch(likelihood)
        cpu_molecules.sweep(_flat(stack), variance, block, molecules, cells, likelihood, moments, lines, *scratch)

    def posteriors(self, values: Array, variances: Array, likelihood: Likelihood) -> tuple[Array, Array, Array]:
        state = np.zeros((len(values), at.STATE_COLUMNS), np.float32)
        words, lit = np.empty((len(values), at.CANDIDATES), np.int32), np.empty_like(values)
        bits = _empty(at.BIT_ROWS, values.shape[1])
        cpu_posterior.posteriors(
            values, variances, likelihood, state, words, lit, bits, *_posterior_scratch(likelihood)
        )
        return state, words, lit


def _empty(*shape: int) -> Array:
    return np.empty(shape, np.float32)


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1)


def _posterior_scratch(likelihood: Likelihood) -> tuple[Array, Array, Array]:
    scratch = _empty(cpu_posterior.SCRATCH_ROWS, likelihood.per_bit.shape[1])
    return scratch, np.empty((3, at.GRID_POINTS)), np.empty(len(likelihood.rates))
