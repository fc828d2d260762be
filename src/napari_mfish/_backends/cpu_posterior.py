"""The CPU kernel for one spot's posterior over words, against there being no molecule.

Every density is a Student t, whose tails forgive what the model leaves out and which needs no exponential.
Products over a word's bits are float64, for their range.
"""

import math

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu_jit import helper, kernel
from napari_mfish._backends.layout import Array, Likelihood

f32 = np.float32

# Rows of the scratch array, each with one value for each bit.
(
    _INVERSE_OFF,  # 1 / density of the value if the molecule does not light the bit
    _STRAY,  # the share of that density which is a stray's
    _DARK,  # likelihood ratio of the bit having dropped out
    _PRECISION,  # of the bit's offset from the molecule
    _CENTRED,  # likelihood ratio of an offset that is exactly the molecule's
    _PULL,  # the bit's weight in the molecule's position
    _BOUND,  # the most that the bit can give to any word
    _PLACED,  # likelihood ratio of the offset under the word in hand
    _ON,  # the first of GRID_POINTS rows: likelihood ratio of the bit being lit at each brightness
) = range(9)
SCRATCH_ROWS = _ON + at.GRID_POINTS
# Rows of the float64 scratch array, each with one value for each brightness.
_LEVEL, _MASS, _PRODUCT = range(3)
_LARGEST = 1e200
_FAINT_STRAY, _MIDDLE_STRAY, _BRIGHT_STRAY = (f32(scale**2) for scale in at.STRAY_SCALES)


@helper
def _t3(square: np.float32, variance: np.float32) -> np.float32:
    kernel = variance / (variance + square * f32(1 / 3))
    return f32(0.36755) * kernel * kernel / f32(math.sqrt(variance))


@helper
def _t7(square: np.float32, variance: np.float32) -> np.float32:
    kernel = variance / (variance + square * f32(1 / 7))
    kernel *= kernel
    return f32(0.38499) * kernel * kernel / f32(math.sqrt(variance))


@helper
def _t15(square: np.float32, variance: np.float32) -> np.float32:
    kernel = variance / (variance + square * f32(1 / 15))
    kernel *= kernel
    kernel *= kernel
    return f32(0.39235) * kernel * kernel / f32(math.sqrt(variance))


@helper
def _falloff(square: np.float32) -> np.float32:
    """The shape of a two-dimensional t with four degrees of freedom."""
    kernel = f32(1) / (f32(1) + f32(0.25) * square)
    return kernel * kernel * kernel


@helper
def remove_glow(value: Array, variance: Array, model: Likelihood, scratch: Array) -> np.float32:
    """Autofluorescence shows in every bit, so the middle one of the unlit bits measures it. Gives its level."""
    glow, level, weight = model.per_bit[at.GLOW], scratch[0], scratch[1]
    total = precision = f32(0)
    for bit in range(len(value)):
        level[bit] = value[bit] / glow[bit]
        weight[bit] = min(glow[bit], f32(1)) if variance[bit] < f32(at.BLIND) else f32(0)
        total += weight[bit]
        precision += glow[bit] * glow[bit] / variance[bit]
    wanted = f32(0.5) * total * (f32(1) - model.shared[at.WEIGHT] / f32(len(value)))
    middle = f32(-1e15)
    for bit in range(len(value)):
        below, own = f32(0), level[bit]
        for other in range(len(value)):
            below += weight[other] if level[other] < own else f32(0)
        if below < wanted and weight[bit] > 0:
            middle = max(middle, own)
    if middle <= f32(-1e15):
        return f32(0)
    middle *= middle * middle / (middle * middle + f32(8) / precision)  # within the noise, it is probably none
    for bit in range(len(value)):
        value[bit] -= middle * glow[bit]
        variance[bit] += f32(at.GLOW_MISFIT**2) * middle * middle * glow[bit] * glow[bit]
    return middle


