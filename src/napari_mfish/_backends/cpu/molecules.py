"""CPU kernels that fit overlapping molecules, each a Gaussian with a flux in every bit."""

import math

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu.jit import helper, kernel
from napari_mfish._backends.cpu.posterior import Workspace, decode_spot, remove_glow
from napari_mfish._backends.cpu.vector import (
    LANES,
    Vector,
    lane_numbers,
    lane_sum,
    larger,
    load,
    prefetch,
    root,
    smaller,
    splat,
    store,
    store_whole,
    within,
)
from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules

f32 = np.float32

# Rows of the moments array, each with one value for each bit. The first four are sums under the spot's Gaussian,
# scaled so that a matching spot gives its flux. _FREE is the share of its light that no neighbour would take up.
_FLUX, _ALONG_Y, _ALONG_X, _RADIAL, _NOISE, _FREE, MOMENT_ROWS = range(7)


@helper
def _decay(power: Vector) -> Vector:
    """exp(-power), to 1 part in 30,000 for a power of up to 8. The library's would be a call, and for one value."""
    step = power * (1 / 16)
    value = 1 / (1 + step * (1 + step * (1 / 2 + step * (1 / 6 + step * (1 / 24 + step * (1 / 120 + step / 720))))))
    value *= value
    value *= value
    value *= value
    return value * value


@helper
def _profile(centre: np.float32, width: np.float32, size: int, weights: Array) -> tuple[int, int]:
    """The pixels that a Gaussian reaches along one axis.

    From the first of them on, the rows of `weights` get its value, times the distance to the powers 0, 1 and 2.
    """
    reach = f32(at.REACH) * width + f32(0.5)
    start, stop = max(math.ceil(centre - reach), 0), min(math.floor(centre + reach) + 1, size)
    for step in range(0, stop - start, LANES):
        distance = lane_numbers(splat(0)) + (f32(start + step) - centre)
        value = _decay(smaller(distance * distance * (f32(0.5) / (width * width)), 30))
        store_whole(weights, 0, step, value)
        store_whole(weights, 1, step, value * distance)
        store_whole(weights, 2, step, value * distance * distance)
    return start, stop


@kernel
def subtract_molecules(stack: Array, molecules: Molecules, along_y: Array, along_x: Array) -> None:
    state = molecules.state
    for index in range(len(state)):
        width = state[index, at.WIDTH]
        top, bottom = _profile(state[index, at.Y], width, stack.shape[0], along_y)
        left, right = _profile(state[index, at.X], width, stack.shape[1], along_x)
        for bit in range(0, stack.shape[2], LANES):
            height = load(molecules.bits, index, at.LIGHT, bit) / (2 * math.pi * width * width)
            for y in range(bottom - top):
                row = height * along_y[0, y]
                for x in range(right - left):
                    store(stack, top + y, left + x, bit, load(stack, top + y, left + x, bit) - row * along_x[0, x])


@helper
def _measure(stack: Array, state: Array, moments: Array, along_y: Array, along_x: Array) -> None:
    top, bottom = _profile(state[at.Y], state[at.WIDTH], stack.shape[0], along_y)
    left, right = _profile(state[at.X], state[at.WIDTH], stack.shape[1], along_x)
    for bit in range(0, stack.shape[2], LANES):
        flux = first_y = first_x = radial = splat(0)
        for y in range(bottom - top):
            plain = first = second = splat(0)
            for x in range(right - left):
                light = load(stack, top + y, left + x, bit)
                plain += along_x[0, x] * light
                first += along_x[1, x] * light
                second += along_x[2, x] * light
            flux += along_y[0, y] * plain
            first_y += along_y[1, y] * plain
            first_x += along_y[0, y] * first
            radial += along_y[0, y] * second + along_y[2, y] * plain
        store(moments, _FLUX, bit, 2 * flux)
        store(moments, _ALONG_Y, bit, 2 * first_y)
        store(moments, _ALONG_X, bit, 2 * first_x)
        store(moments, _RADIAL, bit, 2 * radial)


@helper
def _fetch_next(stack: Array, state: Array, cells: Cells, cell: int, index: int) -> None:
    """Waiting for a molecule's pixels takes as long as decoding it, so they are fetched a turn ahead."""
    following = index + 1 if index + 1 < cells.starts[cell + 1] else cells.starts[min(cell + 2, len(cells.starts) - 1)]
    if following < len(state) and state[following, at.EXISTS] >= at.GONE:
        reach = f32(at.REACH) * state[following, at.WIDTH] + f32(0.5)
        y, x = state[following, at.Y], state[following, at.X]
        for row in range(max(math.ceil(y - reach), 0), min(int(y + reach) + 1, stack.shape[0])):
            for column in range(max(math.ceil(x - reach), 0), min(int(x + reach) + 1, stack.shape[1])):
                for bit in range(0, stack.shape[2], LANES):
                    prefetch(stack, row, column, bit)


