"""Molecules that were called more than once: calls of one gene that lie together more often than other calls do.

Depth is left out, so that a molecule which recurs in several planes counts too.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.findings import Check, Finding
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome, grade_of
from napari_mfish._quality.sampling import allowed_share, beyond_chance, central

_RINGS = (0.0, 1.5, 3.5, 7.0)  # spot widths between the pieces of a smeared or defocused spot
_SURROUNDINGS = (9.0, 15.0)  # spot widths; beyond any such piece, and mostly within the same cell
_RING_CONTRAST = 1.3  # over the surroundings, which the borders between kinds of cell may give
_FEWEST_PAIRS = 10  # of other genes, to tell how they gather
_ECHO_REACH = 96  # pixels by which a second image of the field may lie off the first
_ECHO_SPREAD = 3  # pixels; a side of the square within which its offsets agree
_ECHO_STANDARD_ERRORS = 7.0  # since thousands of offsets are tried
_ECHO_CONTRAST = 3.0  # over other offsets of that length; rows of cells give less
_MOST_CALLS = 2500  # whose pairs are counted
_MOST_GENES_NAMED = 5


def check_repeats(evidence: Evidence) -> Outcome:
    likely = np.flatnonzero(evidence.is_likely)
    yx = evidence.calls.zyx[likely, 1:].astype(float)
    word = evidence.calls.word[likely]
    counted = central(yx, _MOST_CALLS)
    width = evidence.aligned.spot_width

    repeated = np.zeros(len(likely))
    pairs = _pairs(yx, word, _RINGS[-1] * width)
    ring = np.digitize(_lengths(yx, pairs) / width, _RINGS[1:-1])
    np.maximum.at(
        repeated, _dimmer(pairs, evidence.brightness[likely]), _excess_by_ring(yx[counted], word[counted], width)[ring]
    )
    offset, excess = _echo(yx[counted], word[counted], width)
    if excess:
        repeated = np.maximum(repeated, excess * _has_twin(yx, word, offset))

    doubt = np.zeros(len(evidence.calls))
    doubt[likely] = repeated
    share = evidence.mean(doubt)
    check = Check("repeats", share, float(allowed_share(limits.REPEATS, len(likely))))
    if share <= check.limit:
        return Outcome(check, None, doubt)
    where = (
        f"{np.linalg.norm(offset):.0f} px away, always in one direction"
        if excess
        else "right beside, above or below them"
    )
    text = (
        f"About {share:.0%} of the calls have another of the same gene {where}, beyond what other genes show, so "
        "molecules are counted more than once. The stage may have moved during the exposures, the focus may be off "
        "or stuck, or the optics may form a second image. Look at one bit closely. RNAs that cluster do this too."
    )
    genes = evidence.commonest_genes(np.bincount(word, repeated, len(evidence.codebook.names)))[:_MOST_GENES_NAMED]
    place = evidence.densest(yx[repeated > 0])
    return Outcome(check, Finding("repeats", grade_of(share), text, genes=genes, place=place), doubt)


def _pairs(yx: Floats, word: Ints, reach: float) -> Ints:
    """(pairs, 2): the calls with one word within `reach` pixels."""
    pairs: Ints = KDTree(np.column_stack([yx, 2.0 * reach * word])).query_pairs(reach, output_type="ndarray")
    return pairs


def _lengths(yx: Floats, pairs: Ints) -> Floats:
    lengths: Floats = np.linalg.norm(yx[pairs[:, 0]] - yx[pairs[:, 1]], axis=1)
    return lengths


def _dimmer(pairs: Ints, brightness: Floats) -> Ints:
    return np.where(brightness[pairs[:, 0]] < brightness[pairs[:, 1]], pairs[:, 0], pairs[:, 1])


def _excess_by_ring(yx: Floats, word: Ints, width: float) -> Floats:
    """The share of the pairs of one gene in each ring that the surroundings do not explain."""
    edges = width * np.array([*_RINGS, *_SURROUNDINGS])
    alike = np.histogram(_lengths(yx, _pairs(yx, word, edges[-1])), edges)[0]
    every = np.histogram(_lengths(yx, _pairs(yx, np.zeros_like(word), edges[-1])), edges)[0]
    areas = np.diff(edges**2)
    rings = slice(len(_RINGS) - 1)
    # Where the molecules of other genes gather, as in a small cell, so do those of one.
    others = every - alike
    gathering = np.maximum(others[rings] / areas[rings] * areas[-1] / (others[-1] + _FEWEST_PAIRS), 1)
    expected = (alike[-1] + 1) / areas[-1] * areas[rings] * gathering
    is_more = beyond_chance(alike[rings], _RING_CONTRAST * expected) > 0
    excess: Floats = is_more * (1 - expected / alike[rings].clip(1))
    return excess


def _echo(yx: Floats, word: Ints, width: float) -> tuple[Floats, float]:
    """The (y, x) offset that most pairs of one gene have, and the share of those that chance does not explain."""
    pairs = _pairs(yx, word, _ECHO_REACH)
    one_way = yx[pairs[:, 0]] - yx[pairs[:, 1]]
    offsets = np.concatenate([one_way, -one_way])
    side = 2 * _ECHO_REACH + 1
    cells = np.rint(offsets).astype(int) + _ECHO_REACH
    counts = np.bincount(cells @ [side, 1], minlength=side**2).reshape(side, side).astype(float)
    counts = ndimage.uniform_filter(counts, _ECHO_SPREAD) * _ECHO_SPREAD**2
    length = np.rint(np.hypot(*(np.indices(counts.shape) - _ECHO_REACH))).astype(int)
    usual = (np.bincount(length.ravel(), counts.ravel()) / np.bincount(length.ravel()))[length].clip(1)
    is_echo = (length > _RINGS[-1] * width - _ECHO_SPREAD) & (counts > _ECHO_CONTRAST * usual)
    excess = beyond_chance(counts, usual, _ECHO_STANDARD_ERRORS) * is_echo
    best = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[best]:
        return np.zeros(2), 0.0
    in_square = (np.abs(cells - best) <= _ECHO_SPREAD // 2).all(axis=1)
    return np.median(offsets[in_square], axis=0), float(excess[best] / counts[best])


def _has_twin(yx: Floats, word: Ints, offset: Floats) -> Bools:
    apart = 2.0 * _ECHO_SPREAD * word
    distance, _ = KDTree(np.column_stack([yx, apart])).query(np.column_stack([yx + offset, apart]))
    has_twin: Bools = distance < _ECHO_SPREAD / np.sqrt(2)
    return has_twin
