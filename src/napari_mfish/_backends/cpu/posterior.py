"""The CPU kernel for one spot's posterior over words, against there being no molecule.

Every density is a Student t, whose tails forgive what the model leaves out and which needs no exponential.
A vector holds bits, or the brightnesses of the grid. Only odds are float64, for their range.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu.jit import helper, kernel
from napari_mfish._backends.cpu.vector import (
    LANES,
    Vector,
    if_less,
    lane_max,
    lane_sum,
    larger,
    load,
    load_narrow,
    root,
    smaller,
    splat,
    splat_narrow,
    store,
    store_whole,
    within,
)
from napari_mfish._backends.cpu.words import LARGEST_BOUND, bound_words, shortlist_words
from napari_mfish._backends.layout import Array, Likelihood

f32 = np.float32

# Rows of the scratch array, with a value for each bit and one to spare.
(
    _INVERSE_OFF,  # chance of not dropping out / density of the value if the molecule does not light the bit
    _STRAY,  # the share of that density which is a stray's
    _DARK,  # likelihood ratio of the bit having dropped out
    _BRIGHTEST,  # likelihood ratio of the bit being lit, at the brightness that suits it best
    _PRECISION,  # of the bit's offset from the molecule
    _CENTRED,  # likelihood ratio of an offset that is exactly the molecule's
    _PULL,  # the bit's weight in the molecule's position
    _BOUND,  # the most that the bit can give to any word
    _PLACED,  # likelihood ratio of the offset under the word in hand
    _GLOW_LEVEL,
    _GLOW_WEIGHT,
    SCRATCH_ROWS,
) = range(12)
_GRID_LOGS = (at.GRID_STEP * (np.arange(at.GRID_POINTS) - at.GRID_CENTRE)).astype(f32)
_GRID_FACTORS = np.exp(_GRID_LOGS)
_FAINT_STRAY, _MIDDLE_STRAY, _BRIGHT_STRAY = (scale**2 for scale in at.STRAY_SCALES)
_PEAK_3, _PEAK_7, _PEAK_15 = (at.STUDENT_PEAKS[freedom] for freedom in (3, 7, 15))
_LARGEST_ODDS = 1e250


class Workspace(NamedTuple):
    scratch: Array
    on: Array  # (bits, brightness) likelihood ratios of being lit
    most: Array  # (bits + 1, brightness) the most that a bit can give; the last row, for short words, holds ones
    bounds: Array  # (words,)
    shortlist: Array  # (words,) of indices


@helper
def _t3(square: Vector, variance: Vector) -> Vector:
    kernel = variance / (variance + square * (1 / 3))
    return _PEAK_3 * kernel * kernel / root(variance)


@helper
def _t7(square: Vector, variance: Vector) -> Vector:
    kernel = variance / (variance + square * (1 / 7))
    kernel *= kernel
    return _PEAK_7 * kernel * kernel / root(variance)


@helper
def _t15(square: Vector, variance: Vector) -> Vector:
    kernel = larger(variance / (variance + square * (1 / 15)), 1e-3)  # the floor keeps clear of slow denormals
    kernel *= kernel
    kernel *= kernel
    return _PEAK_15 * kernel * kernel / root(variance)


@helper
def _cube(value: Vector) -> Vector:
    """A two-dimensional t with four degrees of freedom falls as 1 / cube(1 + r^2 / 4)."""
    return value * value * value


@helper
def remove_glow(bits: Array, model: Likelihood, scratch: Array) -> np.float32:
    """Autofluorescence shows in every bit, so the middle one of the unlit bits measures it. Gives its level."""
    count = bits.shape[1]
    total = precision = splat(0)
    for bit in range(0, count, LANES):
        glow, variance = load(model.per_bit, at.GLOW, bit), load(bits, at.VARIANCE, bit)
        weight = if_less(variance, at.BLIND, smaller(glow, 1), 0) * within(count - bit)
        store(scratch, _GLOW_LEVEL, bit, load(bits, at.VALUE, bit) / glow)
        store(scratch, _GLOW_WEIGHT, bit, weight)
        total += weight
        precision += within(count - bit) * glow * glow / variance
    wanted = f32(0.5) * lane_sum(total) * (f32(1) - model.shared[at.WEIGHT] / f32(count))
    highest = splat(0)
    for bit in range(0, count, LANES):
        own, below = load(scratch, _GLOW_LEVEL, bit), splat(0)
        for other in range(count):
            below += if_less(scratch[_GLOW_LEVEL, other], own, scratch[_GLOW_WEIGHT, other], 0)
        highest = larger(highest, if_less(below, wanted, if_less(0, load(scratch, _GLOW_WEIGHT, bit), own, 0), 0))
    level = lane_max(highest)
    level *= level * level / (level * level + f32(at.GLOW_DOUBT) / lane_sum(precision))  # within the noise, it is none
    for bit in range(0, count, LANES):
        light = level * load(model.per_bit, at.GLOW, bit)
        store(bits, at.VALUE, bit, load(bits, at.VALUE, bit) - light)
        store(bits, at.VARIANCE, bit, load(bits, at.VARIANCE, bit) + at.GLOW_MISFIT**2 * light * light)
    return level  # type: ignore[no-any-return]


@helper
def _grid_centre(bits: Array, weight: np.float32) -> np.float32:
    """The value of the last bit that a word with one drop-out lights, or of the third if that comes first."""
    first = second = third = f32(0)
    noise = f32(at.BLIND)
    for bit in range(bits.shape[1]):
        new = bits[at.VALUE, bit] if bits[at.VARIANCE, bit] < f32(at.BLIND) else f32(0)
        third = max(third, min(second, new))
        second = max(second, min(first, new))
        first = max(first, new)
        noise = min(noise, bits[at.VARIANCE, bit])
    return max(first if weight < 3 else second if weight < 4 else third, f32(3) * f32(math.sqrt(noise)), f32(0.01))


@helper
def _weigh_values(bits: Array, model: Likelihood, centre: np.float32, scratch: Array, on: Array) -> None:
    """Each bit's likelihood ratios against being off: dropped out, and lit at each brightness."""
    per_bit, faint = model.per_bit, f32(at.FAINT) * centre
    for bit in range(0, bits.shape[1], LANES):
        value, noise = load(bits, at.VALUE, bit), load(bits, at.VARIANCE, bit)
        square = value * value
        quiet = load(per_bit, at.OFF_WEIGHT, bit) * _t15(square, noise)
        quiet += load(per_bit, at.OFF_WEIGHT + 1, bit) * _t7(square, at.WIDE_NOISE * noise)
        stray = load(per_bit, at.OFF_WEIGHT + 2, bit) * _t3(square, noise + _FAINT_STRAY)
        stray += load(per_bit, at.OFF_WEIGHT + 3, bit) * _t3(square, noise + _MIDDLE_STRAY)
        stray += load(per_bit, at.OFF_WEIGHT + 4, bit) * _t3(square, noise + _BRIGHT_STRAY)
        stray *= larger(1 + value / root(square + noise), 0)  # strays add light
        inverse, dropout = 1 / (quiet + stray + 1e-12), load(per_bit, at.DROPOUT, bit)
        dimmed = _t7((value - faint) * (value - faint), noise + 0.5 * faint * faint)
        store(scratch, _STRAY, bit, stray * inverse)
        store(scratch, _DARK, bit, 0.5 * dropout * (1 + dimmed * inverse))
        store(scratch, _INVERSE_OFF, bit, (1 - dropout) * inverse)
    levels = centre * load_narrow(_GRID_FACTORS, 0)
    spread = model.shared[at.BIT_SPREAD] * model.shared[at.BIT_SPREAD] * levels
    for bit in range(bits.shape[1]):
        # Close to a log-normal with added noise, and defined below zero.
        gap, variance = bits[at.VALUE, bit] - levels, bits[at.VARIANCE, bit] + spread * max(bits[at.VALUE, bit], f32(0))
        ratios = _t15(gap * gap, variance) * scratch[_INVERSE_OFF, bit]
        store_whole(on, bit, 0, ratios)
        scratch[_BRIGHTEST, bit] = lane_max(ratios)


