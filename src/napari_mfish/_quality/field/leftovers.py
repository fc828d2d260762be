"""Bright spots that the codebook does not explain: pieces of molecules, and spots that light bits outside any word."""

from math import comb

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.findings import Check, Finding
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import usual_weight
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome, grade_of
from napari_mfish._quality.sampling import allowed_share

_BRIGHT_FLUX = 0.4  # gains
_BRIGHT_SIGNAL = 4.0  # standard deviations
_ALIKE = 0.35  # of another bit's flux, for both to be one spot's
_COINCIDENT = 0.4  # spot widths between two bits of one molecule
_CENTRED = 0.6  # spot widths between a spot and one of its own bits
_SUSPECT_BIT = 0.5  # of the count of the bit that is most often in excess
_MOST_SUSPECTS = 0.4  # of the bits; to name more would tell nothing


def check_pieces(evidence: Evidence) -> Outcome:
    """Spots that coincide in two rounds, more often than chance has it, and still make no call."""
    peaks = evidence.peaks
    distance = uncalled_pairs(evidence)
    coincide = distance < _COINCIDENT
    by_chance = ~coincide & (distance < np.sqrt(2) * _COINCIDENT)  # a ring of the same area
    pieces = max(int(coincide.sum() - by_chance.sum()), 0)
    molecules = pieces + len(evidence.called)
    share = pieces / max(molecules, 1)
    tolerated = limits.PIECES + limits.PIECES_FACTOR * _lost_to_dropout(evidence)
    check = Check("pieces", share, float(allowed_share(tolerated, molecules)))
    if share <= check.limit:
        return Outcome(check)
    text = (
        f"About {share:.0%} of the molecules are found only in pieces: they show in two rounds at one place, and their "
        "other bits are elsewhere or missing. The tissue may have torn or moved between rounds, the colours may lie "
        "far apart, hybridisation may be weak, or a round may be of another field or have its planes reversed. "
        "Compare the late rounds with the early ones, and mask or image again what does not match."
    )
    return Outcome(check, Finding("pieces", grade_of(share), text, place=evidence.densest(peaks.yx[coincide])))


def check_foreign(evidence: Evidence) -> Outcome:
    """Spots that light as many bits as a word does, and are neither a word nor a word and one stray."""
    peaks = evidence.peaks
    words = evidence.codebook.words
    flux = _bright_flux(peaks)
    second_brightest = np.sort(flux, axis=1)[:, -2:-1]
    is_centred = np.linalg.norm(peaks.offsets, axis=2) <= _CENTRED * peaks.width[:, None]
    lit = (flux > _ALIKE * second_brightest) & is_centred
    in_word = words[peaks.word]
    outside: Bools = lit & ~in_word
    has_whole_word = (lit | ~in_word | ~peaks.seen).all(axis=1)
    is_foreign = (lit.sum(axis=1) >= usual_weight(words)) & (outside.sum(axis=1) > has_whole_word)

    spots = int((is_foreign | evidence.is_called).sum())
    share = float(is_foreign.sum() / max(spots, 1))
    check = Check("foreign spots", share, float(allowed_share(limits.FOREIGN_SPOTS, spots)))
    if share <= check.limit:
        return Outcome(check)
    counts = outside[is_foreign].sum(axis=0)
    bits = tuple(bit for bit in np.argsort(-counts).tolist() if counts[bit] > _SUSPECT_BIT * counts.max())
    bits = bits if len(bits) <= _MOST_SUSPECTS * len(counts) else ()
    suspects = f", most often {evidence.bit_names(bits)}" if bits else ""
    text = (
        f"About {share:.0%} of the bright spots light bits that fit no word{suspects}. "
        "A round may have been imaged twice or not stripped, the colours may leak, there may be dirt, or the codebook "
        "may lack genes of the panel. Compare each round with the one before, and check the codebook."
    )
    place = evidence.densest(peaks.yx[is_foreign])
    return Outcome(check, Finding("foreign spots", grade_of(share), text, bits=bits, place=place))


def uncalled_pairs(evidence: Evidence) -> Floats:
    """(peaks,): where one is bright in two rounds and is no word, the spot widths between the two. Else infinity."""
    peaks = evidence.peaks
    flux = _bright_flux(peaks)
    rows = np.arange(len(peaks))
    first = flux.argmax(axis=1)
    in_other_rounds = np.where(evidence.rounds == evidence.rounds[first, None], 0, flux)
    second = in_other_rounds.argmax(axis=1)
    is_pair = in_other_rounds[rows, second] > _ALIKE * flux[rows, first]
    is_pair &= ~evidence.is_called & (np.count_nonzero(flux, axis=1) < usual_weight(evidence.codebook.words))
    distance = np.linalg.norm(peaks.offsets[rows, first] - peaks.offsets[rows, second], axis=1) / peaks.width
    return np.where(is_pair, distance, np.inf)


def _bright_flux(peaks: Molecules) -> Floats:
    """(peaks, bits): 0 in those that are not plainly lit."""
    is_bright = peaks.seen & (peaks.flux > np.maximum(_BRIGHT_FLUX, _BRIGHT_SIGNAL * np.sqrt(peaks.variance)))
    return np.where(is_bright, peaks.flux, 0)


def _lost_to_dropout(evidence: Evidence) -> float:
    """The share of the molecules that would lose two bits, if each bit dropped out by itself at the usual rate."""
    weight = usual_weight(evidence.codebook.words)
    rate = min(float(evidence.dropped.sum() / max(evidence.predicted.sum(), 1)), limits.USUAL_DROPOUT)
    return comb(weight, 2) * rate**2 * (1 - rate) ** max(weight - 2, 0)
