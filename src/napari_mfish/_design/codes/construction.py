"""Constant-weight codes: several constructions are tried, and the largest code wins."""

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
# How many words of the weight there may be for each construction to look at them all.
_MOST_FOR_ORBITS, _MOST_FOR_GREEDY, _MOST_FOR_CHECKSUM = 250_000, 1_000_000, 5_000_000
_RANDOM_TRIES = 100_000


def constant_weight_code(length: int, weight: int, distance: int) -> Bools:
    """Words of `length` bits with `weight` ones each, any two at least `distance` apart, in falling binary order."""
    if 2 * weight > length:
        return np.ascontiguousarray(~constant_weight_code(length, length - weight, distance)[::-1])
    ones = _largest(length, weight, _overlap(weight, distance))
    words = np.zeros((len(ones), length), bool)
    np.put_along_axis(words, ones, True, axis=1)
    return words[np.lexsort(~words.T[::-1])]


def most_words(length: int, weight: int, distance: int) -> int:
    """Johnson's bound, which no code exceeds."""
    weight = min(weight, length - weight)
    return _bound(length, weight, _overlap(weight, distance))


def minimum_distance(words: Bools) -> int:
    """The least Hamming distance between two of at least two words, by comparing every pair."""
    signs, least = 2 * words.astype(np.float32) - 1, words.shape[1]
    for start in range(1, len(words), 256):
        distances = (words.shape[1] - signs[start : start + 256] @ signs[: start + 256].T) / 2
        earlier = np.tri(len(distances), distances.shape[1], start - 1, dtype=bool)
        least = min(least, distances[earlier].min())
    return int(least)


def _overlap(weight: int, distance: int) -> int:
    """How many ones two words must not have in common."""
    return weight - (distance + 1) // 2 + 1


def _bound(length: int, weight: int, overlap: int) -> int:
    return 1 if overlap <= 0 else length * _bound(length - 1, weight - 1, overlap - 1) // weight


@lru_cache(maxsize=32)
def _largest(length: int, weight: int, overlap: int) -> Ints:
    best: Ints = np.arange(weight)[None]
    constructions = _constructions(length, weight, overlap)
    while len(best) < _bound(length, weight, overlap) and (code := next(constructions, None)) is not None:
        best = max(best, code, key=len)
    return best


def _constructions(length: int, weight: int, overlap: int) -> Iterator[Ints]:
    count = comb(length, weight)
    if (weight, overlap) == (4, 3) and length in _SYMMETRIES:
        yield symmetric_code(length, weight, overlap, _SYMMETRIES[length])
        return
    if (weight, overlap) == (4, 3) and length + 1 in _SYMMETRIES:
        yield _shortened(_largest(length + 1, weight, overlap))
    words = combinations(range(length), weight) if count <= _MOST_FOR_GREEDY else _random_words(length, weight)
    yield _greedy(words, overlap)
    if overlap == weight - 1 and count <= _MOST_FOR_CHECKSUM:
        yield _checksum_code(length, weight)
    if count <= _MOST_FOR_ORBITS:
        for size, rings in ((length, 1), (length - 1, 1), (length // 2, 2)):
            for multiplier in (1, next(factor for factor in range(2, size + 2) if gcd(factor, size) == 1)):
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
    for _ in range(_RANDOM_TRIES // 1000):
        yield from np.sort(rng.random((1000, length)).argpartition(weight)[:, :weight]).tolist()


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