@helper
def _weigh_offsets(bits: Array, width: np.float32, jitter: np.float32, scratch: Array) -> None:
    """A molecule's bits lie together, while a stray lies anywhere near."""
    for bit in range(0, bits.shape[1], LANES):
        lit, dark, centred = load(scratch, _BRIGHTEST, bit), load(scratch, _DARK, bit), splat(1)
        if width > 0:
            value, noise = larger(load(bits, at.VALUE, bit), 0), load(bits, at.VARIANCE, bit)
            dy, dx = load(bits, at.OFFSET_Y, bit), load(bits, at.OFFSET_X, bit)
            error = jitter * jitter + 2 * width * width * noise / larger(value * value, noise)
            loose = error + at.STRAY_SPREAD * width * width * load(scratch, _STRAY, bit)
            centred = loose / error * _cube(1 + 0.25 * (dy * dy + dx * dx) / loose)
            store(scratch, _PRECISION, bit, 1 / error)
            store(scratch, _PULL, bit, lit / ((lit + dark) * error))
        store(scratch, _CENTRED, bit, centred)
        store(scratch, _PLACED, bit, centred)
        store(scratch, _BOUND, bit, smaller(lit * centred + dark, 1e12))
        store(bits, at.LIT, bit, 0)
    scratch[_BOUND, bits.shape[1]] = 1  # for the padding of short words


