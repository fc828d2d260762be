"""Finding the few words that a spot could be, without a branch for each word."""

import numpy as np

from napari_mfish._backends.cpu.jit import helper
from napari_mfish._backends.cpu.vector import (
    NARROW,
    Vector,
    gather,
    if_less,
    lane_max,
    lane_numbers,
    lane_sum,
    lanes_above,
    larger,
    load_narrow,
    lowest_bit,
    pick,
    smaller,
    splat_narrow,
    store_whole,
)
from napari_mfish._backends.layout import Array, Likelihood

LARGEST_BOUND = 1e25
_MASK_BITS = 56  # words for each whole number of flags, which stays positive


@helper
def bound_words(model: Likelihood, per_bit: Array, bounds: Array) -> int:
    """The most that each word's odds can be, from the most that each bit can give. Gives the word with the highest.

    `per_bit` ends in a 1, for the padding of short words.
    """
    first, second, few_bits = (
        load_narrow(per_bit, 0),
        load_narrow(per_bit, NARROW),
        model.per_bit.shape[1] <= 2 * NARROW,
    )
    highest, holders = splat_narrow(-1), splat_narrow(0)
    for word in range(0, len(bounds), NARROW):
        bound = load_narrow(model.rates, word)
        for rank in range(len(model.lit)):
            factor = pick(first, second, model.lit, rank, word) if few_bits else gather(per_bit, model.lit, rank, word)
            bound = smaller(bound * factor, LARGEST_BOUND)
        store_whole(bounds, word, bound)
        holders = if_less(highest, bound, word + lane_numbers(bound), holders)
        highest = larger(highest, bound)
    return -int(lane_max(if_less(highest, lane_max(highest), -len(bounds), 0 - holders)))


@helper
def shortlist_words(
    model: Likelihood, least: np.float32, mass: Vector, ratios: Array, bounds: Array, shortlist: Array
) -> int:
    """List and count the words whose odds can exceed `least`: by their bound, then with one brightness in all bits.

    `ratios` (bits + 1, brightness) holds the most that each bit can give. `bounds` becomes that of the words listed.
    """
    loose, count = least / lane_sum(mass), 0
    for start in range(0, len(bounds), _MASK_BITS):
        flags = 0
        for word in range(start, min(start + _MASK_BITS, len(bounds)), NARROW):
            flags |= lanes_above(load_narrow(bounds, word), loose) << (word - start)
        while flags:
            word = start + lowest_bit(flags)
            flags &= flags - 1
            joint = mass * model.rates[word]
            for rank in range(len(model.lit)):
                joint = smaller(joint * load_narrow(ratios, model.lit[rank, word], 0), LARGEST_BOUND)
            bound = lane_sum(joint)
            shortlist[count], bounds[count] = word, bound
            count += bound > least
    return count
