"""Bits that stay dark though a molecule's other bits say that they should be lit.

A code with spare distance names the word without any one bit, so each bit is a test of what the others predict.
"""

import numpy as np
from scipy import ndimage
from scipy.special import rel_entr

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import bits_of_round
from napari_mfish._core.findings import Check, Finding, Place
from napari_mfish._core.nodes import NODE_STEP, nearest_nodes, node_counts
from napari_mfish._model import constants
from napari_mfish._model.soft.densities import centroid_variance
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome
from napari_mfish._quality.sampling import allowed_share

_JITTER = 0.15  # spot widths by which the bits of a true molecule lie apart
_SCATTER_CONTRAST = 3.0  # times the median call's mean squared offset
_PATCH_SIDES = (3, 5, 9, 17, 33)  # nodes
_PATCH_CONTRAST = 2.0  # times the round's usual drop-out; a dim corner or a cell of dim genes gives less
_PATCH_LEAST_SHARE = 0.02  # of a field's calls; a smaller patch changes no count


def check_dropout(evidence: Evidence) -> Outcome:
    """Of each bit, over the whole field."""
    predicted = evidence.predicted
    dropped = evidence.dropped
    trials = predicted.sum(axis=0)
    shares = dropped.sum(axis=0) / trials.clip(1)
    allowed = allowed_share(limits.DROPOUT, trials)
    worst = int((shares - allowed).argmax())
    check = Check("drop-out", float(shares[worst]), float(allowed[worst]))
    poor = tuple(np.flatnonzero(shares > allowed).tolist())
    if not poor:
        return Outcome(check)
    text = (
        f"{'Bit' if len(poor) == 1 else 'Bits'} {evidence.bit_names(poor)} {'stays' if len(poor) == 1 else 'stay'} "
        f"dark in up to {shares[list(poor)].max():.0%} of the molecules whose other bits say that it should be lit, so "
        "molecules are lost and mislabelled. Check the hybridisation, focus and registration there."
    )
    return Outcome(check, Finding("drop-out", "check", text, bits=poor))


def check_scatter(evidence: Evidence) -> Outcome:
    """Calls that lack a bit, and whose other bits do not quite coincide. A molecule seldom has both faults."""
    called = evidence.called
    lit = evidence.predicted & ~evidence.dropped
    width = called.width[:, None]
    variance = centroid_variance(called.flux, called.variance, width) + (_JITTER * width) ** 2
    scatter = ((called.offsets**2).sum(axis=2) / variance * lit).sum(axis=1) / lit.sum(axis=1).clip(1)
    usual = max(float(np.median(scatter)), 1) if len(scatter) else 1
    is_scattered = (scatter > _SCATTER_CONTRAST * usual) & evidence.dropped.any(axis=1)
    share = float(is_scattered.sum() / max(len(called), 1))
    check = Check("scattered bits", share, float(allowed_share(limits.SCATTERED, len(called))))
    if share <= check.limit:
        return Outcome(check)
    text = (
        f"About {share:.0%} of the calls lack a bit and have their other bits out of line, which molecules seldom do. "
        "They may be dirt on the glass, which does not move with the tissue, or molecules that shift between rounds. "
        "Look at such calls in the inspector, clean the coverslip, and raise q."
    )
    return Outcome(check, Finding("scattered bits", "check", text, place=evidence.densest(called.yx[is_scattered])))


def check_patches(evidence: Evidence) -> Outcome:
    """Of each round, in squares of several sizes. The figure is the log likelihood ratio of the worst."""
    predicted = evidence.predicted
    dropped = evidence.dropped
    shape = node_counts(evidence.aligned.registration.shape)
    nodes = nearest_nodes(evidence.called.yx, shape)

    def at_nodes(counts: Floats) -> Floats:
        return np.bincount(nodes, counts, shape[0] * shape[1]).reshape(shape).astype(float)

    calls = at_nodes(np.ones(len(nodes)))
    worst = Outcome(Check("patch", 0.0, limits.PATCH_EVIDENCE))
    for side in _PATCH_SIDES:
        matters = _summed(calls, side) >= _PATCH_LEAST_SHARE * len(nodes)
        for index in np.unique(evidence.rounds).tolist():
            own = evidence.rounds == index
            trials = _summed(at_nodes(predicted[:, own].sum(axis=1)), side)
            shares = (_summed(at_nodes(dropped[:, own].sum(axis=1)), side) / trials.clip(1)).clip(0, 1)
            usual = (dropped[:, own].sum() + 1) / (predicted[:, own].sum() + 2)
            tolerated = min(max(_PATCH_CONTRAST * usual, limits.PATCH_DROPOUT), constants.DROPOUT_RANGE[1])
            ratios = trials * (rel_entr(shares, tolerated) + rel_entr(1 - shares, 1 - tolerated))
            ratios *= matters & (shares > tolerated)
            row, column = np.unravel_index(ratios.argmax(), shape)
            if ratios[row, column] > worst.check.figure:
                place = Place(float(row * NODE_STEP), float(column * NODE_STEP), side * NODE_STEP / 2)
                check = Check("patch", float(ratios[row, column]), limits.PATCH_EVIDENCE)
                worst = Outcome(check, _patch(evidence, index, float(shares[row, column]), place))
    return worst if worst.check.figure > worst.check.limit else Outcome(worst.check)


def _patch(evidence: Evidence, round_: int, share: float, place: Place) -> Finding:
    bits = bits_of_round(evidence.aligned.field.bits, round_)
    text = (
        f"Round {round_} ({evidence.bit_names(bits)}) stays dark in {share:.0%} of the molecules that should light it "
        f"around x {place.x:.1f}, y {place.y:.1f}. The tissue may have torn, folded or moved there by more than "
        "registration can follow. Compare the rounds there, and mask the place."
    )
    return Finding("patch", "check", text, bits=bits, place=place)


def _summed(counts: Floats, side: int) -> Floats:
    summed: Floats = np.rint(ndimage.uniform_filter(counts, side, mode="constant") * side**2)
    return summed