@helper
def _place(lit: Array, word: int, bits: Array, width: np.float32, scratch: Array) -> tuple[np.float32, ...]:
    """Where a molecule with this word would lie, and the area that it could lie in. Fills its bits' _PLACED."""
    y = x = pull = f32(0)
    for attempt in range(3):  # the second discounts outlying bits, and the third only records
        sum_weight, sum_y, sum_x = f32(1) / (width * width), f32(0), f32(0)
        for rank in range(len(lit)):
            bit = lit[rank, word]
            if bit == bits.shape[1]:
                break
            dy, dx = bits[at.OFFSET_Y, bit] - y, bits[at.OFFSET_X, bit] - x
            nearness = f32(1) / (f32(1) + f32(0.25) * (dy * dy + dx * dx) * scratch[_PRECISION, bit])
            scratch[_PLACED, bit] = scratch[_CENTRED, bit] * nearness * nearness * nearness
            weight = scratch[_PULL, bit] * (f32(1.5) * nearness if attempt else f32(1))
            sum_weight += weight
            sum_y += weight * bits[at.OFFSET_Y, bit]
            sum_x += weight * bits[at.OFFSET_X, bit]
        if attempt < 2:
            y, x, pull = sum_y / sum_weight, sum_x / sum_weight, sum_weight
    return y, x, f32(2 * math.pi) / pull


@helper
def _clutter(bits: Array, model: Likelihood, mass: Vector, scratch: Array, on: Array, placed: bool) -> float:
    """The odds of a spot that lights bits at random, as a probe bound off target or a speck in one colour does."""
    count, total = bits.shape[1], 0.0
    for bit in range(0, count if placed else 0, LANES):
        dy, dx = load(bits, at.OFFSET_Y, bit), load(bits, at.OFFSET_X, bit)
        farness = _cube(1 + 0.25 * (dy * dy + dx * dx) * load(scratch, _PRECISION, bit))
        store(scratch, _PLACED, bit, load(scratch, _CENTRED, bit) / farness)
    for kind in range(len(model.clutter)):
        joint, odds = mass, np.float64(model.shared[at.CLUTTER])
        for bit in range(count):
            dark, weight = f32(1) - model.clutter[kind, bit], model.clutter[kind, bit] * scratch[_PLACED, bit]
            largest = dark + weight * scratch[_BRIGHTEST, bit]
            joint = larger(joint * ((dark + weight * load_narrow(on, bit, 0)) * (f32(1) / largest)), 1e-25)
            odds = np.float64(min(odds * largest, _LARGEST_ODDS))
        total += odds * lane_sum(joint)
    return total


@helper
def _rank(state: Array, words: Array, word: int, share: np.float32, rest: np.float32) -> None:
    name = np.int32(word)
    for rank in range(at.CANDIDATES):
        held, state[at.CHANCE + rank] = state[at.CHANCE + rank] * rest, state[at.CHANCE + rank] * rest
        if share > held:
            share, state[at.CHANCE + rank] = held, share
            name, words[rank] = words[rank], name


