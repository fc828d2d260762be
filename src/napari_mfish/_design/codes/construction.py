"""Constant-weight codes: several constructions are tried, and the largest code wins.

Within this module a code is `ones`, (words, weight): the bits that each word lights, in rising order.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from math import comb, gcd

import numpy as np

from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._design.codes.orbits import Symmetry, subsets, symmetric_code

# For weight 4 and distance 4, the symmetries that gave the largest codes in a search over all of this form.
_SYMMETRIES = {
    10: Symmetry(10, 1, 1),
    12: Symmetry(6, 2, 1),
    14: Symmetry(7, 2, 1),
    17: Symmetry(16, 1, 1),
    18: Symmetry(18, 1, 1),
    20: Symmetry(20, 1, 3),
    22: Symmetry(11, 2, 10, turns=True),
    23: Symmetry(11, 2, 1, turns=True),
    24: Symmetry(24, 1, 7),
    26: Symmetry(26, 1, 3),
    28: Symmetry(28, 1, 3),
    29: Symmetry(28, 1, 9),
    30: Symmetry(30, 1, 7),
}
_TABULATED = (4, 3)  # the weight and the overlap of the codes in that table

# How many words of the weight there may be for each construction to look at them all.
_MOST_FOR_ORBITS = 250_000
_MOST_FOR_GREEDY = 1_000_000
_MOST_FOR_CHECKSUM = 5_000_000
_RANDOM_TRIES = 100_000  # words that the greedy construction looks at where there are more
_RANDOM_CHUNK = 1000  # words drawn at a time, to bound the memory
_DISTANCE_CHUNK = 256  # words compared with all earlier ones at a time, likewise


def constant_weight_code(length: int, weight: int, distance: int) -> Bools:
    """A large code, (words, length), in falling binary order.

    Parameters
    ----------
    length
        The bits in a word.
    weight
        The ones in a word.
    distance
        The least Hamming distance between two words, in bits.
    """
    if 2 * weight > length:
        complement = constant_weight_code(length, length - weight, distance)
        return np.ascontiguousarray(~complement[::-1])
    ones = _largest(length, weight, _overlap(weight, distance))
    words = np.zeros((len(ones), length), bool)
    np.put_along_axis(words, ones, True, axis=1)
    return words[np.lexsort(~words.T[::-1])]


def most_words(length: int, weight: int, distance: int) -> int:
    """Johnson's bound on the size of a code, with the parameters of `constant_weight_code`."""
    weight = min(weight, length - weight)
    return _bound(length, weight, _overlap(weight, distance))


def minimum_distance(words: Bools) -> int:
    """The least Hamming distance within `words`, (at least 2, bits), by comparing every pair."""
    bits = words.shape[1]
    signs = 2 * words.astype(np.float32) - 1  # the product of two rows is their agreements less their differences
    least = bits
    for start in range(1, len(words), _DISTANCE_CHUNK):
        stop = start + _DISTANCE_CHUNK
        distances = (bits - signs[start:stop] @ signs[:stop].T) / 2
        is_earlier = np.tri(len(distances), distances.shape[1], start - 1, dtype=bool)
        least = min(least, distances[is_earlier].min())
    return int(least)


def _overlap(weight: int, distance: int) -> int:
    """How many ones two words must not have in common."""
    return weight - (distance + 1) // 2 + 1


def _bound(length: int, weight: int, overlap: int) -> int:
    if overlap <= 0:
        return 1
    return length * _bound(length - 1, weight - 1, overlap - 1) // weight


@lru_cache(maxsize=32)
def _largest(length: int, weight: int, overlap: int) -> Ints:
    best: Ints = np.arange(weight)[None]
    bound = _bound(length, weight, overlap)
    if len(best) >= bound:
        return best
    for code in _constructions(length, weight, overlap):
        best = max(best, code, key=len)
        if len(best) >= bound:
            break
    return best


def _constructions(length: int, weight: int, overlap: int) -> Iterator[Ints]:
    """Codes from each construction that applies."""
    if (weight, overlap) == _TABULATED:
        if length in _SYMMETRIES:
            yield symmetric_code(length, weight, overlap, _SYMMETRIES[length])
            return
        if length + 1 in _SYMMETRIES:
            yield _shortened(_largest(length + 1, weight, overlap))
    possible = comb(length, weight)
    words = combinations(range(length), weight) if possible <= _MOST_FOR_GREEDY else _random_words(length, weight)
    yield _greedy(words, overlap)
    if overlap == weight - 1 and possible <= _MOST_FOR_CHECKSUM:
        yield _checksum_code(length, weight)
    if possible <= _MOST_FOR_ORBITS:
        for size, rings in ((length, 1), (length - 1, 1), (length // 2, 2)):
            least_coprime = next(factor for factor in range(2, size + 2) if gcd(factor, size) == 1)
            for multiplier in (1, least_coprime):
                yield symmetric_code(length, weight, overlap, Symmetry(size, rings, multiplier))


def _greedy(words: Iterable[Sequence[int]], overlap: int) -> Ints:
    """Takes each word that is far enough from those taken. In lexical order, 16 bits give MHD4."""
    chosen = []
    used: set[tuple[int, ...]] = set()
    for ones in words:
        if used.isdisjoint(combinations(ones, overlap)):
            used.update(combinations(ones, overlap))
            chosen.append(ones)
    return np.array(chosen)


def _random_words(length: int, weight: int) -> Iterator[list[int]]:
    rng = np.random.default_rng(0)
    for _ in range(_RANDOM_TRIES // _RANDOM_CHUNK):
        ones = rng.random((_RANDOM_CHUNK, length)).argpartition(weight)[:, :weight]
        yield from np.sort(ones).tolist()


def _checksum_code(length: int, weight: int) -> Ints:
    """Graham and Sloane's: words whose positions have the same sum modulo the length are at least 4 apart."""
    ones = subsets(length, weight)
    sums = ones.sum(axis=1) % length
    code: Ints = ones[sums == np.bincount(sums).argmax()]
    return code


def _shortened(ones: Ints) -> Ints:
    """The code without its least used bit, and without the words that light it."""
    bit = np.bincount(ones.ravel()).argmin()
    kept = ones[(ones != bit).all(axis=1)]
    shorter: Ints = kept - (kept > bit)
    return shorter
