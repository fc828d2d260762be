"""The words' prior. Nothing here knows which words are blanks, so a prior cannot silence them."""

import numpy as np
from scipy.special import gammaln

from napari_mfish._core.arrays import Floats

_CONCENTRATIONS = np.geomspace(0.1, 30, 26)
_LEAST_SHARE = 1e-3  # of the median gene's abundance, for a gene given as zero


def estimated_prior(counts: Floats) -> Floats:
    """The posterior mean under the symmetric Dirichlet that explains the counts best."""
    alpha, words, total = _CONCENTRATIONS, len(counts), counts.sum()
    evidence = gammaln(words * alpha) - gammaln(words * alpha + total)
    evidence += (gammaln(np.sort(counts)[:, None] + alpha) - gammaln(alpha)).sum(axis=0)
    return _shares(counts + alpha[np.argmax(evidence - 0.5 * np.log(alpha) ** 2)])


def given_prior(abundance: Floats) -> Floats:
    """From a user's abundances, NaN for the words that they lack, which get the median gene's."""
    median = float(np.median(abundance[abundance > 0]))
    return _shares(np.where(np.isnan(abundance), median, np.maximum(abundance, _LEAST_SHARE * median)))


def _shares(amounts: Floats) -> Floats:
    shares: Floats = amounts / np.sort(amounts).sum()  # sorted, so that the order of rows does not change the rounding
    return shares
