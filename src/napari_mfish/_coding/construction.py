"""Constant-weight codes."""

from itertools import combinations

import numpy as np

from napari_mfish._core.arrays import Bools


def constant_weight_code(length: int, weight: int, distance: int) -> Bools:
    """Words of `length` bits with `weight` ones each, any two at least `distance` apart."""
    chosen: list[tuple[int, ...]] = []
    used: set[tuple[int, ...]] = set()
    shared = weight - (distance + 1) // 2 + 1
    for ones in combinations(range(length), weight):
        if used.isdisjoint(combinations(ones, shared)):
            used.update(combinations(ones, shared))
            chosen.append(ones)
    words = np.zeros((len(chosen), length), bool)
    np.put_along_axis(words, np.array(chosen), True, axis=1)
    return words
