"""One molecule gives one call, though it may be found in two tiles or in several planes."""

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._imaging.neighbours import pairs_within

_INDEPENDENT_PLANES = 1.2  # micrometres between planes, beyond the depth of field of a FISH objective
_SAME_PLANE, _NEXT_PLANE = 1.0, 1.2  # spot widths within which two calls are at one place


def distinct(
    zyx: Floats,
    word: Ints,
    posterior: Floats,
    height: Floats,
    words: Bools,
    width: float,
    z_microns: tuple[float, ...] | None,
) -> Ints:
    """The calls that stand for a molecule: of each chain of like calls, the likely one that is brightest."""
    radius = _NEXT_PLANE * width
    places, pairs = zyx * np.array([0.9 * radius, 1, 1]), np.zeros((0, 2), np.int64)
    for first, second, _ in pairs_within(places, places, radius):
        pairs = np.concatenate([pairs, np.column_stack([first, second])[first < second]])
    first, second = pairs.T
    planes = zyx[:, 0].astype(int)
    adjacent = planes[first] != planes[second]
    linked = np.hypot(*(zyx[first, 1:] - zyx[second, 1:]).T) < np.where(adjacent, radius, _SAME_PLANE * width)
    if z_microns is not None:
        depth = np.array(z_microns)[planes]
        linked &= np.abs(depth[first] - depth[second]) <= _INDEPENDENT_PLANES

    same = linked & (word[first] == word[second])
    chain = _chains(len(zyx), first[same], second[same])
    order = np.lexsort((-height * posterior**4, chain))
    best = order[np.flatnonzero(np.diff(chain[order], prepend=-1))]

    # Out of focus a molecule is faint, and may be read as a neighbouring word.
    first, second = pairs[linked & adjacent & ~same].T
    dim, bright = np.where(height[first] < height[second], (first, second), (second, first))
    alike = 2 * (words[word[dim]] & words[word[bright]]).sum(axis=1) >= words[word[dim]].sum(axis=1)
    shadows = dim[alike & (2 * height[dim] < height[bright]) & (posterior[dim] < posterior[bright])]
    return np.setdiff1d(best, shadows)


def _chains(count: int, first: Ints, second: Ints) -> Ints:
    """For each call, the lowest that it is linked to, in as many steps as a chain has planes."""
    chain = np.arange(count)
    while (chain[first] != chain[second]).any():
        np.minimum.at(chain, first, chain[second])
        np.minimum.at(chain, second, chain[first])
    return chain
