import numpy as np
import pytest
from scipy.stats import norm
from sklearn.mixture import GaussianMixture

from napari_mfish._model.paper.mixture import _em, fit_mixture
from napari_mfish._model.prior import estimated_prior, given_prior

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


@pytest.mark.parametrize("gap", [1.0, 2.0, 4.0])
def test_em_is_scikit_learns(gap):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.standard_t(5, 900) * 0.5, rng.normal(gap, 0.7, 300)])
    weights, means = np.array([0.7, 0.3]), np.array([0.0, 2.5])
    start = {"weights_init": weights, "means_init": means[:, None], "precisions_init": np.full(2, 4.0)}
    fit = GaussianMixture(2, covariance_type="spherical", reg_covar=0.01, random_state=0, **start).fit(values[:, None])
    expected = np.array([fit.means_[:, 0], np.sqrt(fit.covariances_), fit.weights_])
    assert _em(values, weights, means) == pytest.approx(expected, abs=1e-9)


def test_a_bit_with_one_group_is_poor():
    means = np.array([[0, 2.5], [0, 0], [0, 2.5]])
    mixture = fit_mixture(drawn(means, np.full((3, 2), 0.5), 0.25, 3000), NOISE, GAIN, np.full(3, 0.25))
    assert mixture.poor.tolist() == [False, True, False]


def test_an_estimated_prior_follows_the_counts_but_silences_no_word():
    counts = np.array([900.0, 90, 9, 0, 0])
    prior = estimated_prior(counts)
    assert prior[:2] == pytest.approx(counts[:2] / counts.sum(), rel=0.02)
    assert prior[3] == prior[4] > 1e-5


def test_words_that_a_given_prior_lacks_get_the_median_genes():
    prior = given_prior(np.array([1, 3, 8, np.nan, 0]))
    assert prior[3] == prior[1]
    assert 0 < prior[4] < prior[0] / 100
    assert prior.sum() == pytest.approx(1)
