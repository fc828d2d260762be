import numpy as np
import pytest

from napari_mfish._core.progress import silent
from napari_mfish._design.rates.study import dirichlet_concentration, study


@pytest.fixture(scope="module")
def found(make_panel, cpu):
    return study(make_panel(12, rates=(0.046, 0.102)), 16, 0, cpu, silent)


def mean(draws, name):
    return np.mean([getattr(rates, name) for rates in draws])


@pytest.mark.parametrize("alpha", [0.2, 1, 20])
def test_the_concentration_of_a_dirichlet_draw_is_recovered(alpha):
    prior = np.random.default_rng(0).dirichlet(np.full(5000, alpha))
    assert dirichlet_concentration(np.append(prior, 0)) == pytest.approx(alpha, rel=0.08)


def test_equal_shares_have_no_finite_concentration():
    assert dirichlet_concentration(np.full(130, 1 / 130)) == dirichlet_concentration(np.ones(1)) == np.inf


def test_mle_inside_the_acceptance_set_is_moffitt(found):
    for inside, moffitt in zip(found.regions["mle", "inside"], found.moffitt, strict=True):
        np.testing.assert_allclose(inside.fdr, moffitt.fdr, atol=1e-9)
        assert inside.mean_tpr > moffitt.mean_tpr


def test_rates_stay_with_their_genes_under_random_assignments(found, make_panel):
    panel = make_panel(12)
    for rates in (*found.moffitt, *found.regions["map", "outside"], *found.thresholds[0.0]):
        np.testing.assert_array_equal(np.isnan(rates.tpr), ~panel.is_gene)
    assert all(rates.fdr[panel.ranking[0]] < rates.fdr[panel.ranking[-1]] for rates in found.moffitt)


def test_a_higher_q_trades_tpr_for_fdr(found):
    for name, direction in (("mean_fdr", -1), ("mean_tpr", -1), ("reject_rate", 1)):
        assert np.all(direction * np.diff([mean(draws, name) for draws in found.thresholds.values()]) > 0)


def test_map_gains_on_mle_as_the_prior_grows_uneven(found):
    gain = {a: mean(found.sweep["mle", a], "mean_fdr") - mean(found.sweep["map", a], "mean_fdr") for a in (0.1, 1, 100)}
    assert gain[0.1] > gain[1] > 0.03 > abs(gain[100])
