"""A small made-up tile that every kernel works on, to compare a GPU's answers with the CPU's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Cells, Likelihood, Molecules
from napari_mfish._core.nodes import node_positions

TOLERANCE = 2e-3  # of each value, and of 1: float32 rounds differently on each device
_SIDE, _BITS, _BLOCK, _CELLS, _PER_CELL = 27, 10, 3, 3, 2
_GAIN, _WIDTH = 100.0, 1.3
_BORDER = 3


def disagreement(candidate: Backend, reference: Backend) -> str:
    """The first step at which the two differ, or nothing."""
    found, expected = _answers(candidate), _answers(reference)
    return next((step for step in expected if not np.allclose(found[step], expected[step], TOLERANCE, TOLERANCE)), "")


def _answers(backend: Backend) -> dict[str, NDArray[Any]]:
    rng, xp, answers = np.random.default_rng(0), backend.xp, {}

    def put(array: Any) -> Any:
        return backend.upload(array.astype(np.float32 if array.dtype.kind == "f" else np.int32))

    def note(step: str, *arrays: Any) -> None:
        answers[step] = np.concatenate([backend.download(array).ravel() for array in arrays])

    lit = np.sort(rng.random((2 * at.WORD_GROUP, _BITS)).argsort(axis=1)[:, :4])
    likelihood = Likelihood(*map(put, _likelihood(lit)))
    cell = np.arange(_CELLS**2).repeat(_PER_CELL)
    yx = (np.column_stack(np.divmod(cell, _CELLS)) + rng.uniform(0.1, 0.85, (len(cell), 2))) * (_SIDE // _CELLS)
    flux = np.zeros((len(cell), _BITS))
    np.put_along_axis(flux, lit[rng.integers(len(lit), size=len(cell))], rng.uniform(0.7, 1.4, (len(cell), 4)), 1)

    along_y, along_x = np.exp(-0.5 * ((np.arange(_SIDE + 4 * _BORDER) - _BORDER - yx.T[:, :, None]) / _WIDTH) ** 2)
    planes = np.einsum("mb,my,mx->byx", flux * _GAIN / (2 * np.pi * _WIDTH**2), along_y, along_x)
    nodes = node_positions((_SIDE, _SIDE))
    sources = nodes + _BORDER + rng.uniform(-0.3, 0.3, (_BITS, *nodes.shape))
    stack = backend.resample(put(planes + rng.normal(0, 1, planes.shape)), put(sources), _SIDE, _SIDE)
    note("resampling", stack)
    stack = xp.matmul(stack, put(np.eye(_BITS) - 0.01))
    note("unmixing", stack)
    binned = backend.bin_pixels(stack, _BLOCK)
    backend.subtract_binned(stack, 0.1 * binned, _BLOCK)
    note("background", binned, stack)
    variance = put(rng.uniform(0.8, 1.2, binned.shape))
    taps = put(np.array([0.25, 0.5, 0.25]))
    note("filtering", backend.blur(stack, taps), backend.score(stack, taps, variance, _BLOCK, 4))
    note("sorting", xp.argsort(put(rng.integers(3, size=100)), kind="stable"))

    state = np.zeros((len(cell), at.STATE_COLUMNS))
    state[:, [at.Y, at.X]], state[:, at.WIDTH], state[:, at.EXISTS] = yx, _WIDTH, 1
    words, bits = np.full((len(cell), at.CANDIDATES), -1), np.zeros((len(cell), at.BIT_ROWS, _BITS))
    molecules = Molecules(put(state), put(words), put(bits))
    cells = Cells(put(_PER_CELL * np.arange(_CELLS**2 + 1)), _CELLS, _CELLS, _SIDE // _CELLS)
    backend.sweep(stack, variance, _BLOCK, molecules, cells, likelihood)
    note("fitting molecules", molecules.state, molecules.words[:, 0], molecules.bits[:, at.LIGHT] / _GAIN)
    backend.subtract_molecules(stack, molecules, cells)
    note("subtracting molecules", stack)
    state, words, lit = backend.posteriors(put(rng.normal(flux, 0.2)), put(np.full(_BITS, 0.04)), likelihood)
    note("posteriors", state, words[:, 0], lit)
    return answers


def _likelihood(lit: NDArray[Any]) -> Likelihood:
    """On the host."""
    shared = np.full(at.SHARED_ENTRIES, 0.4)
    shared[[at.TYPICAL_WIDTH, at.WEIGHT, at.CLUTTER, at.NEGLIGIBLE]] = _WIDTH, lit.shape[1], 1e-3, 1e-3
    per_bit = np.full((at.OFF_WEIGHT + at.OFF_COMPONENTS, _BITS), 1 / at.OFF_COMPONENTS)
    per_bit[at.GAIN], per_bit[[at.NOISE_SCALE, at.GLOW]], per_bit[at.DROPOUT] = _GAIN, 1, 0.08
    return Likelihood(shared, per_bit, lit.T, np.geomspace(1e-3, 1e-2, len(lit)), np.full((1, _BITS), 0.2))
