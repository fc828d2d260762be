"""A small made-up tile that every kernel works on, to compare a GPU's answers with the CPU's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._backends.molecules import TileMolecules, decode_table
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import node_positions
from napari_mfish._model.constants import NEGLIGIBLE
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import Likelihood, NoiseModel, likelihood_of
from napari_mfish._model.soft.shape import profile

TOLERANCE = 2e-3  # of each value, and of 1: float32 rounds differently on each device

# The tile. Any would do that is crowded, and faint enough for some posteriors to be in doubt.
_SIDE = 27  # pixels
_BORDER = 3  # pixels before it in the planes, which have three times as many after it
_BLOCK = 3  # pixels
_BITS = 10
_WORDS = 16
_WEIGHT = 4
_MOLECULES = 18
_GAIN = 100.0  # counts, over a noise of 1 in each pixel
_WIDTH = 1.3  # pixels
_VARIATION = 0.3  # of the fluxes and the variances, and of the sources in pixels
_LEAK = 0.01
_TABLE_NOISE = 0.2  # gains


def disagreement(candidate: Backend, reference: Backend) -> str:
    """The first step at which the two differ, or nothing."""
    found = _answers(candidate)
    expected = _answers(reference)
    return next((step for step in expected if not np.allclose(found[step], expected[step], TOLERANCE, TOLERANCE)), "")


def _answers(backend: Backend) -> dict[str, NDArray[Any]]:
    rng = np.random.default_rng(0)
    answers = {}

    def put(array: NDArray[Any]) -> Array:
        return backend.upload(array.astype(np.float32 if array.dtype.kind == "f" else np.int32))

    def varied(*shape: int) -> Floats:
        return rng.uniform(1 - _VARIATION, 1 + _VARIATION, shape)

    def note(step: str, *arrays: Array) -> None:
        answers[step] = np.concatenate([backend.download(array).ravel() for array in arrays])

    words = rng.random((_WORDS, _BITS)).argsort(axis=1) < _WEIGHT
    likelihood = _likelihood(words)
    yx = rng.uniform(1, _SIDE - 2, (_MOLECULES, 2))
    flux = words[rng.integers(_WORDS, size=_MOLECULES)] * varied(_MOLECULES, _BITS)

    planes = _planes(yx, flux)
    nodes = node_positions((_SIDE, _SIDE))
    sources = nodes + _BORDER + varied(_BITS, *nodes.shape) - 1
    stack = backend.resample(put(rng.normal(planes, 1)), put(sources), _SIDE, _SIDE)
    note("resampling", stack)
    stack = backend.xp.matmul(stack, put(np.eye(_BITS) - _LEAK))
    note("unmixing", stack)
    binned = backend.bin_pixels(stack, _BLOCK)
    backend.subtract_binned(stack, _VARIATION * binned, _BLOCK)
    note("background", binned, stack)
    variance = put(varied(*binned.shape))
    taps = put(np.array([1, 2, 1]) / 4)
    note("filtering", backend.blur(stack, taps), backend.score(stack, taps, variance, _BLOCK, _WEIGHT))
    note("sorting", backend.xp.argsort(put(rng.integers(3, size=100)), kind="stable"))

    molecules = TileMolecules(backend, stack, _WIDTH)
    molecules.add(put(yx))
    molecules.sweep(variance, _BLOCK, likelihood, NEGLIGIBLE)
    answers["fitting molecules"] = _summary(molecules.download())
    molecules.subtract()
    note("subtracting molecules", stack)
    spots = decode_table(backend, rng.normal(flux, _TABLE_NOISE), np.full(_BITS, _TABLE_NOISE**2), likelihood)
    answers["posteriors"] = _summary(spots)
    return answers


def _planes(yx: Floats, flux: Floats) -> Floats:
    pixels = np.arange(_SIDE + 4 * _BORDER) - _BORDER
    down, across = profile(pixels - yx.T[:, :, None], _WIDTH)
    planes: Floats = np.einsum("mb,my,mx->byx", flux * _GAIN / (2 * np.pi * _WIDTH**2), down, across)
    return planes


def _likelihood(words: Bools) -> Likelihood:
    model = replace(NoiseModel.starting(np.full(_BITS, _GAIN), np.ones(_BITS), _WIDTH), density=_MOLECULES / _SIDE**2)
    prior = np.arange(1, _WORDS + 1)
    return likelihood_of(model, [Bit("", bit, "") for bit in range(_BITS)], words, prior / prior.sum())


def _summary(molecules: Molecules) -> NDArray[Any]:
    per_molecule = [molecules.yx, molecules.width, molecules.brightness, molecules.word, molecules.posteriors]
    return np.column_stack([*per_molecule, molecules.lit, molecules.light / _GAIN])
