"""Faults that lie in one part of a field, found by trying squares of several sizes everywhere."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import rel_entr

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import bits_of_round
from napari_mfish._core.findings import Check, Finding, Place
from napari_mfish._core.nodes import NODE_STEP, nearest_nodes, node_counts
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome
from napari_mfish._quality.field.leftovers import uncalled_pairs

_SIDES = (3, 5, 9, 17, 33)  # nodes
_CONTRAST = 2.0  # times the odds in the rest of the field; a dim corner or a cell of dim genes gives less
_LEAST_SHARE = 0.02  # of a field's calls; a smaller patch changes no count
_PSEUDO_COUNT = 10  # trials' worth of the whole field's share, where little lies outside a square
_TOGETHER = 0.7  # spot widths between two bits that may be one molecule's
_REMEDY = (
    "The tissue may have torn, folded or moved there by more than registration can follow. Compare the rounds there, "
    "and mask the place."
)


class _Patch(NamedTuple):
    evidence: float  # log likelihood ratio
    share: float  # of its trials, which are faults
    place: Place


def check_dark_patch(evidence: Evidence) -> Outcome:
    """Where one round stays dark in molecules that should light it."""
    patches = {}
    for index in np.unique(evidence.rounds).tolist():
        own = evidence.rounds == index
        faults = evidence.dropped[:, own].sum(axis=1)
        trials = evidence.predicted[:, own].sum(axis=1)
        patches[index] = _worst_patch(evidence, evidence.called.yx, faults, trials, limits.PATCH_DROPOUT)
    round_, patch = max(patches.items(), key=lambda item: item[1].evidence)
    check = Check("patch", patch.evidence, limits.PATCH_EVIDENCE)
    if check.figure <= check.limit:
        return Outcome(check)
    bits = bits_of_round(evidence.aligned.field.bits, round_)
    text = (
        f"Round {round_} ({evidence.bit_names(bits)}) stays dark in {patch.share:.0%} of the molecules that should "
        f"light it around {_worded(patch.place)}. {_REMEDY}"
    )
    return Outcome(check, Finding("patch", "check", text, bits=bits, place=patch.place))


def check_torn_patch(evidence: Evidence) -> Outcome:
    """Where spots that coincide in two rounds make no call.

    Stray probes do that too, but leave the calls whole. The figure is the lesser evidence of the two.
    """
    peaks = evidence.peaks
    is_piece = (uncalled_pairs(evidence) < _TOGETHER) & peaks.seen.all(axis=1)
    patch = _worst_patch(evidence, peaks.yx, is_piece, is_piece | evidence.is_called, limits.PATCH_PIECES)
    lacks_bit = np.count_nonzero(evidence.dropped, axis=1) > 0
    lacking = _worst_patch(evidence, evidence.called.yx, lacks_bit, np.ones_like(lacks_bit), 0.0)
    check = Check("tear", min(patch.evidence, lacking.evidence), limits.PATCH_EVIDENCE)
    if check.figure <= check.limit:
        return Outcome(check)
    text = (
        f"Around {_worded(patch.place)}, {patch.share:.0%} of the molecules show in two rounds "
        f"and make no call. {_REMEDY}"
    )
    return Outcome(check, Finding("tear", "check", text, place=patch.place))


def _worst_patch(evidence: Evidence, yx: Floats, faults: Ints | Bools, trials: Ints | Bools, least: float) -> _Patch:
    """Of `faults` among `trials` at the points `yx`. A share of `least` is tolerated, however good the rest."""
    shape = node_counts(evidence.aligned.registration.shape)

    def at_nodes(points: Floats, counts: Ints | Bools | None = None) -> Floats:
        return np.bincount(nearest_nodes(points, shape), counts, shape[0] * shape[1]).reshape(shape).astype(float)

    maps = np.array([at_nodes(yx, faults), at_nodes(yx, trials), at_nodes(evidence.called.yx)])
    overall = (faults.sum() + 1) / (trials.sum() + 2)
    worst = _Patch(0.0, 0.0, Place(0.0, 0.0, 0.0))
    for side in _SIDES:
        inside, tried, calls = np.rint(ndimage.uniform_filter(maps, (1, side, side), mode="constant") * side**2)
        outside = (faults.sum() - inside + _PSEUDO_COUNT * overall) / (trials.sum() - tried + _PSEUDO_COUNT)
        tolerated = np.maximum(_CONTRAST * outside / (1 + (_CONTRAST - 1) * outside), least)
        shares = inside / tried.clip(1)
        ratios = tried * (rel_entr(shares, tolerated) + rel_entr(1 - shares, 1 - tolerated))
        ratios *= (shares > tolerated) & (calls >= _LEAST_SHARE * len(evidence.called))
        row, column = np.unravel_index(ratios.argmax(), shape)
        if ratios[row, column] > worst.evidence:
            radius = side * NODE_STEP / 2
            is_inside = (np.abs(yx - np.multiply((row, column), NODE_STEP)) <= radius + NODE_STEP).all(axis=1)
            centre = np.average(yx, axis=0, weights=faults * is_inside)
            spread = np.sqrt(np.average(((yx - centre) ** 2).sum(axis=1), weights=faults * is_inside))
            place = Place(float(centre[0]), float(centre[1]), max(float(spread), NODE_STEP))
            worst = _Patch(float(ratios[row, column]), float(shares[row, column]), place)
    return worst


def _worded(place: Place) -> str:
    return f"x = {place.x:.0f} px, y = {place.y:.0f} px"
