"""What the fit says is wrong with an experiment, in sentences. A healthy one gets none."""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import NODE_STEP
from napari_mfish._core.results import AlignedField, Mixture, Spots
from napari_mfish._decoding.bubbles import NEARLY_ALL, unstained_shares
from napari_mfish._decoding.noise_model import NoiseModel, usual_weight
from napari_mfish._decoding.solver import Found
from napari_mfish._imaging.resampling import in_view

_LEAST_EXACT = 0.8  # share of the clean spots that spell a codeword, when the codebook is right
_HIGHEST_BLANK_RATE = 0.25
_LEAST_BUBBLE = 0.02  # of a field, from which it is worth a warning
_MOST_OUT_OF_VIEW = 0.2
_UNLIKELY = 0.005  # that chance alone takes a count so far past either limit


def diagnose(
    bits: Sequence[Bit],
    usable: Bools,
    words: Bools,
    is_blank: Bools,
    model: NoiseModel,
    mixture: Mixture,
    spots: Spots,
    found: Found,
) -> list[str]:
    if not len(spots.zyx):
        return ["No spots were found. Check that these are the images of the bits, or lower the peak threshold."]
    called = found.words[found.chances[:, 0] > 0.5, 0]
    uses = words[called].sum(axis=0)
    dead = usable & (uses >= 10) & model.seems_dead(spots.noise)
    warnings = [
        f"Bit {bit.name} seems dead: the molecules that should light it do not. Check that round's hybridisation, "
        "focus and registration."
        for bit, fault in zip(bits, dead, strict=True)
        if fault
    ]

    if sign := _mismatch(found, called, words, is_blank, usable & ~dead):
        warnings = [  # under a wrong codebook, sound bits seem dead
            f"The codebook does not seem to match the images: {sign}. It may be another experiment's, or the bits may "
            "be in the wrong order."
        ]
    if len(called) <= 0.03 * len(spots.zyx):
        warnings.append(
            f"Almost none of the peaks look like molecules ({len(called)} of {len(spots.zyx)} sampled). The images may "
            "hold only noise, be out of register, or belong to another codebook."
        )
    elif names := [bit.name for bit, poor in zip(bits, mixture.poor & usable & ~dead, strict=True) if poor]:
        warnings.append(
            f"The mixture fits badly in {'bit' if len(names) == 1 else 'bits'} {', '.join(names)}: off and on are not "
            "two clear groups there. The map, mle and moffitt decoders depend on it; soft does not."
        )
    return warnings


def missing_bits(aligned: AlignedField) -> list[str]:
    """A sentence about each round that says nothing of a part of this field."""
    bits = aligned.field.bits
    unstained = unstained_shares(aligned)
    images = [(slice(0, image.shape[1]), slice(0, image.shape[2])) for image in aligned.field.images]
    out_of_view = 1 - in_view(aligned.registration.sources, images, NODE_STEP).mean(axis=(0, 1))
    causes = (
        (unstained, _LEAST_BUBBLE, "is dark in", "a bubble may have left it unstained, or it is out of register there"),
        (out_of_view, _MOST_OUT_OF_VIEW, "does not cover", "the slide moved far, or the image is smaller"),
    )
    warnings = [
        f"Bit {bit.name} seems dead in this field, and was left out. Check its hybridisation, focus and registration."
        for bit, share in zip(bits, unstained, strict=True)
        if share > NEARLY_ALL
    ]
    unstained[unstained > NEARLY_ALL] = 0
    for index in sorted({bit.round for bit in bits}):
        for shares, limit, verb, cause in causes:
            if faulty := [row for row, bit in enumerate(bits) if bit.round == index and shares[row] > limit]:
                names = ", ".join(bits[row].name for row in faulty)
                warnings.append(
                    f"Round {index} ({names}) {verb} {shares[faulty].max():.0%} of the field: {cause}. That part was "
                    "decoded without it, so the genes that light it are undercounted there."
                )
    return warnings


def _mismatch(found: Found, called: Ints, words: Bools, is_blank: Bools, working: Bools) -> str:
    """A sign of a wrong codebook, if any. Some orders of the bits map a code onto itself; only blanks show those."""
    clean, exact = _exact_matches(found, words, working)
    if bdtr(exact, clean, _LEAST_EXACT) < _UNLIKELY:
        return f"only {exact} of {clean} clear spots spell one of its words exactly"
    blanks, tolerated = int(is_blank[called].sum()), _HIGHEST_BLANK_RATE * is_blank.sum()
    share = tolerated / (tolerated + (~is_blank).sum())
    if blanks and share < 1 and 1 - bdtr(blanks - 1, len(called), share) < _UNLIKELY:
        return f"{blanks} of {len(called)} sampled molecules are called as blanks"
    return ""


def _exact_matches(found: Found, words: Bools, working: Bools) -> tuple[int, int]:
    """How many spots plainly light as many bits as a word does, in one place, and how many of those spell one.

    Near misses prove nothing: in a code such as MHD4, any three bits belong to some word.
    """
    weight, bits = usual_weight(words), found.bits[:, :, working]
    if bits.shape[2] <= weight:
        return 0, 0
    order = np.argsort(-bits[:, at.VALUE] * (bits[:, at.VARIANCE] < at.BLIND), axis=1)
    top = np.take_along_axis(bits, order[:, None, : weight + 1], axis=2)
    value, offsets = top[:, at.VALUE], top[:, [at.OFFSET_Y, at.OFFSET_X], :weight]
    weakest = value[:, weight - 1]
    clear = (weakest > 2.5 * value[:, weight]) & (weakest > 0.25 * value[:, 0]) & (weakest > 0.4)
    loud = np.all(value[:, :weight] > 3 * np.sqrt(top[:, at.VARIANCE, :weight]), axis=1)
    scatter = np.linalg.norm(offsets - offsets.mean(axis=2, keepdims=True), axis=1).max(axis=1, initial=0)
    clean = clear & loud & (scatter <= 0.45 * found.state[:, at.WIDTH])
    known = {frozenset(np.flatnonzero(word).tolist()) for word in words[:, working]}
    return int(clean.sum()), sum(frozenset(lit) in known for lit in order[clean, :weight].tolist())
