"""The CPU back end: numba kernels that release the GIL, on a pool of threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._backends import cpu_images, cpu_molecules, cpu_posterior
from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu_vector import LANES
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
            np.ones((1, 4, 8), np.float32),
            np.zeros((1, 8), np.int32),
        )
        molecules = Molecules(_empty(0, at.STATE_COLUMNS), indices[:0], _empty(0, at.BIT_ROWS, 1))
        cells, likelihood = (
            Cells(indices[0], 1, 1, 8),
            Likelihood(_empty(8), _empty(8, 1), indices, _empty(8), _empty(1, 1)),
        )
        first_calls: list[Callable[[], object]] = [
            lambda: self.resample(np.ones((1, 8, 8), np.float32), indices, taps, indices, taps),
            lambda: self.blur(stack, taps[0, 0, :1]),
            lambda: self.subtract_coarse(stack, self.coarsen(stack, 1), 1),
            lambda: self.score(stack, taps[0, 0, :1], stack, 1, 1),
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

    def resample(self, planes: Array, rows: Array, row_taps: Array, columns: Array, column_taps: Array) -> Array:
        width = columns.shape[1]
        out, lines = _empty(rows.shape[1], width, len(planes)), _empty(2, max(planes.shape[2], width) + LANES)
        columns = _padded(columns)
        runs = (np.diff(columns.reshape(len(columns), -1, LANES)) == 1).all(axis=2)
        cpu_images.resample(planes, rows, row_taps, columns, runs, column_taps, out, lines)
        return out

    def blur(self, stack: Array, taps: Array) -> Array:
        out = np.empty_like(stack)
        cpu_images.blur(_flat(stack), stack.shape[2], taps, _flat(out), _blur_line(stack, taps))
        return out

    def coarsen(self, stack: Array, block: int) -> Array:
        height, width, bits = stack.shape
        coarse = _empty(height // block, width // block, bits)
        cpu_images.coarsen(stack, block, coarse)
        return coarse

    def subtract_coarse(self, stack: Array, coarse: Array, block: int) -> None:
        cpu_images.subtract_coarse(_flat(stack), coarse, block, _empty(2, stack[0].size))

    def score(self, stack: Array, taps: Array, weights: Array, block: int, lit: int) -> Array:
        height, width, bits = stack.shape
        out, starts = _empty(height, width), _padded(np.arange(width, dtype=np.int32) * bits)
        cpu_images.score(
            _flat(stack), taps, weights, block, lit, out, _empty(width * bits), _blur_line(stack, taps), starts
        )
        return out

    def subtract_molecules(self, stack: Array, molecules: Molecules, cells: Cells) -> None:
        cpu_molecules.subtract_molecules(stack, molecules, _empty(stack.shape[0]), _empty(stack.shape[1]))

    def sweep(
        self, stack: Array, variance: Array, block: int, molecules: Molecules, cells: Cells, likelihood: Likelihood
    ) -> None:
        height, width, bits = stack.shape
        scratch = (
            _empty(cpu_molecules.MOMENT_ROWS, bits),
            _empty(height),
            _empty(width),
            *_posterior_scratch(likelihood),
        )
        cpu_molecules.sweep(stack, variance, block, molecules, cells, likelihood, *scratch)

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


def _blur_line(stack: Array, taps: Array) -> Array:
    return _empty((stack.shape[1] + len(taps)) * stack.shape[2] + LANES)


def _padded(indices: Array) -> Array:
    """To whole vectors along the last axis."""
    return np.pad(indices, [(0, 0)] * (indices.ndim - 1) + [(0, -indices.shape[-1] % LANES)], "edge")


def _posterior_scratch(likelihood: Likelihood) -> tuple[Array, Array, Array]:
    bits = likelihood.per_bit.shape[1]
    scratch = np.ones((cpu_posterior.SCRATCH_ROWS, (bits // LANES + 1) * LANES), np.float32)
    return scratch, _empty(bits, at.GRID_POINTS), _empty(len(likelihood.rates))