@helper
def decode_spot(bits: Array, state: Array, words: Array, model: Likelihood, space: Workspace) -> tuple[float, float]:
    """From a spot's values and offsets, fill its posteriors, brightness and LIT row; give where it should move.

    A spot of no width comes from a table, and has no offsets.
    """
    scratch, on, most, bounds, shortlist = space
    count, width, spread = bits.shape[1], state[at.WIDTH], model.shared[at.BRIGHTNESS_SPREAD]
    centre, negligible = _grid_centre(bits, model.shared[at.WEIGHT]), model.shared[at.NEGLIGIBLE]
    logs = math.log(centre) + load_narrow(_GRID_LOGS, 0)
    mass = at.GRID_STEP * _t15(logs * logs, splat_narrow(spread * spread))
    _weigh_values(bits, model, centre, scratch, on)
    _weigh_offsets(bits, width, model.shared[at.JITTER], scratch)
    likeliest = bound_words(model, scratch[_BOUND], bounds)

    for rank in range(at.CANDIDATES):
        words[rank], state[at.CHANCE + rank] = -1, 0
    total, brightness, move_y, move_x = 1.0, 0.0, 0.0, 0.0  # no molecule has odds of 1
    y, x, area, best_area = f32(0), f32(0), f32(1), f32(1)
    word = likeliest if bounds[likeliest] * lane_sum(mass) >= negligible else -1
    bounds[likeliest] = 0  # so that its turn does not come again
    turn = listed = 0
    while word >= 0:
        if width > 0:
            y, x, area = _place(model.lit, word, bits, width, scratch)
        joint, odds = mass, np.float64(model.rates[word] * area)
        for rank in range(len(model.lit)):
            bit = model.lit[rank, word]
            if bit < count:
                ratios = load_narrow(on, bit, 0) * scratch[_PLACED, bit] + scratch[_DARK, bit]
                joint = larger(joint * ratios * (f32(1) / scratch[_BOUND, bit]), 1e-30)
                odds = np.float64(min(odds * scratch[_BOUND, bit], _LARGEST_ODDS))
        odds *= lane_sum(joint)
        joint *= f32(1) / lane_sum(joint)

        # Running means over the words keep everything but the total within float32.
        share, rest = odds / (total + odds), total / (total + odds)
        total += odds
        brightness = rest * brightness + share * centre * lane_sum(joint * load_narrow(_GRID_FACTORS, 0))
        move_y, move_x = rest * move_y + share * y, rest * move_x + share * x
        for bit in range(0, count, LANES):
            store(bits, at.LIT, bit, rest * load(bits, at.LIT, bit))
        for rank in range(len(model.lit)):
            bit = model.lit[rank, word]
            if bit < count:
                ratios = load_narrow(on, bit, 0) * scratch[_PLACED, bit]
                bits[at.LIT, bit] += f32(share) * lane_sum(joint * ratios / (ratios + scratch[_DARK, bit]))
        _rank(state, words, word, f32(share), f32(rest))
        if words[0] == word:
            best_area = area

        least = f32(min(negligible * total, 0.5 * LARGEST_BOUND * lane_sum(mass)))
        if word == likeliest:
            for bit in range(count):
                store_whole(most, bit, 0, load_narrow(on, bit, 0) * scratch[_CENTRED, bit] + scratch[_DARK, bit])
            listed = shortlist_words(model, least, mass, most, bounds, shortlist)
        while turn < listed and bounds[turn] <= least:
            turn += 1
        word = shortlist[turn] if turn < listed else -1
        turn += 1

    # Clutter lowers the posteriors but takes no light, or it would swallow every pair of molecules.
    logs -= at.CLUTTER_DIMNESS
    dimmer = at.GRID_STEP * _t15(logs * logs, splat_narrow(spread * spread + at.CLUTTER_SPREAD**2))
    clutter = best_area * _clutter(bits, model, dimmer, scratch, on, width > 0)
    for rank in range(at.CANDIDATES):
        state[at.CHANCE + rank] *= f32(total / (total + clutter))
    exists = 1 - 1 / total
    state[at.EXISTS], state[at.CLUTTERED] = exists, clutter / (total + clutter)
    if exists < at.GONE:
        return 0.0, 0.0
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
    space: Workspace,
) -> None:
    for spot in range(len(values)):
        for bit in range(0, values.shape[1], LANES):
            store(bits, at.VALUE, bit, load(values, spot, bit))
            store(bits, at.VARIANCE, bit, load(variances, bit))
        remove_glow(bits, model, space.scratch)
        decode_spot(bits, state[spot], words[spot], model, space)
        for bit in range(0, values.shape[1], LANES):
            store(lit, spot, bit, load(bits, at.LIT, bit))
