"""The CPU back end: numba kernels that release the GIL, on a pool of threads."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu import images as cpu_images
from napari_mfish._backends.cpu import molecules as cpu_molecules
from napari_mfish._backends.cpu import posterior as cpu_posterior
from napari_mfish._backends.cpu.vector import LANES
from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules
from napari_mfish._core.progress import Progress
from napari_mfish._core.threads import Item, Outcome, on_threads

_prepared = threading.Event()


class CpuBackend:
    xp: Any = np

    def __init__(self, description: str) -> None:
        self.description = description

    def upload(self, array: NDArray[Any]) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def prepare(self, progress: Progress) -> None:
        if _prepared.is_set():
            return
        stack, taps, indices = (
            np.ones((8, 8, 1), np.float32),
            np.ones(1, np.float32),
            np.zeros((1, 8), np.int32),
        )
        molecules = Molecules(_empty(0, at.STATE_COLUMNS), indices[:0], _empty(0, at.BIT_ROWS, 1))
        cells, likelihood = (
            Cells(indices[0], 1, 1, 8),
            Likelihood(_empty(8), _empty(8, 1), indices, _empty(8), _empty(1, 1)),
        )
        first_calls: list[Callable[[], object]] = [
            lambda: self.resample(np.ones((1, 8, 8), np.float32), np.ones((1, 2, 2, 2), np.float32), 1, 1),
            lambda: self.blur(stack, taps),
            lambda: self.subtract_binned(stack, self.bin_pixels(stack, 1), 1),
            lambda: self.score(stack, taps, stack, 1, 1),
            lambda: self.subtract_molecules(stack, molecules, cells),
            lambda: self.sweep(stack, stack, 1, molecules, cells, likelihood),
        ]
        for index, call in enumerate(first_calls):
            progress(
                index / len(first_calls),
                f"Compiling kernels, slow on the first run only ({index + 1} of {len(first_calls)})",
            )
            call()
        _prepared.set()

    def tile_side(self, bits: int) -> int:
        return 512 if bits <= 20 else 384 if bits <= 32 else 256

    def table_rows(self, bits: int) -> int:
        return 2**19 // bits

    def each(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        return on_threads(work, items)

    def resample(self, planes: Array, sources: Array, height: int, width: int) -> Array:
        out = _empty(height, width, len(planes))
        cpu_images.resample(planes, sources, out, _zeros(LANES, LANES))
        return out

    def blur(self, stack: Array, taps: Array) -> Array:
        out = _empty(*stack.shape)
        cpu_images.blur(stack.ravel(), stack.shape[2], taps, _flat(out), *_blur_scratch(stack, taps))
        return out

    def bin_pixels(self, stack: Array, block: int) -> Array:
        height, width, bits = stack.shape
        binned = _empty(height // block, width // block, bits)
        cpu_images.bin_pixels(_flat(stack), block, binned, _empty(stack[0].size + LANES))
        return binned

    def subtract_binned(self, stack: Array, binned: Array, block: int) -> None:
        width = stack.shape[1]
        scratch = _zeros(2, _whole(stack[0].size + LANES)), np.empty((width, 2), np.int32), _empty(width)
        cpu_images.subtract_binned(_flat(stack), binned, block, *scratch)

    def score(self, stack: Array, taps: Array, weights: Array, block: int, lit: int) -> Array:
        out, under = _empty(*stack.shape[:2]), np.arange(stack.shape[1], dtype=np.int32) // block
        scratch = _zeros(stack[0].size + LANES), *_blur_scratch(stack, taps), _zeros(LANES, LANES)
        cpu_images.score(stack.ravel(), taps, weights, block, lit, under, out, *scratch)
        return out

    def subtract_molecules(self, stack: Array, molecules: Molecules, cells: Cells) -> None:
        cpu_molecules.subtract_molecules(stack, molecules, *_profiles(stack))

    def sweep(
        self, stack: Array, variance: Array, block: int, molecules: Molecules, cells: Cells, likelihood: Likelihood
    ) -> None:
        moments, neighbours = (
            _empty(cpu_molecules.MOMENT_ROWS, stack.shape[2]),
            np.empty(len(molecules.state), np.int32),
        )
        scratch = moments, *_profiles(stack), neighbours, _workspace(likelihood)
        cpu_molecules.sweep(stack, variance, block, molecules, cells, likelihood, *scratch)

    def posteriors(self, values: Array, variances: Array, likelihood: Likelihood) -> tuple[Array, Array, Array]:
        state = np.zeros((len(values), at.STATE_COLUMNS), np.float32)
        words, lit = np.empty((len(values), at.CANDIDATES), np.int32), np.empty_like(values)
        bits = _empty(at.BIT_ROWS, values.shape[1])
        cpu_posterior.posteriors(values, variances, likelihood, state, words, lit, bits, _workspace(likelihood))
        return state, words, lit


def _empty(*shape: int) -> Array:
    """Starting on a cache line, since a vector that straddles two takes twice as long to load."""
    size = math.prod(shape)
    room = np.empty(size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + size].reshape(shape)


def _zeros(*shape: int) -> Array:
    """For arrays whose spare lanes are computed with: a denormal left in one would be slow."""
    array = _empty(*shape)
    array.fill(0)
    return array


def _whole(count: int) -> int:
    """Whole vectors, with at least one value to spare."""
    return (count // LANES + 1) * LANES


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1)


def _blur_scratch(stack: Array, taps: Array) -> tuple[Array, Array]:
    return _empty((stack.shape[1] + len(taps)) * stack.shape[2]), np.empty(len(taps), np.int64)


def _profiles(stack: Array) -> tuple[Array, Array]:
    return _empty(3, _whole(stack.shape[0])), _empty(3, _whole(stack.shape[1]))


def _workspace(likelihood: Likelihood) -> cpu_posterior.Workspace:
    bits, words = likelihood.per_bit.shape[1], len(likelihood.rates)
    scratch, most = _empty(cpu_posterior.SCRATCH_ROWS, _whole(bits)), _empty(bits + 1, at.GRID_POINTS)
    scratch[:] = most[:] = 1
    return cpu_posterior.Workspace(
        scratch, _empty(bits, at.GRID_POINTS), most, _empty(words), np.empty(words, np.int32)
    )
