"""CPU kernels that fit overlapping molecules, each a Gaussian with a flux in every bit."""

import math

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu_jit import helper, kernel
from napari_mfish._backends.cpu_posterior import decode_spot, remove_glow
from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules

f32 = np.float32

# Rows of the moments array, each with one value for each bit. The first four are sums under the spot's Gaussian,
# scaled so that a matching spot gives its flux.
_FLUX, _ALONG_Y, _ALONG_X, _RADIAL, _NOISE, _FREE = range(6)
MOMENT_ROWS = 6


@helper
def _span(centre: np.float32, width: np.float32, size: int) -> tuple[int, int]:
    reach = f32(at.REACH) * width + f32(0.5)
    return max(math.ceil(centre - reach), 0), min(math.floor(centre + reach) + 1, size)


@helper
def _gaussian(distance: np.float32, width: np.float32) -> np.float32:
    return f32(math.exp(f32(-0.5) * distance * distance / (width * width)))


@kernel
def subtract_molecules(flat: Array, molecules: Molecules, line: Array) -> None:
    bits = molecules.bits.shape[2]
    for index in range(len(molecules.state)):
        state, light = molecules.state[index], molecules.bits[index, at.LIGHT]
        width = state[at.WIDTH]
        top, bottom = _span(state[at.Y], width, len(flat))
        left, right = _span(state[at.X], width, flat.shape[1] // bits)
        for x in range(left, right):
            weight = _gaussian(f32(x) - state[at.X], width) / (f32(2 * math.pi) * width * width)
            pixel = line[(x - left) * bits :]
            for bit in range(bits):
                pixel[bit] = weight * light[bit]
        for y in range(top, bottom):
            weight, row = _gaussian(f32(y) - state[at.Y], width), flat[y, left * bits : right * bits]
            for i in range(len(row)):
                row[i] -= weight * line[i]


@helper
def _measure(flat: Array, state: Array, moments: Array, lines: Array) -> None:
    bits, width = moments.shape[1], state[at.WIDTH]
    top, bottom = _span(state[at.Y], width, len(flat))
    left, right = _span(state[at.X], width, flat.shape[1] // bits)
    plain, first, second = lines[0], lines[1], lines[2]
    for i in range((right - left) * bits):
        plain[i] = first[i] = second[i] = 0
    for y in range(top, bottom):
        dy = f32(y) - state[at.Y]
        weight, row = _gaussian(dy, width), flat[y, left * bits : right * bits]
        for i in range(len(row)):
            light = weight * row[i]
            plain[i] += light
            first[i] += dy * light
            second[i] += dy * dy * light
    for bit in range(bits):
        moments[_FLUX, bit] = moments[_ALONG_Y, bit] = moments[_ALONG_X, bit] = moments[_RADIAL, bit] = 0
    for x in range(left, right):
        dx = f32(x) - state[at.X]
        weight, start = f32(2) * _gaussian(dx, width), (x - left) * bits
        plain, first, second = lines[0, start:], lines[1, start:], lines[2, start:]
        for bit in range(bits):
            moments[_FLUX, bit] += weight * plain[bit]
            moments[_ALONG_Y, bit] += weight * first[bit]
            moments[_ALONG_X, bit] += weight * dx * plain[bit]
            moments[_RADIAL, bit] += weight * (second[bit] + dx * dx * plain[bit])


@helper
def _remove_neighbour(state: Array, other: Array, other_bits: Array, moments: Array) -> None:
    """Take a neighbour's light out of the moments, and add what is unsure about it to the noise."""
    dy, dx = other[at.Y] - state[at.Y], other[at.X] - state[at.X]
    own_area, other_area = state[at.WIDTH] * state[at.WIDTH], other[at.WIDTH] * other[at.WIDTH]
    distance = (dy * dy + dx * dx) / (own_area + other_area)
    if distance > f32(12):
        return
    pull = own_area / (own_area + other_area)
    overlap = f32(2) * pull * f32(math.exp(f32(-0.5) * distance))
    radial = pull * (own_area * distance + f32(2) * other_area)
    misfit = f32(at.MISFIT**2) * (f32(1) + distance)
    correlation = overlap * overlap * other_area / own_area
    for bit in range(moments.shape[1]):
        light = overlap * other_bits[at.LIGHT, bit]
        moments[_FLUX, bit] -= light
        moments[_ALONG_Y, bit] -= light * pull * dy
        moments[_ALONG_X, bit] -= light * pull * dx
        moments[_RADIAL, bit] -= light * radial
        moments[_NOISE, bit] += misfit * light * light + overlap * overlap * other_bits[at.DOUBT, bit]
        moments[_FREE, bit] *= f32(1) - correlation * other_bits[at.SLACK, bit]


@helper
def _read_bits(moments: Array, width: np.float32, model: Likelihood, bits: Array, scratch: Array) -> None:
    gain, limit = model.per_bit[at.GAIN], f32(3) * width
    for bit in range(len(gain)):
        # A neighbour that shares the bit has taken up part of this molecule's light, which is given back here.
        free, light = max(moments[_FREE, bit], f32(0.1)), bits[at.LIGHT, bit]
        bits[at.VALUE, bit] = (light + (moments[_FLUX, bit] - light) / free) / gain[bit]
        bits[at.VARIANCE, bit] = moments[_NOISE, bit] / (free * gain[bit] * gain[bit])
    glow = remove_glow(bits[at.VALUE], bits[at.VARIANCE], model, scratch)
    for bit in range(len(gain)):
        light = glow * model.per_bit[at.GLOW, bit] * gain[bit]
        moments[_FLUX, bit] -= light
        moments[_RADIAL, bit] -= light * width * width
        moments[_NOISE, bit] += f32(at.GLOW_MISFIT**2) * light * light
        scale = f32(2) / max(moments[_FLUX, bit], f32(math.sqrt(moments[_NOISE, bit])))
        bits[at.OFFSET_Y, bit] = min(max(scale * moments[_ALONG_Y, bit], -limit), limit)
        bits[at.OFFSET_X, bit] = min(max(scale * moments[_ALONG_X, bit], -limit), limit)


@helper
def _take_light(moments: Array, state: Array, bits: Array, model: Likelihood) -> None:
    """Set the molecule's light in each bit, and its width, to their posterior means."""
    shared, width = model.shared, state[at.WIDTH]
    pull = f32(1) / (shared[at.WIDTH_SPREAD] * shared[at.WIDTH_SPREAD])
    growth = pull * f32(math.log(shared[at.TYPICAL_WIDTH] / width))
    for bit in range(moments.shape[1]):
        lit = bits[at.LIT, bit]
        bits[at.LIGHT, bit] = bits[at.SLACK, bit] = bits[at.DOUBT, bit] = 0
        if lit < f32(at.NEGLIGIBLE):
            continue
        expected, flux = state[at.BRIGHTNESS] * model.per_bit[at.GAIN, bit], max(moments[_FLUX, bit], f32(0))
        noise = moments[_NOISE, bit] + f32(at.MISFIT**2) * flux * flux
        leeway = shared[at.BIT_SPREAD] * shared[at.BIT_SPREAD] * expected * max(expected, flux)
        slack = leeway / (leeway + noise)
        light = expected + slack * (flux - expected)
        bits[at.LIGHT, bit], bits[at.SLACK, bit] = lit * light, lit * slack
        bits[at.DOUBT, bit] = lit * (f32(1) - lit) * light * light
        offset = bits[at.OFFSET_Y, bit] * bits[at.OFFSET_Y, bit] + bits[at.OFFSET_X, bit] * bits[at.OFFSET_X, bit]
        excess = moments[_RADIAL, bit] / (width * width) - flux * (f32(1) + f32(0.25) * offset / (width * width))
        growth += lit * flux * excess / noise
        pull += lit * flux * flux / noise
    width *= f32(1) + min(max(growth / pull, f32(-0.25)), f32(0.25))
    typical = shared[at.TYPICAL_WIDTH]
    state[at.WIDTH] = min(max(width, f32(at.NARROWEST) * typical), f32(at.WIDEST) * typical)


@kernel
def sweep(
    flat: Array,
    variance: Array,
    block: int,
    molecules: Molecules,
    cells: Cells,
    model: Likelihood,
    moments: Array,
    lines: Array,
    scratch: Array,
    grid: Array,
    bounds: Array,
) -> None:
    height, width = variance.shape[0] * block, variance.shape[1] * block
    for colour in range(4):
        for row in range(colour // 2, cells.rows, 2):
            for column in range(colour % 2, cells.columns, 2):
                cell = row * cells.columns + column
                for index in range(cells.starts[cell], cells.starts[cell + 1]):
                    state, bits = molecules.state[index], molecules.bits[index]
                    if state[at.EXISTS] < at.GONE:
                        continue
                    _measure(flat, state, moments, lines)
                    pixel = variance[int(state[at.Y] + f32(0.5)) // block, int(state[at.X] + f32(0.5)) // block]
                    area = f32(4 * math.pi) * state[at.WIDTH] * state[at.WIDTH]
                    for bit in range(len(pixel)):
                        moments[_NOISE, bit] = area * pixel[bit] * model.per_bit[at.NOISE_SCALE, bit]
                        moments[_FREE, bit] = 1
                    for near in range(max(row - 1, 0), min(row + 2, cells.rows)):
                        start = cells.starts[near * cells.columns + max(column - 1, 0)]
                        stop = cells.starts[near * cells.columns + min(column + 2, cells.columns)]
                        for other in range(start, stop):
                            if other != index and molecules.state[other, at.EXISTS] >= at.GONE:
                                _remove_neighbour(state, molecules.state[other], molecules.bits[other], moments)
                    _read_bits(moments, state[at.WIDTH], model, bits, scratch)
                    dy, dx = decode_spot(bits, state, molecules.words[index], model, scratch, grid, bounds)
                    _take_light(moments, state, bits, model)
                    state[at.Y] = min(max(state[at.Y] + dy, 0), height - 1)
                    state[at.X] = min(max(state[at.X] + dx, 0), width - 1)
