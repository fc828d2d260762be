"""The words' prior. Nothing here knows which words are blanks, so a prior cannot silence them."""

import numpy as np
from scipy.special import gammaln

from napari_mfish._core.arrays import Floats
from napari_mfish._model.constants import (
    CONCENTRATION_RANGE,
    CONCENTRATION_SPREAD,
    CONCENTRATION_STEPS,
    LEAST_ABUNDANCE,
)


def estimated_prior(counts: Floats) -> Floats:
    """The posterior mean under the symmetric Dirichlet that explains the counts n of the W words best:

    prior      = (n + alpha) / (N + W alpha)
    P(n|alpha) = Gamma(W alpha) / Gamma(N + W alpha) PRODUCT Gamma(n + alpha) / Gamma(alpha)
    """
    alpha = np.geomspace(*CONCENTRATION_RANGE, CONCENTRATION_STEPS)
    log_evidence = gammaln(len(counts) * alpha) - gammaln(len(counts) * alpha + counts.sum())
    log_evidence += (gammaln(np.sort(counts)[:, None] + alpha) - gammaln(alpha)).sum(axis=0)
    log_hyperprior = -0.5 * (np.log(alpha) / CONCENTRATION_SPREAD) ** 2
    return _normalised(counts + alpha[np.argmax(log_evidence + log_hyperprior)])


def given_prior(abundance: Floats) -> Floats:
    """In proportion to a user's abundances. NaN marks the words that they lack, which get the median gene's."""
    median = float(np.median(abundance[abundance > 0]))
    return _normalised(np.where(np.isnan(abundance), median, np.maximum(abundance, LEAST_ABUNDANCE * median)))


def _normalised(amounts: Floats) -> Floats:
    shares: Floats = amounts / np.sort(amounts).sum()  # sorted, so that the order of rows does not change the rounding
    return shares
