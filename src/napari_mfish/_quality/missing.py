"""Where a round says nothing of a field: dead bits, bubbles, and what drifted out of view."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.findings import Finding, Grade, Place
from napari_mfish._core.nodes import NODE_STEP, node_positions
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.bubbles import unstained_shares
from napari_mfish._imaging.pixels import whole_plane
from napari_mfish._imaging.resampling import in_view
from napari_mfish._model import constants
from napari_mfish._quality import limits


def missing_bits(aligned: AlignedField) -> list[Finding]:
    """One for each dead bit, and for each round that lacks a part of this field."""
    bits = aligned.field.bits
    unstained = unstained_shares(aligned)
    images = [whole_plane(image) for image in aligned.field.images]
    is_out_of_view = ~in_view(aligned.registration.sources, images, NODE_STEP)
    out_of_view = is_out_of_view.mean(axis=(0, 1))
    is_dead = unstained > constants.DEAD_AREA
    findings = [
        Finding(
            "dead bit",
            "check",
            f"Bit {bits[bit].name} seems dead in this field, and was left out. Check its hybridisation, focus and "
            "registration.",
            bits=(bit,),
        )
        for bit in np.flatnonzero(is_dead).tolist()
    ]
    in_bubble = (unstained > limits.NOTED_BUBBLE) & ~is_dead
    moved_away = out_of_view > limits.OUT_OF_VIEW
    rounds = np.array([bit.round for bit in bits])
    for index in np.unique(rounds):
        if aligned.unstained is not None and (own := in_bubble & (rounds == index)).any():
            share = unstained[own].max()
            cause = "a bubble may have left it unstained, or it is out of focus or out of register there"
            text = _partly_missing(list(compress(bits, own)), "is dark in", share, cause)
            grade: Grade = "check" if share > limits.BUBBLE else "pass"
            place = _disc_of(aligned.unstained[:, :, own].max(axis=2) > 0, aligned)
            findings.append(Finding("bubble", grade, text, bits=_indices(own), place=place))
        if (own := moved_away & (rounds == index)).any():
            cause = "the slide moved far, or the image is smaller"
            text = _partly_missing(list(compress(bits, own)), "does not cover", out_of_view[own].max(), cause)
            findings.append(Finding("out of view", "check", text, bits=_indices(own)))
    return findings


def _partly_missing(bits: Sequence[Bit], verb: str, share: float, cause: str) -> str:
    names = ", ".join(bit.name for bit in bits)
    return (
        f"Round {bits[0].round} ({names}) {verb} {share:.0%} of the field: {cause}. That part was decoded without it, "
        "so the genes that light it are undercounted there. For a full count, image the round again."
    )


def _indices(chosen: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())


def _disc_of(nodes: Bools, aligned: AlignedField) -> Place:
    """As large as these nodes together, around their middle."""
    yx: Floats = node_positions(aligned.registration.shape)[nodes]
    y, x = np.median(yx, axis=0).tolist()
    return Place(y, x, NODE_STEP * float(np.sqrt(len(yx) / np.pi)))
