"""Where a round says nothing of a field: dead bits, bubbles, and what drifted out of view."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import ndimage

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.findings import Finding, Grade, Place
from napari_mfish._core.nodes import NODE_STEP, at_points, node_positions, on_grid
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.bubbles import unstained_shares
from napari_mfish._decoding.calling import FieldDecoder
from napari_mfish._imaging.pixels import whole_plane
from napari_mfish._imaging.resampling import in_view
from napari_mfish._imaging.tiles import Window
from napari_mfish._model import constants
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence

_RIM = 1.5 * NODE_STEP  # pixels of a bubble that may be partly stained
_REACH = 64  # pixels around the place, which are looked at
_BRIGHT = 0.9  # of a molecule's peak; stray probes, which a bubble may hold too, are mostly dimmer
_DIMMER_BITS = 0.25  # the quantile of the other bits that is compared, since some bits are in few of the genes
_FEWEST_BRIGHT = 40  # pixels: about ten molecules


def missing_bits(evidence: Evidence, decoder: FieldDecoder) -> list[Finding]:
    """One for each dead bit, and for each round that lacks a part of this field."""
    aligned = evidence.aligned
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
    rounds = evidence.rounds
    for index in np.unique(rounds):
        if aligned.unstained is not None and (own := in_bubble & (rounds == index)).any():
            findings.append(_bubble(evidence, decoder, own, aligned.unstained[:, :, own].max(axis=2) > 0))
        if (own := moved_away & (rounds == index)).any():
            cause = "the slide moved far, or the image is smaller"
            text = _partly_missing(list(compress(bits, own)), "does not cover", out_of_view[own].max(), cause)
            findings.append(Finding("out of view", "check", text, bits=_indices(own)))
    return findings


def _bubble(evidence: Evidence, decoder: FieldDecoder, own: Bools, nodes: Bools) -> Finding:
    """Of the bits `own`, which are dark at these nodes."""
    aligned = evidence.aligned
    bits = list(compress(aligned.field.bits, own))
    share = float(nodes.mean())
    depth = ndimage.distance_transform_edt(np.pad(nodes, 1))[1:-1, 1:-1] * NODE_STEP
    deepest = np.unravel_index(depth.argmax(), depth.shape)
    y, x = node_positions(aligned.registration.shape)[deepest].tolist()
    place = Place(y, x, float(depth.max()))
    yx = evidence.called.yx
    in_tissue = evidence.densest(yx[at_points(depth, yx) >= _RIM])
    if in_tissue and _shows_spots(aligned, decoder, own, in_tissue, depth):
        cause = "it shows spots there, so the tissue has torn or moved by more than registration can follow"
        text = _partly_missing(bits, "does not match the others in", share, cause)
        return Finding("patch", "check", text, bits=_indices(own), place=in_tissue)
    assert aligned.unstained is not None
    dark_rounds = {bit.round for bit in compress(aligned.field.bits, aligned.unstained[deepest] > 0)}
    is_lost = len(dark_rounds) > limits.ROUNDS_IN_BUBBLE
    is_whole_round = own[evidence.rounds == bits[0].round].all()  # as it would be under a bubble
    cause = "a bubble may have left it unstained, or it is out of focus there"
    text = _partly_missing(bits, "is dark in", share, "the tissue may have lifted off" if is_lost else cause)
    grade: Grade = "check" if share > limits.BUBBLE or is_lost or not is_whole_round else "pass"
    return Finding("bubble", grade, text, bits=_indices(own), place=place)


def _shows_spots(aligned: AlignedField, decoder: FieldDecoder, own: Bools, place: Place, depth: Floats) -> bool:
    """Whether the bits `own` have about as many bright pixels as the others, near the place and inside the bubble.

    `depth` has each node's pixels from the nearest that is stained.
    """
    if own.all():
        return True
    height, width = aligned.registration.shape
    y = min(round(place.y), height - 1)
    x = min(round(place.x), width - 1)
    window = Window(0, max(y - _REACH, 0), min(y + _REACH + 1, height), max(x - _REACH, 0), min(x + _REACH + 1, width))
    inside = on_grid(depth, np.arange(window.top, window.bottom), np.arange(window.left, window.right)) >= _RIM
    bright = (decoder.heights(replace(aligned, staining=None), window)[inside] > _BRIGHT).sum(axis=0)
    usual = max(np.quantile(bright[~own], _DIMMER_BITS), _FEWEST_BRIGHT)
    return bool(bright[own].mean() > usual * (limits.SPOTS_IN_FIRST_ROUND if own[0] else limits.SPOTS_IN_BUBBLE))


def _partly_missing(bits: Sequence[Bit], verb: str, share: float, cause: str) -> str:
    names = ", ".join(bit.name for bit in bits)
    return (
        f"Round {bits[0].round} ({names}) {verb} {share:.0%} of the field: {cause}. That part was decoded without it, "
        "so the genes that light it are undercounted there. For a full count, image the round again."
    )


def _indices(chosen: Bools) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())
