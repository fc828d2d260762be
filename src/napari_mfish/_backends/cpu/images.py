"""CPU kernels over whole stacks. A flat stack is (y, x * bits), and `values` is a stack along one axis."""

import math

import numpy as np

from napari_mfish._backends.cpu.jit import helper, kernel
from napari_mfish._backends.cpu.vector import (
    LANES,
    Vector,
    lane_numbers,
    larger,
    load,
    load_whole,
    prefetch,
    smaller,
    splat,
    store,
    store_whole,
    transpose,
)
from napari_mfish._backends.layout import NODE_STEP, Array

assert NODE_STEP == LANES, "resampling reads one vector from each node to the next"

f32 = np.float32
Four = tuple[Vector, Vector, Vector, Vector]
_AHEAD = 1024  # values; the processor's own prefetching does not keep up with these loops


@helper
def _clamp(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


@helper
def _cubic(samples: Four, share: Vector) -> Vector:
    """Catmull-Rom interpolation between the middle two of four samples, of vectors or of numbers."""
    before, first, second, after = samples
    third_order = f32(3) * (first - second) + after - before
    second_order = f32(2) * before - f32(5) * first + f32(4) * second - after
    return first + f32(0.5) * share * (second - before + share * (second_order + share * third_order))


@helper
def _along_run(plane: Array, y: int, x: int, across: Vector) -> Vector:
    samples = (
        load_whole(plane, y, x - 1),
        load_whole(plane, y, x),
        load_whole(plane, y, x + 1),
        load_whole(plane, y, x + 2),
    )
    return _cubic(samples, across)


@helper
def _along_row(plane: Array, y: int, x: int, across: np.float32) -> Vector:
    return _cubic((plane[y, x - 1], plane[y, x], plane[y, x + 1], plane[y, x + 2]), across)


@helper
def _read_pixel(plane: Array, y: np.float32, x: np.float32) -> Vector:
    top = min(max(int(y), 1), plane.shape[0] - 3)
    left = min(max(int(x), 1), plane.shape[1] - 3)
    across = x - f32(left)
    rows = (
        _along_row(plane, top - 1, left, across),
        _along_row(plane, top, left, across),
        _along_row(plane, top + 1, left, across),
        _along_row(plane, top + 2, left, across),
    )
    return _cubic(rows, y - f32(top))


@helper
def _read_run(plane: Array, sources: Array, y: int, column: int, out: Array) -> None:
    """The pixels of row `y` from one node to the next. They are one vector where their sources are consecutive."""
    row = y // NODE_STEP
    share = f32(y % NODE_STEP / NODE_STEP)
    first_y = _blend(sources[row, column, 0], sources[row + 1, column, 0], share)
    first_x = _blend(sources[row, column, 1], sources[row + 1, column, 1], share)
    step_y = (_blend(sources[row, column + 1, 0], sources[row + 1, column + 1, 0], share) - first_y) / f32(NODE_STEP)
    step_x = (_blend(sources[row, column + 1, 1], sources[row + 1, column + 1, 1], share) - first_x) / f32(NODE_STEP)
    top = int(first_y)
    left = int(first_x)
    last = LANES - 1
    consecutive = int(first_y + f32(last) * step_y) == top and int(first_x + f32(last) * step_x) == left + last
    if not (consecutive and 1 <= top < plane.shape[0] - 2 and 1 <= left < plane.shape[1] - 2 - last):
        for lane in range(LANES):
            out[lane] = _read_pixel(plane, first_y + f32(lane) * step_y, first_x + f32(lane) * step_x)
        return
    lanes = lane_numbers(splat(0))
    across = (first_x - f32(left)) + lanes * (step_x - f32(1))
    rows = (
        _along_run(plane, top - 1, left, across),
        _along_run(plane, top, left, across),
        _along_run(plane, top + 1, left, across),
        _along_run(plane, top + 2, left, across),
    )
    prefetch(plane, top + 3, left)
    store_whole(out, 0, _cubic(rows, (first_y - f32(top)) + lanes * step_y))


@kernel
def resample(planes: Array, sources: Array, out: Array, square: Array) -> None:
    height, width, bits = out.shape
    for y in range(height):
        for first in range(0, bits, LANES):
            for x in range(0, width, LANES):
                for bit in range(first, min(first + LANES, bits)):
                    _read_run(planes[bit], sources[bit], y, x // NODE_STEP, square[bit - first])
                transpose(square)
                for place in range(min(LANES, width - x)):
                    prefetch(out, y, x + place + 2 * LANES, first)
                    store(out, y, x + place, first, load_whole(square, place, 0))


@helper
def _add_pairs(sums: Four, weight: np.float32, values: Array, before: int, after: int) -> Four:
    """Four vectors at once, or a loop over a few taps would cost more than its arithmetic."""
    return (
        sums[0] + weight * (load_whole(values, before) + load_whole(values, after)),
        sums[1] + weight * (load_whole(values, before + LANES) + load_whole(values, after + LANES)),
        sums[2] + weight * (load_whole(values, before + 2 * LANES) + load_whole(values, after + 2 * LANES)),
        sums[3] + weight * (load_whole(values, before + 3 * LANES) + load_whole(values, after + 3 * LANES)),
    )


@helper
def _filter(values: Array, starts: Array, taps: Array, out: Array) -> None:
    """The weighted sum of the runs of `values` that begin at `starts`."""
    radius, length = len(taps) // 2, len(out)
    if length < 4 * LANES:
        for i in range(length):
            out[i] = 0
            for tap in range(len(taps)):
                out[i] += taps[tap] * values[starts[tap] + i]
        return
    for unclamped in range(0, length, 4 * LANES):
        i, zero = min(unclamped, length - 4 * LANES), splat(0)
        middle = starts[radius] + i
        sums = _add_pairs((zero, zero, zero, zero), np.float32(0.5) * taps[radius], values, middle, middle)
        for tap in range(radius):
            sums = _add_pairs(sums, taps[tap], values, starts[tap] + i, starts[2 * radius - tap] + i)
        for part in range(4):
            prefetch(values, starts[2 * radius] + i + _AHEAD + part * LANES)
        store_whole(out, i, sums[0])
        store_whole(out, i + LANES, sums[1])
        store_whole(out, i + 2 * LANES, sums[2])
        store_whole(out, i + 3 * LANES, sums[3])


@helper
def _blur_row(values: Array, y: int, bits: int, taps: Array, out: Array, line: Array, starts: Array) -> None:
    radius, length = len(taps) // 2, len(out)
    pad = radius * bits
    for tap in range(len(taps)):
        starts[tap] = _clamp(y + tap - radius, len(values) // length) * length
    _filter(values, starts, taps, line[pad : pad + length])
    for i in range(pad):
        line[pad - 1 - i] = line[pad - 1 - i + bits]
        line[pad + length + i] = line[pad + length + i - bits]
    for tap in range(len(taps)):
        starts[tap] = tap * bits
    _filter(line, starts, taps, out)


@kernel
def blur(values: Array, bits: int, taps: Array, out: Array, line: Array, starts: Array) -> None:
    for y in range(len(out)):
        _blur_row(values, y, bits, taps, out[y], line, starts)


@kernel
def bin_pixels(flat: Array, block: int, binned: Array, line: Array) -> None:
    """Whole rows are summed first, so that memory is read in order."""
    rows, columns, bits = binned.shape
    for row in range(rows):
        for i in range(0, flat.shape[1], LANES):
            store_whole(line, i, splat(0))
        for y in range(row * block, (row + 1) * block):
            for i in range(0, flat.shape[1], LANES):
                prefetch(flat, y, i + _AHEAD)
                store_whole(line, i, load_whole(line, i) + load(flat, y, i))
        for column in range(columns):
            for bit in range(0, bits, LANES):
                total = splat(0)
                for x in range(column * block, (column + 1) * block):
                    total += load_whole(line, x * bits + bit)
                store(binned, row, column, bit, total / block**2)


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
def subtract_binned(flat: Array, binned: Array, block: int, wide: Array, between: Array, shares: Array) -> None:
    """`wide` holds the two rows of blocks around y, at full width, by the parity of their number."""
    rows, columns, bits = binned.shape
    for x in range(columns * block):
        between[x, 0], between[x, 1], shares[x] = _between(x, block, columns)
    widened = 0
    for y in range(len(flat)):
        top, bottom, down = _between(y, block, rows)
        while widened <= bottom:
            for x in range(columns * block):
                left, right, across = between[x, 0], between[x, 1], shares[x]
                for bit in range(0, bits, LANES):
                    blended = _blend(load(binned, widened, left, bit), load(binned, widened, right, bit), across)
                    store_whole(wide, widened % 2, x * bits + bit, blended)
            widened += 1
        for i in range(0, flat.shape[1], LANES):
            prefetch(flat, y, i + _AHEAD)
            surface = _blend(load_whole(wide, top % 2, i), load_whole(wide, bottom % 2, i), down)
            store(flat, y, i, load(flat, y, i) - surface)


@kernel
def score(
    values: Array,
    taps: Array,
    weights: Array,
    block: int,
    lit: int,
    under: Array,
    out: Array,
    blurred: Array,
    line: Array,
    starts: Array,
    square: Array,
) -> None:
    """A row at a time, to stay in the cache. `under` holds each column's block."""
    (height, width), bits = out.shape, weights.shape[2]
    for y in range(height):
        _blur_row(values, y, bits, taps, blurred[: width * bits], line, starts)
        row_weights = weights[y // block]
        for x in range(0, width, LANES):
            first = second = third = fourth = splat(-1e30)
            for bit in range(0, bits, LANES):
                for place in range(x, min(x + LANES, width)):
                    pixel = load_whole(blurred, place * bits + bit)
                    store_whole(square, place - x, 0, pixel * load(row_weights, under[place], bit))
                transpose(square)
                for row in range(min(LANES, bits - bit)):
                    new = load_whole(square, row, 0)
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
