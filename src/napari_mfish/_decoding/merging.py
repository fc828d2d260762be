"""One molecule gives one call, though it may be found in two tiles or in several planes."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints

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
    places = zyx * np.array([0.9 * radius, 1, 1])
    pairs = KDTree(places).query_pairs(radius, p=np.inf, output_type="ndarray")
    first, second = pairs.T
    planes = zyx[:, 0].astype(int)
    adjacent = planes[first] != planes[second]
    linked = np.hypot(*(zyx[first, 1:] - zyx[second, 1:]).T) < np.where(adjacent, radius, _SAME_PLANE * width)
    if z_microns is not None:
        depth = np.array(z_microns)[planes]
        linked &= np.abs(depth[first] - depth[second]) <= _INDEPENDENT_PLANES

    same = linked & (word[first] == word[second])
    links = coo_array((np.ones(same.sum()), (first[same], second[same])), (len(zyx), len(zyx)))
    _, chain = connected_components(links, directed=False)
    order = np.lexsort((-height * posterior**4, chain))
    best = order[np.flatnonzero(np.diff(chain[order], prepend=-1))]

    # Out of focus a molecule is faint, and may be read as a neighbouring word.
    first, second = pairs[linked & adjacent & ~same].T
    dim, bright = np.where(height[first] < height[second], (first, second), (second, first))
    alike = 2 * (words[word[dim]] & words[word[bright]]).sum(axis=1) >= words[word[dim]].sum(axis=1)
    shadows = dim[alike & (2 * height[dim] < height[bright]) & (posterior[dim] < posterior[bright])]
    return np.setdiff1d(best, shadows)
