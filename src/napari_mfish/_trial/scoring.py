"""A simulated field's calls, counted against its molecules.

A rare gene would have too few molecules to judge it by. So the images hold more of it than the panel does, and each
molecule and call is counted with the weight that undoes this (importance sampling):

    weight = PRODUCT (the gene's share of the panel / its share of the images)

over the molecules that lie near enough to have a say in it.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._design.trial import Counts
from napari_mfish._simulation.fitted import Truth

SIDE = 512  # pixels of a field
MARGIN = 8  # pixels along its edges that are not counted, since spots there are cut off
_PATCHES = 8  # along each side; one is dozens of spots wide, so what happens in it hardly touches the next
_LEAST_SHARE = 0.25  # of an even share, which every gene gets in the images; this adds about a tenth to their number
_SAME_PLACE = 1.5  # spot widths between a call and its molecule, at most
_NEAR = 2.5  # spot widths, within which a molecule has a say in a call


def enriched(prior: Floats) -> Floats:
    """(words,): the genes' shares of the images. One that has no molecules in the panel gets none."""
    is_present = prior > 0
    raised = np.where(is_present, np.maximum(prior, _LEAST_SHARE / is_present.sum()), 0)
    shares: Floats = raised / raised.sum()
    return shares


def count(truth: Truth, yx: Floats, word: Ints, posterior: Floats, prior: Floats, width: float) -> Counts:
    """Of the accepted calls at `yx`, in a field whose genes were drawn as `enriched` from this `prior`."""
    molecules = KDTree(truth.yx)
    calls = KDTree(yx)
    is_found, is_right = _matched(molecules, truth.gene, calls, word, _SAME_PLACE * width)
    log_ratios = np.log(prior[truth.gene] / enriched(prior)[truth.gene])

    def weights(points: KDTree) -> Floats:
        near = points.sparse_distance_matrix(molecules, _NEAR * width, output_type="ndarray")
        return np.exp(np.bincount(near["i"], log_ratios[near["j"]], points.n))

    of_molecules = weights(molecules)
    of_calls = weights(calls)
    return Counts(
        molecules=_by_patch(truth.yx, truth.gene, of_molecules, len(prior)),
        found=_by_patch(truth.yx, truth.gene, of_molecules * is_found, len(prior)),
        wrong=_by_patch(yx, word, of_calls * ~is_right, len(prior)),
        expected_wrong=_by_patch(yx, word, of_calls * (1 - posterior), len(prior)),
    )


def _matched(molecules: KDTree, gene: Ints, calls: KDTree, word: Ints, reach: float) -> tuple[Bools, Bools]:
    """Which molecules have a call of their gene within `reach`, and which calls those are, one to one."""
    pairs = molecules.sparse_distance_matrix(calls, reach, output_type="ndarray")
    pairs = pairs[gene[pairs["i"]] == word[pairs["j"]]]
    graph = csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(molecules.n, calls.n))
    call_of = maximum_bipartite_matching(graph, perm_type="column")
    return call_of >= 0, np.isin(np.arange(calls.n), call_of)


def _by_patch(yx: Floats, word: Ints, weights: Floats, words: int) -> Floats:
    """(patches, words): the sums of the weights."""
    span = (MARGIN, SIDE - 1 - MARGIN)
    sums, _ = np.histogramdd((*yx.T, word), (_PATCHES, _PATCHES, words), (span, span, (0, words)), weights=weights)
    return sums.reshape(-1, words)
