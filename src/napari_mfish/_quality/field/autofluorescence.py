"""Genes that are called where something else shines, and hardly anywhere else.

A molecule's dark bits are dark. On a clump of pigment they are not, or too much has been taken from them. True
molecules lie there too, in the same proportions as elsewhere, while the clump's own colours spell the same few words.
"""

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.findings import Check, Finding
from napari_mfish._io.messages import listed
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome, grade_of
from napari_mfish._quality.sampling import allowed_share, beyond_chance

_MURKY = 2.0  # times the usual call's level in its dark bits
_OWN_LIGHT = 0.03  # of a call's brightness, which may show in its dark bits whatever the background
_FEWEST_DARK_BITS = 3
_ENRICHMENT = 3.0  # of a gene among the murky calls, which the cell types may explain


def check_autofluorescence(evidence: Evidence) -> Outcome:
    called = evidence.called
    words = evidence.codebook.words
    is_dark = ~words[called.word] & called.seen
    colours = np.array([bit.colour for bit in evidence.aligned.field.bits])
    groups = [is_dark, *(is_dark & (colours == colour) for colour in np.unique(colours))]  # it may have one colour
    level = np.max([_level(np.abs(called.flux), group) for group in groups], axis=0)
    usual = np.median(level) if len(level) else 0
    is_murky = level > _MURKY * np.maximum(usual, _OWN_LIGHT * called.brightness)

    murky = np.bincount(called.word[is_murky], minlength=len(words))
    clean = np.bincount(called.word[~is_murky], minlength=len(words))
    expected = (clean + 1) * murky.sum() / max(clean.sum(), 1)
    false = np.where(beyond_chance(murky, _ENRICHMENT * expected) > 0, murky - expected, 0)
    doubt = (false / (murky + clean).clip(1))[evidence.calls.word]
    share = evidence.mean(doubt)
    check = Check("autofluorescence", share, float(allowed_share(limits.AUTOFLUORESCENCE, len(called))))
    if share <= check.limit:
        return Outcome(check, None, doubt)
    genes = evidence.commonest_genes(false)
    text = (
        f"About {share:.0%} of the calls, those of {listed(genes)}, lie where the other bits are not dark either. "
        "They are probably lipofuscin, blood or dirt. Mask those regions, or bleach or clear the tissue before imaging."
    )
    place = evidence.densest(called.yx[is_murky & (false[called.word] > 0)])
    return Outcome(check, Finding("autofluorescence", grade_of(share), text, genes=genes, place=place), doubt)


def _level(flux: Floats, chosen: Bools) -> Floats:
    """Each call's median over its chosen bits, or 0 where they are too few to outvote a stray."""
    count = chosen.sum(axis=1)
    ranked = np.sort(np.where(chosen, flux, np.inf), axis=1)
    return np.where(count >= _FEWEST_DARK_BITS, ranked[np.arange(len(flux)), count // 2], 0)
