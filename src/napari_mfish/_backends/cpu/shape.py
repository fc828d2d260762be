"""`_model.soft.shape` for the CPU. The Gaussian is separable, so its sums go along x and then along y."""

import math

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu.jit import helper, kernel
from napari_mfish._backends.cpu.vector import LANES, exp, lane_numbers, larger, load, splat, store, store_whole
from napari_mfish._backends.cpu.workspace import FIRST_X, FIRST_Y, FREE, RADIAL, SUM_FLUX, SUM_VARIANCE, Profiles
from napari_mfish._backends.layout import Array, PackedMolecules
from napari_mfish._model.constants import SHAPE_MISFIT, SPOT_REACH

f32 = np.float32

_LARGEST_POWER = 30  # for the lanes beyond a spot's reach, which would be slow denormals


@helper
def profile(centre: np.float32, width: np.float32, size: int, rows: Array) -> tuple[int, int]:
    """Fills one axis of `Profiles`, and gives the pixels that it reaches."""
    reach = f32(SPOT_REACH) * width + f32(0.5)
    start = max(math.ceil(centre - reach), 0)
    stop = min(math.floor(centre + reach) + 1, size)
    for step in range(0, stop - start, LANES):
        distance = lane_numbers(splat(0)) + (f32(start + step) - centre)
        value = exp(larger(distance * distance * (f32(-0.5) / (width * width)), -_LARGEST_POWER))
        store_whole(rows, 0, step, value)
        store_whole(rows, 1, step, value * distance)
        store_whole(rows, 2, step, value * distance * distance)
    return start, stop


@kernel
def subtract_molecules(stack: Array, molecules: PackedMolecules, profiles: Profiles) -> None:
    down, across = profiles
    state = molecules.state
    for index in range(len(state)):
        width = state[index, at.WIDTH]
        top, bottom = profile(state[index, at.Y], width, stack.shape[0], down)
        left, right = profile(state[index, at.X], width, stack.shape[1], across)
        for bit in range(0, stack.shape[2], LANES):
            height = load(molecules.bits, index, at.LIGHT, bit) / (2 * math.pi * width * width)
            for y in range(bottom - top):
                row = height * down[0, y]
                for x in range(right - left):
                    store(stack, top + y, left + x, bit, load(stack, top + y, left + x, bit) - row * across[0, x])


@helper
def measure_moments(
    stack: Array, state: Array, pixel_variance: Array, noise_scale: Array, moments: Array, profiles: Profiles
) -> None:
    down, across = profiles
    width = state[at.WIDTH]
    top, bottom = profile(state[at.Y], width, stack.shape[0], down)
    left, right = profile(state[at.X], width, stack.shape[1], across)
    for bit in range(0, stack.shape[2], LANES):
        flux = splat(0)
        first_y = splat(0)
        first_x = splat(0)
        radial = splat(0)
        for y in range(bottom - top):
            row_sum = splat(0)
            row_first = splat(0)
            row_second = splat(0)
            for x in range(right - left):
                light = load(stack, top + y, left + x, bit)
                row_sum += across[0, x] * light
                row_first += across[1, x] * light
                row_second += across[2, x] * light
            flux += down[0, y] * row_sum
            first_y += down[1, y] * row_sum
            first_x += down[0, y] * row_first
            radial += down[0, y] * row_second + down[2, y] * row_sum
        store(moments, SUM_FLUX, bit, 2 * flux)
        store(moments, FIRST_Y, bit, 2 * first_y)
        store(moments, FIRST_X, bit, 2 * first_x)
        store(moments, RADIAL, bit, 2 * radial)
        variance = load(noise_scale, bit) * load(pixel_variance, bit)
        store(moments, SUM_VARIANCE, bit, 4 * math.pi * width * width * variance)


@helper
def remove_neighbours(moments: Array, molecules: PackedMolecules, index: int, neighbours: Array) -> None:
    state = molecules.state
    bits = molecules.bits
    own_square = state[index, at.WIDTH] * state[index, at.WIDTH]
    for bit in range(0, moments.shape[1], LANES):
        flux = load(moments, SUM_FLUX, bit)
        first_y = load(moments, FIRST_Y, bit)
        first_x = load(moments, FIRST_X, bit)
        radial = load(moments, RADIAL, bit)
        variance = load(moments, SUM_VARIANCE, bit)
        free = splat(1)
        for other in neighbours:
            dy = state[other, at.Y] - state[index, at.Y]
            dx = state[other, at.X] - state[index, at.X]
            other_square = state[other, at.WIDTH] * state[other, at.WIDTH]
            own_share = own_square / (own_square + other_square)
            squared_distance = (dy * dy + dx * dx) / (own_square + other_square)
            overlap = f32(2) * own_share * math.exp(f32(-0.5) * squared_distance)
            light = overlap * load(bits, other, at.LIGHT, bit)
            flux -= light
            first_y -= own_share * dy * light
            first_x -= own_share * dx * light
            radial -= own_share * (own_square * squared_distance + f32(2) * other_square) * light
            variance += f32(SHAPE_MISFIT**2) * (f32(1) + squared_distance) * light * light
            variance += overlap * overlap * load(bits, other, at.LIGHT_VARIANCE, bit)
            free *= 1 - overlap * overlap * (other_square / own_square) * load(bits, other, at.LEVERAGE, bit)
        store(moments, SUM_FLUX, bit, flux)
        store(moments, FIRST_Y, bit, first_y)
        store(moments, FIRST_X, bit, first_x)
        store(moments, RADIAL, bit, radial)
        store(moments, SUM_VARIANCE, bit, variance)
        store(moments, FREE, bit, free)
