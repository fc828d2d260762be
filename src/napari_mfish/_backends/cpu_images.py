"""CPU kernels over whole stacks. A flat stack is (y, x * bits)."""

import math

import numpy as np

from napari_mfish._backends.cpu_jit import helper, kernel
from napari_mfish._backends.cpu_vector import LANES, Vector, gather, larger, load, smaller, splat, store
from napari_mfish._backends.layout import Array


@helper
def _clamp(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


@kernel
def resample(
    planes: Array,
    rows: Array,
    row_taps: Array,
    columns: Array,
    runs: Array,
    column_taps: Array,
    out: Array,
    lines: Array,
) -> None:
    """`columns` is padded to whole vectors, and `runs` says of each whether its columns are consecutive."""
    height, width, bits = out.shape
    tall = lines[0]
    for y in range(height):
        for bit in range(bits):
            for x in range(0, planes.shape[2], LANES):
                total = splat(0)
                for tap in range(4):
                    total += row_taps[bit, tap, y] * load(planes, bit, rows[bit, y] + tap, x)
                store(tall, x, total)
            for x in range(0, width, LANES):
                total, first = splat(0), columns[bit, x]
                in_a_run = runs[bit, x // LANES]
                for tap in range(4):
                    pixels = load(tall, first + tap) if in_a_run else gather(tall[tap:], columns, bit, x)
                    total += load(column_taps, bit, tap, x) * pixels
                store(lines, 1, x, total)
            for x in range(width):
                out[y, x, bit] = lines[1, x]


@helper
def _scale(out: Array, weight: np.float32, values: Array) -> None:
    for i in range(len(out)):
        out[i] = weight * values[i]


@helper
def _add_pair(out: Array, weight: np.float32, before: Array, after: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * (before[i] + after[i])


@helper
def _blur_row(flat: Array, y: int, bits: int, taps: Array, out: Array, line: Array) -> None:
    height, length = flat.shape
    radius = len(taps) // 2
    pad = radius * bits
    middle = line[pad : pad + length]
    _scale(middle, taps[radius], flat[y])
    for step in range(1, radius + 1):
        _add_pair(middle, taps[radius + step], flat[max(y - step, 0)], flat[min(y + step, height - 1)])
    for i in range(pad):
        line[pad - 1 - i] = line[pad - 1 - i + bits]
        line[pad + length + i] = line[pad + length + i - bits]
    _scale(out, taps[radius], middle)
    for step in range(1, radius + 1):
        _add_pair(out, taps[radius + step], line[pad - step * bits :], line[pad + step * bits :])


@kernel
def blur(flat: Array, bits: int, taps: Array, out: Array, line: Array) -> None:
    for y in range(len(flat)):
        _blur_row(flat, y, bits, taps, out[y], line)


@kernel
def coarsen(stack: Array, block: int, coarse: Array) -> None:
    rows, columns, bits = coarse.shape
    for row in range(rows):
        for column in range(columns):
            for bit in range(0, bits, LANES):
                total = splat(0)
                for y in range(row * block, (row + 1) * block):
                    for x in range(column * block, (column + 1) * block):
                        total += load(stack, y, x, bit)
                store(coarse, row, column, bit, total / block**2)


@helper
def _between(pixel: int, block: int, blocks: int) -> tuple[int, int, np.float32]:
    """The blocks on either side of a pixel, and the second one's weight."""
    place = (pixel + 0.5) / block - 0.5
    first = math.floor(place)
    return _clamp(first, blocks), _clamp(first + 1, blocks), np.float32(place - first)


@helper
def _blend(first: Vector, second: Vector, share: np.float32) -> Vector:
    return first + share * (second - first)


@kernel
def subtract_coarse(flat: Array, coarse: Array, block: int, wide: Array) -> None:
    """`wide` holds the two rows of blocks around y, at full width, by the parity of their number."""
    rows, columns, bits = coarse.shape
    widened = 0
    for y in range(len(flat)):
        top, bottom, down = _between(y, block, rows)
        while widened <= bottom:
            for x in range(columns * block):
                left, right, across = _between(x, block, columns)
                for bit in range(0, bits, LANES):
                    blended = _blend(load(coarse, widened, left, bit), load(coarse, widened, right, bit), across)
                    store(wide, widened % 2, x * bits + bit, blended)
            widened += 1
        for i in range(0, flat.shape[1], LANES):
            store(flat, y, i, load(flat, y, i) - _blend(load(wide, top % 2, i), load(wide, bottom % 2, i), down))


@kernel
def score(
    flat: Array, taps: Array, weights: Array, block: int, lit: int, out: Array, row: Array, line: Array, starts: Array
) -> None:
    """A row at a time, to stay in the cache. `starts` holds where each pixel begins in it, in whole vectors."""
    (height, width), bits = out.shape, weights.shape[2]
    for y in range(height):
        _blur_row(flat, y, bits, taps, row, line)
        for column in range(width // block):
            for x in range(column * block, (column + 1) * block):
                for bit in range(0, bits, LANES):
                    store(line, x * bits + bit, load(row, x * bits + bit) * load(weights, y // block, column, bit))
        for x in range(0, width, LANES):
            first = second = third = fourth = splat(-1e30)
            for bit in range(bits):
                new = gather(line[bit:], starts, x)
                fourth = larger(fourth, smaller(third, new))
                third = larger(third, smaller(second, new))
                second = larger(second, smaller(first, new))
                first = larger(first, new)
            total = first if lit == 1 else second
            if lit > 2:
                total += third
            if lit > 3:
                total += fourth
            store(out, y, x, total / max(lit - 1, 1))