@helper
def _lay_grid(value: Array, variance: Array, shared: Array, grid: Array) -> np.float32:
    """Brightnesses around that of the last bit that a word with one drop-out lights, with their prior mass."""
    first = second = third = f32(0)
    noise = f32(1e30)
    for bit in range(len(value)):
        new = value[bit] if variance[bit] < f32(at.BLIND) else f32(0)
        third = max(third, min(second, new))
        second = max(second, min(first, new))
        first = max(first, new)
        noise = min(noise, variance[bit])
    rank = shared[at.WEIGHT] - 1
    centre = max(first if rank < 2 else second if rank < 3 else third, f32(3) * f32(math.sqrt(noise)), f32(0.01))
    position = f32(math.log(centre)) - f32(at.GRID_STEP * (at.GRID_POINTS / 2 - 1))
    level = centre * f32(math.exp(-at.GRID_STEP * (at.GRID_POINTS / 2 - 1)))
    spread = shared[at.BRIGHTNESS_SPREAD]
    for point in range(at.GRID_POINTS):
        grid[_LEVEL, point] = level
        grid[_MASS, point] = at.GRID_STEP * _t15(position * position, spread * spread)
        level *= f32(math.exp(at.GRID_STEP))
        position += f32(at.GRID_STEP)
    return centre


@helper
def _weigh_values(value: Array, variance: Array, model: Likelihood, grid: Array, scratch: Array) -> None:
    """Each bit's likelihood ratios, lit or dropped out against off."""
    per_bit = model.per_bit
    faint = f32(at.FAINT) * _lay_grid(value, variance, model.shared, grid)
    for bit in range(len(value)):
        y, noise = value[bit], variance[bit]
        square = y * y
        quiet = per_bit[at.OFF_WEIGHT, bit] * _t15(square, noise)
        quiet += per_bit[at.OFF_WEIGHT + 1, bit] * _t7(square, f32(at.WIDE_NOISE) * noise)
        stray = per_bit[at.OFF_WEIGHT + 2, bit] * _t3(square, noise + _FAINT_STRAY)
        stray += per_bit[at.OFF_WEIGHT + 3, bit] * _t3(square, noise + _MIDDLE_STRAY)
        stray += per_bit[at.OFF_WEIGHT + 4, bit] * _t3(square, noise + _BRIGHT_STRAY)
        stray *= f32(1) + y / f32(math.sqrt(square + noise))  # strays add light
        inverse = f32(1) / (quiet + stray + f32(1e-20))
        scratch[_INVERSE_OFF, bit] = inverse
        scratch[_STRAY, bit] = stray * inverse
    for bit in range(len(value)):
        dimmed = _t7((value[bit] - faint) * (value[bit] - faint), variance[bit] + f32(0.5) * faint * faint)
        scratch[_DARK, bit] = per_bit[at.DROPOUT, bit] * f32(0.5) * (f32(1) + dimmed * scratch[_INVERSE_OFF, bit])
        scratch[_INVERSE_OFF, bit] *= f32(1) - per_bit[at.DROPOUT, bit]
        scratch[_BOUND, bit] = 0
    spread = model.shared[at.BIT_SPREAD] * model.shared[at.BIT_SPREAD]
    inverse_off, bound = scratch[_INVERSE_OFF], scratch[_BOUND]
    for point in range(at.GRID_POINTS):
        level, on = f32(grid[_LEVEL, point]), scratch[_ON + point]
        for bit in range(len(value)):
            # Close to a log-normal with added noise, and defined below zero.
            y = value[bit]
            ratio = _t15((y - level) * (y - level), variance[bit] + spread * level * max(y, f32(0))) * inverse_off[bit]
            on[bit] = ratio
            bound[bit] = max(bound[bit], ratio)


