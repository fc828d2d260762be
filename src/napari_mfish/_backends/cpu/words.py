"""Finding the few words that a spot could be, without a branch for each word. The model has no such step."""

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
    smaller,
    splat_narrow,
    store_whole,
)
from napari_mfish._backends.cpu.workspace import CENTRED, DROPPED, Workspace
from napari_mfish._backends.layout import LARGEST_BOUND, Array
from napari_mfish._model.soft.parameters import Likelihood

_MASK_BITS = 56  # words for each whole number of flags, which stays positive


def in_whole_vectors(likelihood: Likelihood) -> Likelihood:
    """Padded with words that light nothing and have a rate of 0."""
    padding = (0, -len(likelihood.rates) % NARROW)
    lit_bits = np.pad(likelihood.lit_bits, ((0, 0), padding), constant_values=len(likelihood.gain))
    return likelihood._replace(lit_bits=np.ascontiguousarray(lit_bits), rates=np.pad(likelihood.rates, padding))


@helper
def bound_words(likelihood: Likelihood, bit_bounds: Array, word_bounds: Array) -> int:
    """The most that each word's odds can be, from the most that each bit can give. Gives the word with the highest.

    `bit_bounds` ends in a 1, for the padding of short words.
    """
    lit_bits = likelihood.lit_bits
    highest = splat_narrow(-1)
    holders = splat_narrow(0)
    for word in range(0, len(word_bounds), NARROW):
        bound = load_narrow(likelihood.rates, word)
        for rank in range(len(lit_bits)):
            bound = smaller(bound * gather(bit_bounds, lit_bits, rank, word), LARGEST_BOUND)
        store_whole(word_bounds, word, bound)
        holders = if_less(highest, bound, word + lane_numbers(bound), holders)
        highest = larger(highest, bound)
    # The first of the words that tie is the largest of their negatives.
    return -int(lane_max(if_less(highest, lane_max(highest), -len(word_bounds), 0 - holders)))


@helper
def shortlist_words(likelihood: Likelihood, least: np.float32, prior: Vector, space: Workspace) -> int:
    """List and count the words whose odds can exceed `least`: by their bound, then with one brightness in all bits.

    `word_bounds` becomes that of the words listed.
    """
    bounds = space.word_bounds
    for bit in range(len(space.lit)):
        most = load_narrow(space.lit, bit, 0) * space.terms[CENTRED, bit] + space.terms[DROPPED, bit]
        store_whole(space.bit_bounds, bit, 0, most)
    least_bound = least / lane_sum(prior)
    count = 0
    for start in range(0, len(bounds), _MASK_BITS):
        flags = 0
        for word in range(start, min(start + _MASK_BITS, len(bounds)), NARROW):
            flags |= lanes_above(load_narrow(bounds, word), least_bound) << (word - start)
        while flags:
            word = start + lowest_bit(flags)
            flags &= flags - 1
            joint = prior * likelihood.rates[word]
            for rank in range(len(likelihood.lit_bits)):
                most = load_narrow(space.bit_bounds, likelihood.lit_bits[rank, word], 0)
                joint = smaller(joint * most, LARGEST_BOUND)
            bound = lane_sum(joint)
            space.shortlist[count] = word
            bounds[count] = bound
            count += bound > least
    return count
