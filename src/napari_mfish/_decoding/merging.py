"""One molecule gives one call, though it may be found in two tiles or in several planes."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._model import constants

_PLANE_STEP = 0.9  # of the search radius, so that the search reaches the next plane and not the one after


def merge_repeats(
    calls: CallTable, brightness: Floats, words: Bools, width: float, z_microns: tuple[float, ...] | None
) -> CallTable:
    """Of each chain of calls with one word at one place, the likely one that is brightest."""
    pairs = _at_one_place(calls.zyx, width, z_microns)
    same_word = calls.word[pairs[:, 0]] == calls.word[pairs[:, 1]]
    links = coo_array((np.ones(same_word.sum()), tuple(pairs[same_word].T)), (len(calls), len(calls)))
    _, chain = connected_components(links, directed=False)
    merit = brightness * calls.posterior**constants.MERGE_POSTERIOR_POWER
    order = np.lexsort((-merit, chain))
    best = order[np.flatnonzero(np.diff(chain[order], prepend=-1))]
    return calls[np.setdiff1d(best, _defocused(calls, pairs[~same_word], brightness, words))]


def _at_one_place(zyx: Floats, width: float, z_microns: tuple[float, ...] | None) -> Ints:
    """(pairs, 2): the calls that lie together, in one plane or in two that see the same molecules."""
    radius = constants.SAME_PLACE_NEXT_PLANE * width
    pairs: Ints = KDTree(zyx * [_PLANE_STEP * radius, 1, 1]).query_pairs(radius, p=np.inf, output_type="ndarray")
    first, second = pairs.T
    planes = zyx[:, 0].astype(int)
    limit = np.where(planes[first] == planes[second], constants.SAME_PLACE * width, radius)
    together = np.linalg.norm(zyx[first, 1:] - zyx[second, 1:], axis=1) < limit
    if z_microns is not None:
        depth = np.array(z_microns)[planes]
        together &= np.abs(depth[first] - depth[second]) <= constants.INDEPENDENT_PLANES
    return pairs.compress(together, axis=0)


def _defocused(calls: CallTable, pairs: Ints, brightness: Floats, words: Bools) -> Ints:
    """Out of focus a molecule is faint, and may be read as a like word. Gives such calls among these pairs."""
    first, second = pairs[calls.zyx[pairs[:, 0], 0] != calls.zyx[pairs[:, 1], 0]].T
    dim, bright = np.where(brightness[first] < brightness[second], (first, second), (second, first))
    dim_words = words[calls.word[dim]]
    shared_bits = (dim_words & words[calls.word[bright]]).sum(axis=1)
    is_alike = shared_bits >= constants.DEFOCUSED_SHARED_BITS * dim_words.sum(axis=1)
    is_faint = brightness[dim] < constants.DEFOCUSED_BRIGHTNESS * brightness[bright]
    defocused: Ints = dim[is_alike & is_faint & (calls.posterior[dim] < calls.posterior[bright])]
    return defocused