@helper
def _weigh_offsets(bits: Array, width: np.float32, jitter: np.float32, scratch: Array) -> None:
    """A molecule's bits lie together, while a stray lies anywhere near."""
    area = width * width
    for bit in range(bits.shape[1]):
        y, noise = max(bits[at.VALUE, bit], f32(0)), bits[at.VARIANCE, bit]
        error = jitter * jitter + f32(2) * area * noise / max(y * y, noise)
        loose = error + f32(at.STRAY_SPREAD) * area * scratch[_STRAY, bit]
        distance = bits[at.OFFSET_Y, bit] * bits[at.OFFSET_Y, bit] + bits[at.OFFSET_X, bit] * bits[at.OFFSET_X, bit]
        scratch[_PRECISION, bit] = f32(1) / error
        scratch[_CENTRED, bit] = loose / (error * _falloff(distance / loose))
    for bit in range(bits.shape[1]):
        lit = scratch[_BOUND, bit]
        scratch[_PULL, bit] = scratch[_PRECISION, bit] * lit / (lit + scratch[_DARK, bit])
        scratch[_BOUND, bit] = lit * scratch[_CENTRED, bit]


@helper
def _place(lit: Array, bits: Array, width: np.float32, scratch: Array) -> tuple[np.float32, np.float32, np.float32]:
    """Where a molecule with these bits would lie, and the area that it could lie in. Fills their _PLACED."""
    y = x = pull = f32(0)
    for attempt in range(2):  # the second discounts outlying bits
        pull, sum_y, sum_x = f32(1) / (width * width), f32(0), f32(0)
        for bit in lit:
            dy, dx = bits[at.OFFSET_Y, bit] - y, bits[at.OFFSET_X, bit] - x
            weight = scratch[_PULL, bit]
            if attempt:
                weight *= f32(1.5) / (f32(1) + f32(0.25) * (dy * dy + dx * dx) * scratch[_PRECISION, bit])
            pull += weight
            sum_y += weight * bits[at.OFFSET_Y, bit]
            sum_x += weight * bits[at.OFFSET_X, bit]
        y, x = sum_y / pull, sum_x / pull
    for bit in lit:
        dy, dx = bits[at.OFFSET_Y, bit] - y, bits[at.OFFSET_X, bit] - x
        scratch[_PLACED, bit] = scratch[_CENTRED, bit] * _falloff((dy * dy + dx * dx) * scratch[_PRECISION, bit])
    return y, x, f32(2 * math.pi) / pull


@helper
def _integrate(lit: Array, grid: Array, scratch: Array) -> tuple[float, float, int]:
    """A word's likelihood ratio over all brightnesses, its mean brightness, and the likeliest point of the grid."""
    total = level = largest = 0.0
    best = 0
    for point in range(at.GRID_POINTS):
        product = grid[_MASS, point]
        for bit in lit:
            product = min(product * (scratch[_ON + point, bit] * scratch[_PLACED, bit] + scratch[_DARK, bit]), _LARGEST)
        total += product
        level += product * grid[_LEVEL, point]
        if product > largest:
            largest, best = product, point
    return total, level / max(total, 1e-300), best


@helper
def _clutter(bits: Array, model: Likelihood, grid: Array, scratch: Array, placed: bool) -> float:
    """The odds of a spot that lights bits at random, as a probe bound off target or a word unknown to us does."""
    share = model.shared[at.CLUTTER_LIT]
    for bit in range(bits.shape[1]):
        scratch[_PLACED, bit] = share
        if placed:
            distance = bits[at.OFFSET_Y, bit] * bits[at.OFFSET_Y, bit] + bits[at.OFFSET_X, bit] * bits[at.OFFSET_X, bit]
            scratch[_PLACED, bit] *= scratch[_CENTRED, bit] * _falloff(distance * scratch[_PRECISION, bit])
    total = 0.0
    for point in range(at.GRID_POINTS):
        product = grid[_MASS, point]
        for bit in range(bits.shape[1]):
            product *= f32(1) - share + scratch[_ON + point, bit] * scratch[_PLACED, bit]
        total += min(product, _LARGEST)
    return float(model.shared[at.CLUTTER] * total)