@helper
def _around(cells: Cells, row: int, column: int) -> tuple[int, int]:
    """The molecules of a cell and of those on either side."""
    first, last = max(column - 1, 0), min(column + 2, cells.columns)
    return cells.starts[row * cells.columns + first], cells.starts[row * cells.columns + last]


@helper
def _list_neighbours(state: Array, index: int, cells: Cells, row: int, column: int, neighbours: Array) -> int:
    """List and count those near enough to matter. A branch for each would often be guessed wrongly."""
    y, x, own_area, count = state[index, at.Y], state[index, at.X], state[index, at.WIDTH] * state[index, at.WIDTH], 0
    for near in range(max(row - 1, 0), min(row + 2, cells.rows)):
        start, stop = _around(cells, near, column)
        for other in range(np.uint32(start), np.uint32(stop)):
            dy, dx, width = state[other, at.Y] - y, state[other, at.X] - x, state[other, at.WIDTH]
            is_near = dy * dy + dx * dx <= f32(at.FURTHEST) * (own_area + width * width)
            neighbours[count] = other
            count += is_near & (other != index) & (state[other, at.BRIGHTNESS] != 0)
    return count


@helper
def _remove_neighbours(molecules: Molecules, index: int, neighbours: Array, moments: Array) -> None:
    """Take their light out of a molecule's moments, and add what is unsure about it to the noise."""
    state, bits = molecules.state, molecules.bits
    own_area = state[index, at.WIDTH] * state[index, at.WIDTH]
    for bit in range(0, moments.shape[1], LANES):
        flux = first_y = first_x = radial = noise = splat(0)
        free = splat(1)
        for other in neighbours:
            dy, dx = state[other, at.Y] - state[index, at.Y], state[other, at.X] - state[index, at.X]
            other_area = state[other, at.WIDTH] * state[other, at.WIDTH]
            distance, pull = (dy * dy + dx * dx) / (own_area + other_area), own_area / (own_area + other_area)
            overlap = f32(2) * pull * _decay(splat(f32(0.5) * distance))
            light = overlap * load(bits, other, at.LIGHT, bit)
            flux += light
            first_y += pull * dy * light
            first_x += pull * dx * light
            radial += pull * (own_area * distance + f32(2) * other_area) * light
            noise += f32(at.MISFIT**2) * (f32(1) + distance) * light * light
            noise += overlap * overlap * load(bits, other, at.DOUBT, bit)
            free *= 1 - overlap * overlap * (other_area / own_area) * load(bits, other, at.SLACK, bit)
        store(moments, _FLUX, bit, load(moments, _FLUX, bit) - flux)
        store(moments, _ALONG_Y, bit, load(moments, _ALONG_Y, bit) - first_y)
        store(moments, _ALONG_X, bit, load(moments, _ALONG_X, bit) - first_x)
        store(moments, _RADIAL, bit, load(moments, _RADIAL, bit) - radial)
        store(moments, _NOISE, bit, load(moments, _NOISE, bit) + noise)
        store(moments, _FREE, bit, free)


@helper
def _has_twin(molecules: Molecules, index: int, cells: Cells, row: int, column: int) -> bool:
    state, words = molecules.state, molecules.words
    for near in range(max(row - 1, 0), min(row + 2, cells.rows)):
        start, stop = _around(cells, near, column)
        for other in range(start, stop):
            if words[other, 0] == words[index, 0] and other != index and state[other, at.BRIGHTNESS] > 0:
                dy, dx = state[other, at.Y] - state[index, at.Y], state[other, at.X] - state[index, at.X]
                if dy * dy + dx * dx < (f32(at.TWIN) * state[other, at.WIDTH]) ** 2:
                    return True
    return False


@helper
def _read_bits(moments: Array, width: np.float32, model: Likelihood, bits: Array, scratch: Array) -> None:
    for bit in range(0, bits.shape[1], LANES):
        # A neighbour that shares the bit has taken up part of this molecule's light, which is given back here.
        free, light = larger(load(moments, _FREE, bit), 0.1), load(bits, at.LIGHT, bit)
        gain = load(model.per_bit, at.GAIN, bit)
        store(bits, at.VALUE, bit, (light + (load(moments, _FLUX, bit) - light) / free) / gain)
        store(bits, at.VARIANCE, bit, load(moments, _NOISE, bit) / (free * gain * gain))
    level, limit = remove_glow(bits, model, scratch), 3 * width
    for bit in range(0, bits.shape[1], LANES):
        glow = level * load(model.per_bit, at.GLOW, bit) * load(model.per_bit, at.GAIN, bit)
        flux, noise = load(moments, _FLUX, bit) - glow, load(moments, _NOISE, bit) + at.GLOW_MISFIT**2 * glow * glow
        store(moments, _FLUX, bit, flux)
        store(moments, _NOISE, bit, noise)
        store(moments, _RADIAL, bit, load(moments, _RADIAL, bit) - width * width * glow)
        scale = 2 / larger(flux, root(noise))
        store(bits, at.OFFSET_Y, bit, smaller(larger(scale * load(moments, _ALONG_Y, bit), -limit), limit))
        store(bits, at.OFFSET_X, bit, smaller(larger(scale * load(moments, _ALONG_X, bit), -limit), limit))


