"""What the fit says is wrong with an experiment, in sentences. A healthy one gets none."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import bdtr

from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import NODE_STEP
from napari_mfish._core.results import AlignedField, Mixture, Spots
from napari_mfish._decoding.bubbles import unstained_shares
from napari_mfish._imaging.pixels import whole_plane
from napari_mfish._imaging.resampling import in_view
from napari_mfish._model import constants
from napari_mfish._model.error_rates import too_many_blanks
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel, usual_weight


def diagnose(
    bits: Sequence[Bit],
    usable: Bools,
    words: Bools,
    is_blank: Bools,
    model: NoiseModel,
    mixture: Mixture,
    spots: Spots,
    molecules: Molecules,
) -> list[str]:
    if not len(spots.zyx):
        return ["No spots were found. Check that these are the images of the bits, or lower the peak threshold."]
    called = molecules.word[molecules.posterior > constants.LIKELY]
    uses = words[called].sum(axis=0)
    dead = usable & (uses >= constants.DEAD_FEWEST_USES) & model.seems_dead(spots.noise)
    warnings = [
        f"Bit {bit.name} seems dead: the molecules that should light it do not. Check that round's hybridisation, "
        "focus and registration."
        for bit, fault in zip(bits, dead, strict=True)
        if fault
    ]

    if sign := _mismatch(molecules, called, words, is_blank, usable & ~dead):
        warnings = [  # under a wrong codebook, sound bits seem dead
            f"The codebook does not seem to match the images: {sign}. It may be another experiment's, or the bits may "
            "be in the wrong order."
        ]
    if len(called) <= constants.LEAST_CALLED_SHARE * len(spots.zyx):
        warnings.append(
            f"Almost none of the peaks look like molecules ({len(called)} of {len(spots.zyx)} sampled). The images may "
            "hold only noise, be out of register, or belong to another codebook."
        )
    elif names := [bit.name for bit, poor in zip(bits, mixture.poor & usable & ~dead, strict=True) if poor]:
        warnings.append(
            f"The mixture fits badly in {'bit' if len(names) == 1 else 'bits'} {', '.join(names)}: off and on are not "
            "two clear groups there. The gmm, map, mle and moffitt decoders depend on it; soft does not."
        )
    return warnings


def missing_bits(aligned: AlignedField) -> list[str]:
    """A sentence about each round that says nothing of a part of this field."""
    bits = aligned.field.bits
    unstained = unstained_shares(aligned)
    images = [whole_plane(image) for image in aligned.field.images]
    out_of_view = 1 - in_view(aligned.registration.sources, images, NODE_STEP).mean(axis=(0, 1))
    is_dead = unstained > constants.DEAD_AREA
    warnings = [
        f"Bit {bit.name} seems dead in this field, and was left out. Check its hybridisation, focus and registration."
        for bit in compress(bits, is_dead)
    ]
    in_bubble = (unstained > constants.WARNED_BUBBLE) & ~is_dead
    moved_away = out_of_view > constants.WARNED_OUT_OF_VIEW
    rounds = np.array([bit.round for bit in bits])
    for index in np.unique(rounds):
        if (own := in_bubble & (rounds == index)).any():
            cause = "a bubble may have left it unstained, or it is out of focus or out of register there"
            warnings.append(_partly_missing(list(compress(bits, own)), "is dark in", unstained[own].max(), cause))
        if (own := moved_away & (rounds == index)).any():
            cause = "the slide moved far, or the image is smaller"
            warnings.append(_partly_missing(list(compress(bits, own)), "does not cover", out_of_view[own].max(), cause))
    return warnings


def _partly_missing(bits: Sequence[Bit], verb: str, share: float, cause: str) -> str:
    names = ", ".join(bit.name for bit in bits)
    return (
        f"Round {bits[0].round} ({names}) {verb} {share:.0%} of the field: {cause}. That part was decoded without it, "
        "so the genes that light it are undercounted there."
    )


def _mismatch(molecules: Molecules, called: Ints, words: Bools, is_blank: Bools, working: Bools) -> str:
    """A sign of a wrong codebook, if any. Some orders of the bits map a code onto itself; only blanks show those."""
    clean, exact = _exact_matches(molecules, words, working)
    if bdtr(exact, clean, constants.LEAST_EXACT_SHARE) < constants.WARNING_LEVEL:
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
        (weakest > constants.CLEAR_GAP * brightest_dark)
        & (weakest > constants.CLEAR_EVENNESS * lit_flux[:, 0])
        & (weakest > constants.CLEAR_FLUX)
        & (lit_flux > constants.CLEAR_SIGNAL * noise).all(axis=1)
        & (scatter <= constants.CLEAR_SCATTER * molecules.width)
    )
    known = {frozenset(np.flatnonzero(word).tolist()) for word in words[:, working]}
    return int(is_clear.sum()), sum(frozenset(lit) in known for lit in lit_bits[is_clear].tolist())
