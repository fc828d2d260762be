"""The paper's noise model: two Gaussians in each bit, fitted by EM, and the threshold and error rates they give."""

import numpy as np
from scipy.special import ndtr

from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import Mixture

_MOST_SPOTS = 4000
_MOST_RANKS = 1000  # at which the fit is compared with the sample, so the misfit is right to about 0.001
_FEWEST_FOR_EM = 30
_TIE = 150.0  # spots' worth of pull towards what the bits have in common
_FIRST_SIGMA, _LEAST_SIGMA = 0.5, 0.1
_MOST_STEPS, _TOLERANCE = 30, 1e-3


def fit_mixture(intensities: Floats, noise: Floats, gain: Floats, on_share: Floats) -> Mixture:
    """`gain` is each bit's usual lit intensity, and `on_share` the prior mass of the words that light it.

    The paper's logarithm fails at and below zero. asinh is linear within the noise and logarithmic above it.
    """
    scale = np.maximum(2 * noise, 0.1 * gain)
    sample = np.arcsinh(intensities[:: -(-len(intensities) // _MOST_SPOTS) or 1] / scale)
    on_share = on_share.clip(0.01, 0.99)
    weights = expected = np.column_stack([1 - on_share, on_share])
    # Each bit starts where the gains put it, which a few spots then change in all bits alike.
    means = np.column_stack([np.zeros(len(gain)), np.arcsinh(gain / scale)])
    sigmas = np.full((len(gain), 2), _FIRST_SIGMA)
    if len(sample) >= _FEWEST_FOR_EM:
        fits = np.array([_em(*arguments) for arguments in zip(sample.T, weights, means, strict=True)])
        own_means, own_sigmas = fits[:, 0], fits[:, 1]
        trust = len(sample) / (len(sample) + _TIE)
        means = trust * own_means + (1 - trust) * (means + np.median(own_means - means, axis=0))
        sigmas = trust * own_sigmas + (1 - trust) * np.median(own_sigmas, axis=0)
        weights = trust * fits[:, 2] + (1 - trust) * expected
    thresholds = _crossing(means, sigmas, expected)
    false_alarm = ndtr((means[:, 0] - thresholds) / sigmas[:, 0])
    fallout = ndtr((thresholds - means[:, 1]) / sigmas[:, 1])
    misfit = _misfit(sample, means, sigmas, weights)
    judged = len(sample) >= _FEWEST_FOR_EM
    lit = weights[:, 1] / on_share
    one_group = (false_alarm + fallout > 0.7) | (lit < 0.2 * min(np.median(lit), 1))
    poor = judged & (one_group | (misfit > 0.1 + 2 / np.sqrt(len(sample) + 1)))
    return Mixture(scale, means, sigmas, weights, thresholds, false_alarm, fallout, misfit, poor, sample)


def _em(values: Floats, weights: Floats, means: Floats) -> Floats:
    """The means, sigmas and weights of off and on.

    The tests hold it to scikit-learn's GaussianMixture, whose import alone would add a third to a field's time.
    """
    variances, last = np.full(2, _FIRST_SIGMA**2), -np.inf
    for _ in range(_MOST_STEPS):
        squares = (values - means[:, None]) ** 2
        logs = np.log(weights / np.sqrt(variances))[:, None] - squares / (2 * variances[:, None])
        total = np.logaddexp(*logs)
        shares = np.exp(logs - total)
        counts = shares.sum(axis=1) + 1e-12
        weights, means = counts / counts.sum(), (shares * values).sum(axis=1) / counts
        variances = (shares * (values - means[:, None]) ** 2).sum(axis=1) / counts + _LEAST_SIGMA**2
        if abs(total.mean() - last) < _TOLERANCE:
            break
        last = total.mean()
    return np.array([means, np.sqrt(variances), weights])[:, np.argsort(means)]


def _crossing(means: Floats, sigmas: Floats, weights: Floats) -> Floats:
    """Where the weighted components are equal: the root of a quadratic between the means, else their midpoint."""
    precision = 1 / sigmas**2
    a, b = np.diff(precision)[:, 0] / 2, -np.diff(means * precision)[:, 0]
    c = np.diff(means**2 * precision / 2 - np.log(weights / sigmas))[:, 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        root = 2 * c / (np.sqrt(b**2 - 4 * a * c) - b)  # the one at which on overtakes off; stable as a nears 0
    return np.where((root > means[:, 0]) & (root < means[:, 1]), root, means.mean(axis=1))


def _misfit(sample: Floats, means: Floats, sigmas: Floats, weights: Floats) -> Floats:
    if not len(sample):
        return np.zeros(len(means))
    ranks = np.arange(0, len(sample), -(-len(sample) // _MOST_RANKS))
    fitted = (weights * ndtr((np.sort(sample, axis=0)[ranks, :, None] - means) / sigmas)).sum(axis=2)
    observed = (ranks[:, None] + 0.5) / len(sample)
    gap: Floats = np.abs(fitted - observed).max(axis=0)
    return gap