@helper
def _take_light(moments: Array, state: Array, bits: Array, model: Likelihood) -> None:
    """Set the molecule's light in each bit, and its width, to their posterior means."""
    shared, width = model.shared, state[at.WIDTH]
    growth = pull = splat(0)
    for bit in range(0, bits.shape[1], LANES):
        lit = load(bits, at.LIT, bit) * within(bits.shape[1] - bit)
        expected, flux = state[at.BRIGHTNESS] * load(model.per_bit, at.GAIN, bit), larger(load(moments, _FLUX, bit), 0)
        noise = load(moments, _NOISE, bit) + at.MISFIT**2 * flux * flux
        leeway = shared[at.BIT_SPREAD] * shared[at.BIT_SPREAD] * expected * larger(expected, flux)
        slack = leeway / (leeway + noise)
        light = expected + slack * (flux - expected)
        store(bits, at.LIGHT, bit, lit * light)
        store(bits, at.SLACK, bit, lit * slack)
        store(bits, at.DOUBT, bit, lit * larger(1 - lit, 0) * light * light)
        dy, dx = load(bits, at.OFFSET_Y, bit), load(bits, at.OFFSET_X, bit)
        excess = (load(moments, _RADIAL, bit) - 0.25 * flux * (dy * dy + dx * dx)) / (width * width) - flux
        growth += lit * flux * excess / noise
        pull += lit * flux * flux / noise
    typical, prior = shared[at.TYPICAL_WIDTH], f32(1) / (shared[at.WIDTH_SPREAD] * shared[at.WIDTH_SPREAD])
    step = (lane_sum(growth) + prior * math.log(typical / width)) / (lane_sum(pull) + prior)
    width *= f32(1) + min(max(step, f32(-0.25)), f32(0.25))
    state[at.WIDTH] = min(max(width, f32(at.NARROWEST) * typical), f32(at.WIDEST) * typical)


@kernel
def sweep(
    stack: Array,
    variance: Array,
    block: int,
    molecules: Molecules,
    cells: Cells,
    model: Likelihood,
    moments: Array,
    along_y: Array,
    along_x: Array,
    neighbours: Array,
    space: Workspace,
) -> None:
    # Rows 0, 2, 1, 4, 3 and so on give what four passes over the chequerboard give, and stay in the cache.
    for turn in range(cells.rows + 1):
        row = turn + 1 if turn % 2 else max(turn - 1, 0)
        for first in range(2 if row < cells.rows else 0):
            for column in range(first, cells.columns, 2):
                cell = row * cells.columns + column
                for index in range(cells.starts[cell], cells.starts[cell + 1]):
                    state, bits = molecules.state[index], molecules.bits[index]
                    if state[at.EXISTS] < at.GONE:
                        continue
                    _measure(stack, state, moments, along_y, along_x)
                    _fetch_next(stack, molecules.state, cells, cell, index)
                    down, across = int(state[at.Y] + f32(0.5)) // block, int(state[at.X] + f32(0.5)) // block
                    area = 4 * math.pi * state[at.WIDTH] * state[at.WIDTH]
                    for bit in range(0, bits.shape[1], LANES):
                        scale = area * load(model.per_bit, at.NOISE_SCALE, bit)
                        store(moments, _NOISE, bit, scale * load(variance, down, across, bit))
                    is_new = state[at.BRIGHTNESS] == 0
                    count = _list_neighbours(molecules.state, index, cells, row, column, neighbours)
                    _remove_neighbours(molecules, index, neighbours[:count], moments)
                    _read_bits(moments, state[at.WIDTH], model, bits, space.scratch)
                    dy, dx = decode_spot(bits, state, molecules.words[index], model, space)
                    if state[at.EXISTS] < at.GONE:
                        state[at.BRIGHTNESS] = 0  # so that it is no one's neighbour
                        continue
                    _take_light(moments, state, bits, model)
                    state[at.Y] = min(max(state[at.Y] + dy, 0), stack.shape[0] - 1)
                    state[at.X] = min(max(state[at.X] + dx, 0), stack.shape[1] - 1)
                    if is_new and _has_twin(molecules, index, cells, row, column):
                        for entry in range(at.EXISTS, at.STATE_COLUMNS):
                            state[entry] = 0