@helper
def decode_spot(
    bits: Array, state: Array, words: Array, model: Likelihood, scratch: Array, grid: Array, bounds: Array
) -> tuple[float, float]:
    """From a spot's values and offsets, fill its posteriors, brightness and LIT row; return where it should move.

    A spot of no width comes from a table, and has no offsets.
    """
    width = state[at.WIDTH]
    placed = width > 0
    _weigh_values(bits[at.VALUE], bits[at.VARIANCE], model, grid, scratch)
    if placed:
        _weigh_offsets(bits, width, model.shared[at.JITTER], scratch)
    for bit in range(bits.shape[1]):
        scratch[_BOUND, bit] += scratch[_DARK, bit]
        scratch[_PLACED, bit] = 1
        bits[at.LIT, bit] = 0

    likeliest, highest = 0, 0.0
    for word in range(len(model.rates)):
        bound = np.float64(model.rates[word])
        for index in range(model.starts[word], model.starts[word + 1]):
            bound *= scratch[_BOUND, model.lit[index]]
        bounds[word] = bound
        if bound > highest:
            likeliest, highest = word, bound

    for rank in range(at.CANDIDATES):
        words[rank], state[at.CHANCE + rank] = -1, 0
    total, brightness, move_y, move_x = 1.0, 0.0, 0.0, 0.0  # no molecule has odds of 1
    y, x, area, best_area = f32(0), f32(0), f32(1), f32(1)
    for turn in range(-1, len(model.rates)):
        word = likeliest if turn < 0 else turn
        if turn == likeliest or bounds[word] < at.NEGLIGIBLE * total:
            continue
        lit = model.lit[model.starts[word] : model.starts[word + 1]]
        if placed:
            y, x, area = _place(lit, bits, width, scratch)
        ratio, level, point = _integrate(lit, grid, scratch)
        odds = ratio * model.rates[word] * area
        total += odds
        # Running means keep everything but the total within float32.
        share = odds / total
        brightness += share * (level - brightness)
        move_y += share * (y - move_y)
        move_x += share * (x - move_x)
        for bit in range(bits.shape[1]):
            bits[at.LIT, bit] *= f32(1 - share)
        for bit in lit:
            on = scratch[_ON + point, bit] * scratch[_PLACED, bit]
            bits[at.LIT, bit] += f32(share) * on / (on + scratch[_DARK, bit])
        chance, name = f32(share), np.int32(word)
        for rank in range(at.CANDIDATES):
            state[at.CHANCE + rank] *= f32(1 - share)
        for rank in range(at.CANDIDATES):
            if chance > state[at.CHANCE + rank]:
                chance, state[at.CHANCE + rank] = state[at.CHANCE + rank], chance
                name, words[rank] = words[rank], name
        if words[0] == word:
            best_area = area

    exists = 1 - 1 / total
    state[at.EXISTS] = exists
    if exists < at.GONE:
        return 0.0, 0.0
    if model.shared[at.CLUTTER] > 0:
        # Clutter lowers the posteriors but takes no light, or it would swallow every pair of molecules.
        kept = total / (total + best_area * _clutter(bits, model, grid, scratch, placed))
        for rank in range(at.CANDIDATES):
            state[at.CHANCE + rank] *= f32(kept)
    state[at.BRIGHTNESS] = brightness / exists
    return move_y / exists, move_x / exists


@kernel
def posteriors(
    values: Array,
    variances: Array,
    model: Likelihood,
    state: Array,
    words: Array,
    lit: Array,
    bits: Array,
    scratch: Array,
    grid: Array,
    bounds: Array,
) -> None:
    for spot in range(len(values)):
        for bit in range(values.shape[1]):
            bits[at.VALUE, bit], bits[at.VARIANCE, bit] = values[spot, bit], variances[bit]
        remove_glow(bits[at.VALUE], bits[at.VARIANCE], model, scratch)
        decode_spot(bits, state[spot], words[spot], model, scratch, grid, bounds)
        for bit in range(values.shape[1]):
            lit[spot, bit] = bits[at.LIT, bit]
