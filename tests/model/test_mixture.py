import numpy as np
import pytest
from scipy.stats import norm

from napari_mfish._model.paper.gmm import decode_gmm
from napari_mfish._model.paper.mixture import fit_mixture

NOISE, GAIN = np.full(3, 10.0), np.full(3, 150.0)


def drawn(means, sigmas, on_share, count):
    rng = np.random.default_rng(0)
    on = (rng.random((count, 3)) < on_share).astype(int)
    return 2 * NOISE * np.sinh(rng.normal(means[np.arange(3), on], sigmas[np.arange(3), on]))


def test_the_fit_recovers_known_components_and_their_error_rates():
    means, sigmas = np.array([[0, 2.5], [0.3, 3], [0, 2.2]]), np.array([[0.5, 0.6], [0.7, 0.5], [0.4, 0.4]])
    on_share = np.array([0.25, 0.4, 0.15])
    mixture = fit_mixture(drawn(means, sigmas, on_share, 4000), NOISE, GAIN, on_share)
    assert mixture.means == pytest.approx(means, abs=0.07)
    assert mixture.sigmas == pytest.approx(sigmas, abs=0.05)
    assert mixture.weights[:, 1] == pytest.approx(on_share, abs=0.02)
    assert not mixture.poor.any()

    off, on = (norm(mixture.means[:, state], mixture.sigmas[:, state]) for state in (0, 1))
    cut = mixture.thresholds
    assert (1 - on_share) * off.pdf(cut) == pytest.approx(on_share * on.pdf(cut))
    assert mixture.false_alarm == pytest.approx(off.sf(cut))
    assert mixture.fallout == pytest.approx(on.cdf(cut))


def test_a_bit_with_one_group_is_poor():
    means = np.array([[0, 2.5], [0, 0], [0, 2.5]])
    mixture = fit_mixture(drawn(means, np.full((3, 2), 0.5), 0.25, 3000), NOISE, GAIN, np.full(3, 0.25))
    assert mixture.poor.tolist() == [False, True, False]


def test_gmm_is_the_papers_first_equation():
    rng = np.random.default_rng(0)
    means = np.array([[0, 1.5], [0.3, 2], [0, 1.2]])
    intensities = drawn(means, np.array([[0.5, 0.6], [0.7, 0.5], [0.4, 0.8]]), 0.5, 500)
    mixture = fit_mixture(intensities, NOISE, GAIN, np.full(3, 0.5))
    words = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 0, 0]], bool)
    prior = np.array([0.6, 0.3, 0.1, 0])
    seen = rng.random(intensities.shape) < 0.9
    candidates, posteriors = decode_gmm(intensities, seen, words, prior, mixture)

    values = np.arcsinh(intensities / mixture.scale)
    off, on = (norm.pdf(values, mixture.means[:, state], mixture.sigmas[:, state]) for state in (0, 1))
    joint = np.array([np.where(seen, np.where(word, on, off), 1).prod(axis=1) for word in words]).T * prior
    expected = joint / joint.sum(axis=1, keepdims=True)
    assert np.array_equal(candidates, np.argsort(-expected)[:, :3])
    assert posteriors == pytest.approx(-np.sort(-expected)[:, :3])
