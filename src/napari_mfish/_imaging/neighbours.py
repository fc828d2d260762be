"""Points that lie near each other, by a grid, which suits spots: optics bound their density.

SciPy's trees would serve, but importing SciPy takes a tenth of a field's time.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from napari_mfish._core.arrays import Floats, Ints

_CHUNK = 2**14  # points whose pairs are in memory at once


def pairs_within(points: Floats | Ints, others: Floats | Ints, reach: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """In chunks, the pairs that are at most `reach` apart along every axis: the two rows, and the gaps (axis, pair)."""
    if not len(points) or not len(others):
        return
    here, there = (np.array(array.T, float, order="C") for array in (points, others))
    cells = np.floor(np.hstack([here, there]) / reach).astype(np.int64)
    cells -= cells.min(axis=1, keepdims=True) - 1
    sides = cells.max(axis=1) + 2  # with an empty cell at each end
    strides = np.cumprod([1, *sides[:0:-1]])[::-1]
    own, keys = np.split((strides[:, None] * cells).sum(axis=0), [len(points)])
    own_order, order = np.argsort(own), np.argsort(keys)
    keys = keys[order]
    # Three cells in a row along the last axis are one run of the sorted keys.
    runs = np.array(list(product(*((-1, 0, 1) if side > 3 else (0,) for side in sides[:-1])))) @ strides[:-1]
    for start in range(0, len(points), _CHUNK):
        rows = own_order[start : start + _CHUNK]
        middles = (runs[:, None] + own[rows]).ravel()
        firsts, stops = np.searchsorted(keys, middles - 1), np.searchsorted(keys, middles + 2)
        counts = stops - firsts
        rows = np.tile(rows, len(runs)).repeat(counts)
        other_rows = order[np.arange(len(rows)) + (stops - counts.cumsum()).repeat(counts)]
        gaps = here.take(rows, axis=1) - there.take(other_rows, axis=1)
        near = np.flatnonzero(np.abs(gaps).max(axis=0) <= reach)
        yield rows[near], other_rows[near], gaps.take(near, axis=1)


def isolation_and_density(points: Floats, radius: float, far: float) -> tuple[Floats, Floats]:
    """For each point, the distance to the nearest other, or `far` if that is less, and how many lie within `radius`."""
    isolation, density = np.full(len(points), far), np.zeros(len(points))
    lonely, reach = np.arange(len(points)), radius
    while len(lonely):
        for rows, other_rows, gaps in pairs_within(points[lonely], points, reach):
            rows = lonely[rows]
            distance = np.where(rows == other_rows, np.inf, np.sqrt((gaps * gaps).sum(axis=0)))
            np.minimum.at(isolation, rows, distance)
            density += np.bincount(rows[distance <= radius], minlength=len(points))
        lonely, reach = lonely[isolation[lonely] > reach], min(2 * reach, far)
    return isolation, density
