import numpy as np
import pytest

from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.trial import Counts, Trial
from napari_mfish._model.error_rates import error_curve
from napari_mfish._model.paper.channel import Channel
from napari_mfish._simulation.fitted import Truth
from napari_mfish._trial.scoring import SIDE, count, enriched

PRIOR = np.array([0.6, 0.3, 0.09, 0.01, 0.0])
PANEL = Panel(np.eye(5, dtype=bool), PRIOR, PRIOR > 0, Channel(np.full(5, 0.05), np.full(5, 0.1)))


def counts(rng, wrong_per_gene, found_share=0.9):
    molecules = np.tile(400 * PRIOR, (64, 1))
    wrong = rng.poisson(wrong_per_gene, molecules.shape).astype(float)
    return Counts(molecules, found_share * molecules, wrong, wrong)


def test_a_molecule_is_found_once_and_only_by_its_own_gene_nearby():
    truth = Truth(np.array([[50.0, 50], [100, 100], [150, 150], [2, 2]]), np.array([0, 1, 1, 0]))
    yx = np.array([[50.5, 50], [49.5, 50], [100, 100], [150, 155], [3, 300]])
    counted = count(truth, yx, np.array([0, 0, 0, 1, 1]), np.full(5, 0.75), np.array([0.5, 0.5]), width=1.3)
    assert np.sum(counted, axis=1).tolist() == [[1, 2], [1, 0], [2, 1], [0.75, 0.25]]


def test_the_weights_undo_the_extra_molecules_of_rare_genes():
    rng = np.random.default_rng(0)
    yx = rng.uniform(0, SIDE, (12_000, 2))
    gene = rng.choice(5, len(yx), p=enriched(PRIOR))
    assert np.mean(gene == 3) > 5 * PRIOR[3]
    word = np.where(gene == 3, 2, gene)  # the rarest is always taken for the next
    counted = count(Truth(yx, gene), yx, word, np.ones(len(yx)), PRIOR, width=1.3)
    assert counted.molecules.sum(axis=0) / counted.molecules.sum() == pytest.approx(PRIOR, rel=0.1)
    trial = Trial.of(PANEL, counted, counted, 0, 0.5, None)
    assert trial.figures["overall_fdr"].before.value == pytest.approx(PRIOR[3], rel=0.15)


def test_the_interval_holds_the_true_change_about_as_often_as_it_says():
    rng = np.random.default_rng(0)
    true_change = 0.4 / (0.4 + 3.6) - 0.5 / (0.5 + 3.6)
    trials = [Trial.of(PANEL, counts(rng, 0.5), counts(rng, 0.4), 0, 0.5, None) for _ in range(60)]
    value, margin = np.array([trial.figures["rare_fdr"].change for trial in trials]).T
    assert np.mean(np.abs(value - true_change) < margin) > 0.85
    assert margin.mean() == pytest.approx(2 * value.std(), rel=0.25)


def test_only_a_clear_fall_of_what_the_search_lowers_is_confirmed():
    rng = np.random.default_rng(0)
    old = counts(rng, 2)
    purer = counts(rng, 1, found_share=0.7)
    gain = Trial.of(PANEL, old, purer, 0, 0.5, None)
    assert gain.confirmed and "confirms a gain: the mean FDR falls" in gain.conclusion
    assert "its TPR falls by 0.2000" in gain.conclusion
    assert not Trial.of(PANEL, old, purer, 0.5, 0.5, None).confirmed
    assert "does not confirm a gain: the mean FDR rises" in Trial.of(PANEL, purer, old, 0, 0.5, None).conclusion
    assert "the mean FDR shows no clear change" in Trial.of(PANEL, old, counts(rng, 2), 0, 0.5, None).conclusion
    silent = counts(rng, 0, found_share=0)
    assert "called no gene" in Trial.of(PANEL, silent, silent, 0, 0.5, None).summary["conclusion"]


@pytest.mark.parametrize(
    ("calls", "posterior", "ending"),
    [(5000, 0.98, "2.0% in the run."), (5000, 0.9, "harder, so"), (5000, 0.999, "easier, so"), (90, 0.98, "90 calls")],
)
def test_a_run_that_is_badly_imitated_is_named(calls, posterior, ending):
    simulated = counts(np.random.default_rng(0), 2)
    run = error_curve(np.zeros(calls, int), np.full(calls, posterior), ~PANEL.is_gene)
    assert ending in Trial.of(PANEL, simulated, simulated, 0, 0.5, run).resemblance()
