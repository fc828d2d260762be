from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._design.rates.evaluation import cost, evaluate, rates_under
from napari_mfish._design.rates.reads import all_reads, reads_for
from napari_mfish._design.rates.tally import REJECTED, SHARED
from napari_mfish._model.paper.rules import decide


@pytest.mark.parametrize(("decoder", "q"), [("map", 0), ("map", 0.8), ("mle", 0), ("mle", 0.6), ("moffitt", 0)])
def test_the_prediction_is_what_the_decoder_does_to_every_read(make_panel, cpu, decoder, q):
    panel = make_panel()
    reads = all_reads(10)
    one = np.where(panel.words, 1 - panel.channel.fallout, panel.channel.false_alarm)
    likelihood = np.where(reads[:, None], one, 1 - one).prod(axis=2)
    candidates, probabilities = decide(reads, panel.words, panel.prior, panel.channel, decoder)
    owners = np.where(probabilities[:, 0] >= q, candidates[:, 0], REJECTED)
    confusion = likelihood.T @ (owners[:, None] == np.arange(30))
    genes = panel.is_gene
    joint = (panel.prior[:, None] * confusion)[np.ix_(genes, genes)]
    calls = np.where(joint.any(axis=0), joint.sum(axis=0), np.nan)

    (found,) = evaluate(panel, reads_for(panel), decoder, cpu, thresholds=[q], with_confusion=True)

    np.testing.assert_array_equal(found.owners, owners)
    np.testing.assert_allclose(found.confusion, confusion, atol=1e-8)
    np.testing.assert_allclose(found.rates.tpr[genes], confusion.diagonal()[genes], atol=1e-8)
    np.testing.assert_allclose(found.rates.fdr[genes], 1 - joint.diagonal() / calls, atol=1e-8)
    np.testing.assert_allclose(found.rates.rejected[genes], 1 - confusion[np.ix_(genes, genes)].sum(axis=1), atol=1e-8)
    assert found.rates.reject_rate == pytest.approx(1 - joint.sum(), abs=1e-8)
    assert found.never_called == np.isnan(calls).sum()
    assert found.errors is None and np.isnan(found.rates.tpr[~genes]).all()


def test_mhd4_has_9100_reads_with_one_nearest_word(make_panel, cpu):
    panel = make_panel(16)
    (found,) = evaluate(panel, reads_for(panel), "moffitt", cpu)
    accepted = found.owners >= 0
    distances = (all_reads(16)[accepted] != panel.words[found.owners[accepted]]).sum(axis=1)
    assert np.bincount(distances).tolist() == [140, 2240, 6720]  # at distances 0, 1 and 2


def test_tied_words_share_a_read_evenly(make_panel, cpu):
    panel = make_panel(8, blanks=0, skew=0, rates=(0.05, 0.1))
    (found,) = evaluate(panel, reads_for(panel), "map", cpu, with_confusion=True)
    assert (found.owners == SHARED).any()
    assert np.ptp(found.rates.tpr) < 1e-12
    np.testing.assert_allclose(found.confusion.sum(axis=1), 1)


@pytest.mark.parametrize("decoder", ["map", "moffitt"])
def test_the_stated_error_of_a_sample_is_its_real_error(make_panel, cpu, decoder):
    panel = make_panel(12)
    exact = evaluate(panel, reads_for(panel), decoder, cpu, thresholds=[0.5])[0].rates
    samples = [
        evaluate(panel, reads_for(panel, samples=8000, seed=seed), decoder, cpu, thresholds=[0.5])[0]
        for seed in range(50)
    ]
    for name in ("mean_tpr", "mean_fdr", "reject_rate", "fdr"):
        misses = np.array([getattr(found.rates, name) - getattr(exact, name) for found in samples])
        stated = np.array([getattr(found.errors, name) for found in samples])
        assert 0.6 < np.sqrt(np.nanmean(misses**2) / np.nanmean(stated**2)) < 1.6, name


def test_a_long_code_is_sampled_by_its_seed(make_panel):
    panel = make_panel(22)
    assert reads_for(panel).draws is not None

    def sample(seed):
        return reads_for(panel, samples=5000, seed=seed).batches[0]

    assert np.array_equal(sample(1), sample(1))
    assert not np.array_equal(sample(1), sample(2))


def test_one_confusion_matrix_serves_every_assignment_of_mle(make_panel, cpu):
    panel = make_panel()
    reads = reads_for(panel).where(all_reads(10).sum(axis=1) % 2 == 0)
    shuffled = panel.reassigned(np.random.default_rng(0).permutation(30))
    reused = rates_under(shuffled, evaluate(panel, reads, "mle", cpu, with_confusion=True)[0])
    for name, direct in vars(evaluate(shuffled, reads, "mle", cpu)[0].rates).items():
        np.testing.assert_allclose(getattr(reused, name), direct, atol=1e-12)


@pytest.mark.parametrize(("rates", "tpr"), [((0, 0), 1), ((1, 1), 1), ((0.5, 0.5), 1 / 27)])
def test_perfect_and_useless_channels(make_panel, cpu, rates, tpr):
    panel = make_panel(rates=rates)
    assert evaluate(panel, reads_for(panel), "map", cpu)[0].rates.mean_tpr == pytest.approx(tpr)


def test_a_gene_that_is_never_called_leaves_the_mean_but_costs_in_full(make_panel, cpu):
    panel = make_panel(blanks=1)
    panel = replace(panel, is_gene=np.ones(30, bool))
    (found,) = evaluate(panel, reads_for(panel), "map", cpu)
    assert found.never_called == 1 and found.rates.tpr[0] == 0
    assert found.rates.mean_fdr == pytest.approx(found.rates.fdr[1:].mean())
    assert cost(panel, found.rates, 0) == pytest.approx((29 * found.rates.mean_fdr + 1) / 30)
