"""CPU kernels over whole stacks. Inner loops run along rows of pixels and bits together, so that they vectorise."""

import math

import numpy as np

from napari_mfish._backends.cpu_jit import helper, kernel
from napari_mfish._backends.layout import Array

f32 = np.float32


@helper
def _cubic(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Catmull-Rom weights of the four pixels around a fraction."""
    half = f32(0.5) * t
    before = half * ((f32(2) - t) * t - f32(1))
    after = half * ((f32(4) - f32(3) * t) * t + f32(1))
    last = half * (t - f32(1)) * t
    return before, f32(1) - before - after - last, after, last


@helper
def _clamp(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


@kernel
def resample(
    plane: Array, rows: Array, columns: Array, stack: Array, bit: int, line: Array, weights: Array, sources: Array
) -> None:
    height, width = plane.shape
    for x in range(len(columns)):
        left = math.floor(columns[x])
        weights[x, 0], weights[x, 1], weights[x, 2], weights[x, 3] = _cubic(columns[x] - f32(left))
        for tap in range(4):
            sources[x, tap] = _clamp(left - 1 + tap, width)
    for y in range(len(rows)):
        top = math.floor(rows[y])
        w0, w1, w2, w3 = _cubic(rows[y] - f32(top))
        r0, r1 = plane[_clamp(top - 1, height)], plane[_clamp(top, height)]
        r2, r3 = plane[_clamp(top + 1, height)], plane[_clamp(top + 2, height)]
        for x in range(width):
            line[x] = w0 * r0[x] + w1 * r1[x] + w2 * r2[x] + w3 * r3[x]
        for x in range(len(columns)):
            total = f32(0)
            for tap in range(4):
                total += weights[x, tap] * line[sources[x, tap]]
            stack[y, x, bit] = total


@helper
def _scale(out: Array, weight: np.float32, row: Array) -> None:
    for i in range(len(out)):
        out[i] = weight * row[i]


@helper
def _add_pair(out: Array, weight: np.float32, first: Array, second: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * (first[i] + second[i])


@kernel
def blur(flat: Array, bits: int, taps: Array, out: Array, line: Array) -> None:
    height, length = flat.shape
    radius = len(taps) // 2
    pad = radius * bits
    middle = line[pad : pad + length]
    for y in range(height):
        _scale(middle, taps[radius], flat[y])
        for step in range(1, radius + 1):
            _add_pair(middle, taps[radius + step], flat[_clamp(y - step, height)], flat[_clamp(y + step, height)])
        for step in range(radius):
            for bit in range(bits):
                line[step * bits + bit] = middle[bit]
                line[pad + length + step * bits + bit] = middle[length - bits + bit]
        _scale(out[y], taps[radius], middle)
        for step in range(1, radius + 1):
            _add_pair(out[y], taps[radius + step], line[pad - step * bits :], line[pad + step * bits :])


@kernel
def coarsen(flat: Array, block: int, coarse: Array, line: Array) -> None:
    rows, columns, bits = coarse.shape
    share = f32(1 / block**2)
    for row in range(rows):
        _scale(line, share, flat[row * block])
        for step in range(1, block):
            pixels = flat[row * block + step]
            for i in range(len(line)):
                line[i] += share * pixels[i]
        for column in range(columns):
            out = coarse[row, column]
            for step in range(block):
                pixel = line[(column * block + step) * bits :]
                for bit in range(bits):
                    out[bit] += pixel[bit]


@helper
def _between(pixel: int, block: int, blocks: int) -> tuple[int, int, np.float32]:
    """The blocks on either side of a pixel, and the second one's weight."""
    place = (pixel + 0.5) / block - 0.5
    first = math.floor(place)
    return _clamp(first, blocks), _clamp(first + 1, blocks), f32(place - first)


@kernel
def subtract_coarse(flat: Array, coarse: Array, block: int, wide: Array) -> None:
    rows, columns, bits = coarse.shape
    for x in range(columns * block):
        left, right, share = _between(x, block, columns)
        for row in range(rows):
            out, first, second = wide[row, x * bits :], coarse[row, left], coarse[row, right]
            for bit in range(bits):
                out[bit] = first[bit] + share * (second[bit] - first[bit])
    for y in range(len(flat)):
        top, bottom, share = _between(y, block, rows)
        out, first, second = flat[y], wide[top], wide[bottom]
        for i in range(len(out)):
            out[i] -= first[i] + share * (second[i] - first[i])


@kernel
def score(stack: Array, weights: Array, block: int, lit: int, out: Array, wide: Array, top: Array) -> None:
    height, width, bits = stack.shape
    first, second, third, fourth, value = top[0], top[1], top[2], top[3], top[4]
    for y in range(height):
        if y % block == 0:
            for x in range(width):
                weight = weights[y // block, x // block]
                for bit in range(bits):
                    wide[bit, x] = weight[bit]
        for x in range(width):
            first[x] = second[x] = third[x] = fourth[x] = f32(-1e30)
        for bit in range(bits):
            for x in range(width):
                value[x] = stack[y, x, bit]
            weight = wide[bit]
            for x in range(width):
                new = value[x] * weight[x]
                fourth[x] = max(fourth[x], min(third[x], new))
                third[x] = max(third[x], min(second[x], new))
                second[x] = max(second[x], min(first[x], new))
                first[x] = max(first[x], new)
        _scale(out[y], f32(1 / max(lit - 1, 1)), first if lit == 1 else second)
        for rank in range(2, lit):
            for x in range(width):
                out[y, x] += top[rank, x] / f32(lit - 1)
