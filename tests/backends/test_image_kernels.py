"""The CPU's image kernels against plain NumPy in float64, and CUDA's against the CPU's."""

import numpy as np
import pytest
from scipy import ndimage

from napari_mfish._backends import layout as at
from napari_mfish._backends.cuda import backend as cuda
from napari_mfish._core.nodes import node_positions, on_grid

from .inputs import answers, molecules_in_cells

# Rows and columns of blocks, their side, and bits. A CPU vector holds sixteen values, and a filter takes four at once.
SHAPES = [
    (1, 1, 1, 1), (1, 1, 2, 3), (1, 9, 2, 1), (7, 1, 3, 8), (5, 6, 3, 16), (4, 5, 4, 11), (2, 3, 5, 83),
    (2, 21, 3, 1), (2, 16, 4, 1), (3, 13, 5, 1), (2, 23, 3, 17),
]  # fmt: skip


def noise(rng, rows, columns, block, bits):
    return rng.normal(0, 10, (rows * block, columns * block, bits))


def resample(rng, rows, columns, block, bits):
    """Some bits only shift, so that whole vectors are consecutive, and the others bend."""
    height, width = rows * block, columns * block
    nodes = node_positions((height + 1, width + 1))
    bends = rng.uniform(-2, 2, (bits, *nodes.shape)) * rng.choice([0, 0.1, 1], (bits, 1, 1, 1))
    sources = (nodes + bends + rng.uniform(4, 6, (bits, 1, 1, 2))).astype(np.float32)
    planes = rng.normal(0, 1, (bits, *(nodes[-1, -1].astype(int) + 12)))
    places = np.array([on_grid(own.astype(float), np.arange(height), np.arange(width)) for own in sources])
    pixels = np.floor(places).astype(int)[..., None] + np.arange(-1, 3)
    gaps = np.abs(pixels - places[..., None])
    taps = np.where(gaps < 1, 1.5 * gaps**3 - 2.5 * gaps**2 + 1, -0.5 * gaps**3 + 2.5 * gaps**2 - 4 * gaps + 2)
    around = planes[np.arange(bits).reshape(-1, 1, 1, 1, 1), pixels[..., 0, :, None], pixels[..., 1, None, :]]
    return (planes, sources, height, width), np.einsum("byxi,byxj,byxij->yxb", *np.moveaxis(taps, 3, 0), around)


def blur(rng, *shape):
    stack, half = noise(rng, *shape), rng.random(shape[2])
    taps = np.concatenate([half[:0:-1], half])
    return (stack, taps), ndimage.correlate(stack, np.outer(taps, taps)[:, :, None], mode="nearest")


def bin_pixels(rng, rows, columns, block, bits):
    stack = noise(rng, rows, columns, block, bits)
    return (stack, block), stack.reshape(rows, block, columns, block, bits).mean(axis=(1, 3))


def subtract_binned(rng, rows, columns, block, bits):
    stack, binned = noise(rng, rows, columns, block, bits), noise(rng, rows, columns, 1, bits)
    surface = ndimage.zoom(binned, (block, block, 1), order=1, mode="nearest", grid_mode=True)
    return (stack, binned, block), stack - surface


def score(rng, rows, columns, block, bits):
    (stack, taps), blurred = blur(rng, rows, columns, block, bits)
    weights, lit = rng.random((rows, columns, bits)), min(block, bits, 4)
    ranked = -np.sort(-blurred * weights.repeat(block, 0).repeat(block, 1))
    return (stack, taps, weights, block, lit), ranked[..., min(lit - 1, 1) : lit].mean(axis=2)


def subtract_molecules(rng, *shape):
    stack = noise(rng, *shape)
    molecules, cells = molecules_in_cells(rng, stack.shape, stack[..., 0].size // 12, cell_size=5)
    molecules.state[:, at.WIDTH] = rng.uniform(0.6, 4, len(molecules.state))  # some reach beyond a cell, and a vector
    molecules.bits[:, at.LIGHT] = rng.uniform(0, 1000, molecules.bits[:, at.LIGHT].shape)
    widths = molecules.state[:, [at.WIDTH]]
    gaps = (np.arange(side) - molecules.state[:, [axis]] for side, axis in zip(stack.shape, (at.Y, at.X), strict=False))
    profiles = (np.exp(-0.5 * (gap / widths) ** 2) * (abs(gap) <= at.REACH * widths + 0.5) for gap in gaps)
    light = np.einsum("mb,my,mx->yxb", molecules.bits[:, at.LIGHT] / (2 * np.pi * widths**2), *profiles)
    return (stack, molecules, cells), stack - light


CASES = [resample, blur, bin_pixels, subtract_binned, score, subtract_molecules]
every_kernel = pytest.mark.parametrize("case", CASES)


def stack_from(backend, case, arguments):
    result, changed = answers(backend, case.__name__, *arguments)
    return changed[0] if result is None else result


@every_kernel
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_cpu_agrees_with_numpy(cpu, case, shape):
    arguments, expected = case(np.random.default_rng(shape), *shape)
    np.testing.assert_allclose(stack_from(cpu, case, arguments), expected, rtol=1e-4, atol=1e-3)


@every_kernel
def test_cuda_agrees_with_the_cpu(gpu, cpu, case):
    for shape in SHAPES:
        arguments, _ = case(np.random.default_rng(shape), *shape)
        found, expected = (stack_from(backend, case, arguments) for backend in (gpu, cpu))
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3, err_msg=str(shape))


@every_kernel
def test_a_stack_with_more_values_than_threads_is_done_whole(gpu, case, monkeypatch):
    monkeypatch.setattr(cuda, "_MOST_IMAGE_BLOCKS", 1)
    arguments, expected = case(np.random.default_rng(0), 10, 11, 2, 5)
    np.testing.assert_allclose(stack_from(gpu, case, arguments), expected, rtol=1e-4, atol=1e-3)


def test_an_array_of_another_layout_is_refused(gpu):
    stack = gpu.upload(np.ones((4, 4, 2), np.float32))
    for other in stack[:, ::2], stack.astype(np.float64):
        with pytest.raises(TypeError, match="bin_pixels was given an array that is not C-contiguous float32"):
            gpu.bin_pixels(other, 2)
