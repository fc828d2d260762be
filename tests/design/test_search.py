from itertools import permutations
from threading import Event

import numpy as np
import pytest
from scipy.stats import spearmanr

from napari_mfish._core.progress import Cancelled, silent
from napari_mfish._design.rates.evaluation import cost, evaluate
from napari_mfish._design.rates.reads import reads_for
from napari_mfish._design.search.assignment import search_assignment
from napari_mfish._design.search.landscape import Landscape, Walker
from napari_mfish._design.search.links import likeliest_links, thinned
from napari_mfish._design.search.search import order_parameter


def search(panel, pinned=None, **changes):
    options = {"method": "anneal", "seconds": 1, "steps": 20_000, "seed": 0, "tpr_weight": 0.0, "population": 20}
    options |= {"stop": Event(), "watch": lambda step: None, "progress": silent} | changes
    return search_assignment(panel, np.zeros(len(panel.words), bool) if pinned is None else pinned, **options)


@pytest.fixture
def rates_of(cpu):
    def rates(panel, word_of):
        return evaluate(panel.reassigned(np.argsort(word_of)), reads_for(panel), "map", cpu)[0].rates.reordered(word_of)

    return rates


@pytest.mark.parametrize("tpr_weight", [0.0, 0.4])
def test_swaps_keep_the_cost_exact(make_panel, rates_of, tpr_weight):
    panel = make_panel(skew=3)
    rng = np.random.default_rng(0)
    every = likeliest_links(panel, reads_for(panel), 30 * 1024, silent)
    few = thinned(every, 0.95, 1)
    assert few.read_likelihood.sum() == pytest.approx(0.95 * 30, rel=0.01) and len(few.read_word) < 3000
    walkers = [Walker(Landscape(panel, links, tpr_weight), np.arange(30)) for links in (every, few)]
    for walker in walkers:
        walker.walk(rng.integers(30, size=(3000, 2)), rng.exponential(0.003, 3000))
        assert (walker.word_of != np.arange(30)).sum() > 20
    assert walkers[0].cost == pytest.approx(cost(panel, rates_of(panel, walkers[0].word_of), tpr_weight), abs=1e-6)
    assert walkers[1].cost == pytest.approx(Landscape(panel, few, tpr_weight).cost(walkers[1].word_of), abs=1e-9)


def test_links_from_a_sample_estimate_the_cost(make_panel, rates_of):
    panel = make_panel()
    start = np.arange(30)
    links = likeliest_links(panel, reads_for(panel, samples=100_000), 20_000, silent)
    fdr, miss = Landscape(panel, links, 0.0).fdr_and_miss(start)
    exact = rates_of(panel, start)
    assert (fdr, 1 - miss) == pytest.approx((exact.mean_fdr, exact.mean_tpr), abs=0.005)


@pytest.mark.parametrize(("method", "steps"), [("anneal", 3000), ("evolve", 150)])
def test_the_best_order_of_five_unpinned_genes_is_found(make_panel, rates_of, method, steps):
    panel = make_panel()
    free = panel.ranking[::6]
    pinned = ~np.isin(np.arange(30), free)

    def cost_with(order):
        word_of = np.arange(30)
        word_of[free] = order
        return cost(panel, rates_of(panel, word_of), 0)

    best = search(panel, pinned, method=method, steps=steps).best
    np.testing.assert_array_equal(best[pinned], np.flatnonzero(pinned))
    assert cost_with(best[free]) == pytest.approx(min(map(cost_with, permutations(free))), abs=1e-5)


@pytest.mark.parametrize(("method", "steps"), [("anneal", 40_000), ("evolve", 100)])
def test_a_search_beats_every_random_assignment_and_repeats(make_panel, rates_of, method, steps):
    panel = make_panel()
    rng = np.random.default_rng(1)
    found = search(panel, method=method, steps=steps)
    rates = rates_of(panel, found.best)
    assert sorted(found.best) == list(range(30))
    assert rates.mean_fdr < min(rates_of(panel, rng.permutation(30)).mean_fdr for _ in range(50))
    assert found.history[-1].steps == steps
    assert found.history[-1].mean_fdr == pytest.approx(rates.mean_fdr, abs=0.003)
    np.testing.assert_array_equal(search(panel, method=method, steps=steps).best, found.best)


def test_weighing_tpr_buys_sensitivity_with_fdr(make_panel, rates_of):
    panel = make_panel()
    precise = rates_of(panel, search(panel, tpr_weight=0.0).best)
    sensitive = rates_of(panel, search(panel, tpr_weight=0.8).best)
    assert sensitive.mean_tpr > precise.mean_tpr + 0.01
    assert sensitive.mean_fdr > precise.mean_fdr + 0.01


@pytest.mark.parametrize("method", ["anneal", "evolve"])
@pytest.mark.parametrize("by_keyboard", [False, True])
def test_stopping_keeps_the_best_so_far(make_panel, rates_of, method, by_keyboard):
    panel = make_panel()
    stop = Event()
    calls = iter(range(10**9))

    def progress(done, activity):
        if activity == "Searching" and next(calls) == 300:
            if by_keyboard:
                raise KeyboardInterrupt
            stop.set()

    found = search(panel, method=method, steps=None, seconds=3600, stop=stop, progress=progress)
    assert stop.is_set()
    assert rates_of(panel, found.best).mean_fdr < rates_of(panel, np.arange(30)).mean_fdr - 0.01


def test_cancelling_ends_the_search(make_panel):
    def progress(done, activity):
        if activity == "Searching":
            raise Cancelled

    with pytest.raises(Cancelled):
        search(make_panel(), steps=10**9, progress=progress)


def test_chi_is_the_mean_spearman_correlation(make_panel):
    panel = make_panel()
    word_of = np.random.default_rng(0).permutation(30)
    words = panel.words[word_of][panel.is_gene]
    prior = panel.prior[panel.is_gene]
    each = [spearmanr((words != words[gene]).sum(axis=1), abs(prior - prior[gene]))[0] for gene in range(len(prior))]
    assert order_parameter(panel, word_of) == pytest.approx(np.mean(each))
