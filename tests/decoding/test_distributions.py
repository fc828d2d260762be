import numpy as np
import pytest
from scipy import special, stats

from napari_mfish._core.distributions import binomial_at_most, log_gamma, normal_below, poisson_at_least


@pytest.mark.parametrize("shape", [(0,), (60,), (3, 4, 5)], ids=str)
def test_arrays_get_scipys_values(shape):
    values = np.random.default_rng(0).normal(0, 6, shape)
    np.testing.assert_allclose(normal_below(values), special.ndtr(values), rtol=1e-10)
    np.testing.assert_allclose(log_gamma(np.exp(values)), special.gammaln(np.exp(values)), rtol=1e-10)


@pytest.mark.parametrize(("count", "trials"), [(0, 0), (0, 9), (11, 21), (45, 45), (190, 12_000), (9_500, 12_000)])
@pytest.mark.parametrize("chance", [0.018, 0.8])
def test_binomial_tails(count, trials, chance):
    assert binomial_at_most(count, trials, chance) == pytest.approx(stats.binom.cdf(count, trials, chance), abs=1e-9)


@pytest.mark.parametrize(("count", "mean"), [(0, 0.3), (1, 0.3), (9, 0.3), (30, 12.5), (1000, 900.0), (5, 900.0)])
def test_poisson_tails(count, mean):
    assert poisson_at_least(count, mean) == pytest.approx(stats.poisson.sf(count - 1, mean), abs=1e-10)
