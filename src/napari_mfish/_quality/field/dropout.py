"""Bits that stay dark though a molecule's other bits say that they should be lit.

A code with spare distance names the word without any one bit, so each bit is a test of what the others predict.
"""

import numpy as np

from napari_mfish._core.findings import Check, Finding
from napari_mfish._model.soft.densities import centroid_variance
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome
from napari_mfish._quality.sampling import allowed_share

_JITTER = 0.15  # spot widths by which the bits of a true molecule lie apart
_SCATTER_CONTRAST = 3.0  # times the median call's mean squared offset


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
        "They may be dirt on the glass, molecules that shift between rounds, or chance meetings where hybridisation "
        "was weak. Look at such calls in the inspector, and raise q."
    )
    return Outcome(check, Finding("scattered bits", "check", text, place=evidence.densest(called.yx[is_scattered])))
