import numpy as np
import pytest

from napari_mfish._model.prior import estimated_prior, given_prior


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
