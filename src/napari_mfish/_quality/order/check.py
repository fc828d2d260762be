"""Whether the codebook fits the images, with its bits in the order in which they were read."""

import numpy as np
from scipy.special import bdtr

from napari_mfish._core.arrays import Bools
from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.fitting import Fit
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import usual_weight
from napari_mfish._quality import limits
from napari_mfish._quality.blanks import too_many_blanks


def check_order(fit: Fit, working: Bools, settings: Settings) -> Verdict:
    """`working` are the bits that are neither flat nor seem dead."""
    if sign := _mismatch(fit, working):
        text = (
            f"The codebook does not seem to match the images: {sign}. It may be another experiment's, or the bits may "
            "be in the wrong order."
        )
        return Verdict((Finding("codebook", "fail", text),))
    return Verdict()


def _mismatch(fit: Fit, working: Bools) -> str:
    """A sign of a wrong codebook, if any. Some orders of the bits map a code onto itself; only blanks show those."""
    molecules = fit.molecules
    is_blank = fit.codebook.is_blank
    called = molecules.word[molecules.posterior > constants.LIKELY]
    clean, exact = _exact_matches(molecules, fit.codebook.words, working)
    if bdtr(exact, clean, limits.LEAST_EXACT_SHARE) < limits.WARNING_LEVEL:
        return f"only {exact} of {clean} clear spots spell one of its words exactly"
    blanks = int(is_blank[called].sum())
    if too_many_blanks(blanks, len(called) - blanks, is_blank):
        return f"{blanks} of {len(called)} sampled molecules are called as blanks"
    return ""


def _exact_matches(molecules: Molecules, words: Bools, working: Bools) -> tuple[int, int]:
    """How many spots plainly light as many bits as a word does, in one place, and how many of those spell one.

    Near misses prove nothing: in a code such as MHD4, any three bits belong to some word.
    """
    weight = usual_weight(words)
    if working.sum() <= weight:
        return 0, 0
    flux = molecules.flux[:, working]
    brightest_first = np.argsort(-flux * molecules.seen[:, working], axis=1)
    lit_bits = brightest_first[:, :weight]
    rows = np.arange(len(flux))[:, None]
    lit_flux = flux[rows, lit_bits]
    brightest_dark = flux[rows[:, 0], brightest_first[:, weight]]
    offsets = molecules.offsets[:, working][rows, lit_bits]
    scatter = np.linalg.norm(offsets - offsets.mean(axis=1, keepdims=True), axis=2).max(axis=1, initial=0)
    noise = np.sqrt(molecules.variance[:, working][rows, lit_bits])
    weakest = lit_flux[:, -1]
    is_clear = (
        (weakest > limits.CLEAR_GAP * brightest_dark)
        & (weakest > limits.CLEAR_EVENNESS * lit_flux[:, 0])
        & (weakest > limits.CLEAR_FLUX)
        & (lit_flux > limits.CLEAR_SIGNAL * noise).all(axis=1)
        & (scatter <= limits.CLEAR_SCATTER * molecules.width)
    )
    known = {frozenset(np.flatnonzero(word).tolist()) for word in words[:, working]}
    return int(is_clear.sum()), sum(frozenset(lit) in known for lit in lit_bits[is_clear].tolist())
