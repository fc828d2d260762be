"""Patches that a bubble left unstained: the molecules there that should light a round, or one bit, clearly do not.

Each bit that a molecule's word should light is a witness for or against a bubble at that place.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, nearest_nodes, node_counts
from napari_mfish._core.results import AlignedField
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel

_STAINED = -constants.BUBBLE_LARGEST_RATIO
_TINY = 1e-6  # in place of a zero divisor


def find_bubbles(
    aligned: AlignedField, molecules: Molecules, words: Bools, model: NoiseModel, *, whole_field: bool
) -> Floats | None:
    """Nodes (row, column, bit), positive in the bubbles known before and in those that these molecules show.

    Only with `whole_field` may one cover the field. In the fit, that must show as a dead bit.
    """
    molecules = molecules[molecules.any_word > constants.BUBBLE_WITNESS]
    should_light = np.einsum("mc,mcb->mb", molecules.posteriors, words[molecules.candidates])
    log_ratios = _log_ratios(molecules, should_light, model)
    working = aligned.usable & ~model.seems_dead(np.sqrt(aligned.noise.variance))
    should_light *= molecules.seen & working

    counts = node_counts(aligned.registration.shape)
    nodes = nearest_nodes(molecules.yx, counts)

    def at_nodes(values: Floats) -> Floats:
        return np.bincount(nodes, values.sum(axis=1), counts[0] * counts[1]).reshape(counts).astype(float)

    unstained = np.full((*counts, len(aligned.usable)), _STAINED)
    if aligned.unstained is not None:
        unstained[:] = aligned.unstained
    for group in _rounds_then_bits(aligned.field.bits):
        witnesses = should_light[:, group] * (at_points(unstained[:, :, group], molecules.yx) <= 0)
        evidence = witnesses * log_ratios[:, group]
        patches = _dark_patches(at_nodes(evidence), at_nodes(witnesses))
        inside = patches.ravel()[nodes] > 0
        # Without this, one dark bit would take its round along.
        all_bits_agree = evidence[inside].sum(axis=0).min() > -constants.BUBBLE_EVIDENCE / 2
        is_patch = witnesses[inside].sum() < constants.DEAD_AREA * witnesses.sum()
        if all_bits_agree and (is_patch or whole_field):
            unstained[:, :, group] = np.maximum(unstained[:, :, group], patches[:, :, None])
    return unstained if (unstained > 0).any() else None


def unstained_shares(aligned: AlignedField) -> Floats:
    """For each bit, the share of the field that lies in bubbles."""
    if aligned.unstained is None:
        return np.zeros(len(aligned.usable))
    shares: Floats = (aligned.unstained > 0).mean(axis=(0, 1))
    return shares


def _log_ratios(molecules: Molecules, should_light: Floats, model: NoiseModel) -> Floats:
    """(molecules, bits): bubble against no bubble. With D the posterior that the bit dropped out at the rate p,

    ratio = D BUBBLE_DARKNESS / p + (1 - D) (1 - BUBBLE_DARKNESS) / (1 - p)
    """
    lit = molecules.lit / molecules.existence[:, None]
    dropped = (1 - lit / np.maximum(should_light, _TINY)).clip(0, 1)
    dropout = min(float(np.median(model.dropout)), constants.BUBBLE_MOST_DROPOUT)
    darkness = constants.BUBBLE_DARKNESS
    log_ratios: Floats = np.log(dropped * darkness / dropout + (1 - dropped) * (1 - darkness) / (1 - dropout))
    return log_ratios


def _rounds_then_bits(bits: Sequence[Bit]) -> list[Bools]:
    """The groups of bits that may be unstained together."""
    round_of = np.array([bit.round for bit in bits])
    rounds = [round_of == index for index in np.unique(round_of)]
    single_bits = [np.arange(len(bits)) == bit for own in rounds if own.sum() > 1 for bit in np.flatnonzero(own)]
    return rounds + single_bits


def _dark_patches(evidence: Floats, witnesses: Floats) -> Floats:
    """From the sums at each node: the mean log ratio nearby, positive only within patches that are beyond doubt."""
    if not witnesses.any():
        return np.full(evidence.shape, _STAINED)
    usual = np.average(ndimage.uniform_filter(witnesses, constants.BUBBLE_SURROUNDINGS), weights=witnesses)
    width = max(np.sqrt(constants.BUBBLE_WITNESSES / (4 * np.pi * usual)), constants.BUBBLE_NARROWEST)
    presumed = constants.BUBBLE_PRESUMPTION * usual
    mean = ndimage.gaussian_filter(evidence, width) - presumed
    mean /= ndimage.gaussian_filter(witnesses, width) + presumed
    labels, count = ndimage.label(mean > 0)
    is_sure = np.bincount(labels.ravel(), evidence.ravel(), count + 1) > constants.BUBBLE_EVIDENCE
    is_sure[0] = False
    if not is_sure.any():
        return np.full(evidence.shape, _STAINED)
    inside = ndimage.binary_fill_holes(is_sure[labels])
    patches: Floats = np.where(inside, np.abs(mean), -np.abs(mean)).clip(_STAINED, -_STAINED)
    return patches
