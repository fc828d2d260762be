"""Patches that a bubble left unstained: the molecules there that should light a round, or one bit, clearly do not."""

import numpy as np
from scipy import ndimage

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.nodes import at_points, nearest_nodes, node_counts
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._decoding.solver import Found

NEARLY_ALL = 0.85  # of a field; a bit that is dark in so much of it is dead
_REAL = 0.7  # the least probability that a witness is a molecule, of whichever word
_DARK_IN_BUBBLE = 0.95  # the chance that a bit which should be lit is not
_MOST_DROPOUT = 0.2  # outside bubbles; a fitted rate above this is itself their work
_WITNESSES = 6.0  # that decide whether a place is unstained
_NARROWEST = 0.6  # nodes, over which they are counted
_PRESUMPTION = 0.02  # of the usual witnesses, which speak for staining everywhere: an empty place is no bubble
_SURE_OF_BUBBLE = 25.0  # log likelihood ratio of a whole patch
_STRONGEST = 1.0  # log likelihood ratio for each witness; a bound keeps the edge between two nodes in its place


def find_bubbles(aligned: AlignedField, found: Found, words: Bools, model: NoiseModel, *, whole: bool) -> Floats | None:
    """Nodes (row, column, bit), positive in the bubbles known before and in those that these molecules show.

    Only with `whole` may one cover the field. In the fit, that must show as a dead bit.
    """
    found = found[found.chances.sum(axis=1) > _REAL]
    yx = found.zyx[:, 1:]
    due = np.einsum("mc,mcb->mb", found.chances, words[found.words])
    lit = found.bits[:, at.LIT] / found.state[:, [at.EXISTS]]
    dark = (1 - lit / np.maximum(due, 1e-6)).clip(0, 1)
    dropout = min(float(np.median(model.dropout)), _MOST_DROPOUT)
    # `dark` is a posterior under that drop-out rate, which makes this the ratio of the two likelihoods.
    log_ratios = np.log(dark * _DARK_IN_BUBBLE / dropout + (1 - dark) * (1 - _DARK_IN_BUBBLE) / (1 - dropout))
    working = aligned.usable & ~model.seems_dead(np.sqrt(aligned.noise.variance))
    due *= (found.bits[:, at.VARIANCE] < at.BLIND) & working

    counts = node_counts(aligned.registration.shape)
    nodes = nearest_nodes(yx, counts)

    def at_nodes(values: Floats) -> Floats:
        return np.bincount(nodes, values.sum(axis=1), counts[0] * counts[1]).reshape(counts).astype(float)

    rounds = np.array([bit.round for bit in aligned.field.bits])
    groups = [rounds == index for index in np.unique(rounds)]
    groups += [np.arange(len(rounds)) == bit for group in groups if group.sum() > 1 for bit in np.flatnonzero(group)]
    unstained = np.full((*counts, len(rounds)), -_STRONGEST)
    if aligned.unstained is not None:
        unstained[:] = aligned.unstained
    for group in groups:
        witnesses = due[:, group] * (at_points(unstained[:, :, group], yx) <= 0)
        evidence = witnesses * log_ratios[:, group]
        patches = _dark_patches(at_nodes(evidence), at_nodes(witnesses))
        inside = patches.ravel()[nodes] > 0
        is_shared = evidence[inside].sum(axis=0).min() > -_SURE_OF_BUBBLE / 2  # or one bit would take its round along
        if is_shared and (whole or witnesses[inside].sum() < NEARLY_ALL * witnesses.sum()):
            unstained[:, :, group] = np.maximum(unstained[:, :, group], patches[:, :, None])
    return unstained if (unstained > 0).any() else None


def unstained_shares(aligned: AlignedField) -> Floats:
    """For each bit, the share of the field that lies in bubbles."""
    if aligned.unstained is None:
        return np.zeros(len(aligned.usable))
    shares: Floats = (aligned.unstained > 0).mean(axis=(0, 1))
    return shares


def _dark_patches(evidence: Floats, witnesses: Floats) -> Floats:
    """From the sums at each node: positive within the patches that chance cannot explain."""
    if not witnesses.any():
        return np.full(evidence.shape, -_STRONGEST)
    usual = np.average(ndimage.uniform_filter(witnesses, 5), weights=witnesses)
    width = max(np.sqrt(_WITNESSES / (4 * np.pi * usual)), _NARROWEST)
    presumed = _PRESUMPTION * usual
    mean = ndimage.gaussian_filter(evidence, width) - presumed
    mean /= ndimage.gaussian_filter(witnesses, width) + presumed
    labels, count = ndimage.label(mean > 0)
    sure = np.bincount(labels.ravel(), evidence.ravel(), count + 1) > _SURE_OF_BUBBLE
    sure[0] = False
    if not sure.any():
        return np.full(evidence.shape, -_STRONGEST)
    inside = ndimage.binary_fill_holes(sure[labels])
    patches: Floats = np.where(inside, np.abs(mean), -np.abs(mean)).clip(-_STRONGEST, _STRONGEST)
    return patches
