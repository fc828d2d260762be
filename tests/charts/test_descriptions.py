"""The numbers that the charts show."""

from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._charts import calls, fields, fits, spot
from napari_mfish._charts.chart import Bars, Chart
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.results import Mixture
from napari_mfish._model.error_rates import error_curve

CODEBOOK = Codebook(("Actb", "Blank-1", "Gapdh", "Sox2"), np.eye(4, dtype=bool), tuple("abcd"), ("",) * 4)


@pytest.fixture
def mixture():
    """Of one bit, with a sample that is drawn from it."""
    rng = np.random.default_rng(0)
    sample = np.concatenate([rng.normal(0, 1, 3000), rng.normal(4, 0.5, 1000), [np.nan]])
    return Mixture(
        scale=np.ones(1),
        means=np.array([[0, 4.0]]),
        sigmas=np.array([[1, 0.5]]),
        weights=np.array([[0.75, 0.25]]),
        thresholds=np.array([2.7]),
        false_alarm=np.array([0.003]),
        fallout=np.array([0.005]),
        misfit=np.zeros(1),
        poor=np.zeros(1, bool),
        sample=sample[:, None],
    )


def test_a_true_mixture_follows_its_histogram_and_keeps_to_the_diagonal(mixture):
    fit = fits.bit_fit(mixture, 0, "a")
    centres = (fit.edges[1:] + fit.edges[:-1]) / 2
    expected = np.interp(centres, fit.x, fit.off + fit.on)
    assert fit.counts.sum() == 4000
    assert (abs(fit.counts - expected) < 4 * np.sqrt(expected + 1)).all()
    assert np.median(abs(fit.fitted - fit.observed)) < 0.05


@pytest.mark.parametrize(
    "change", [{"sample": np.zeros((0, 1))}, {"sample": np.ones((9, 1))}, {"sigmas": np.full((1, 2), np.nan)}]
)
def test_a_bit_with_too_little_is_not_fitted_but_still_has_a_thumbnail(mixture, change):
    assert fits.is_fitted(mixture, 0)
    meagre = replace(mixture, **change)
    assert not fits.is_fitted(meagre, 0)
    outline, *_ = fits.thumbnails([fits.bit_fit(meagre, 0, "a")], qq=False)
    left, bottom = fits.cell(0)
    assert left < np.nanmin(outline.x) < np.nanmax(outline.x) < left + 1
    assert bottom < np.nanmin(outline.y) <= np.nanmax(outline.y) < bottom + 1


def test_this_q_is_marked_on_the_curves():
    curve = error_curve(np.array([0, 0, 2, 1]), np.array([0.9, 0.7, 0.2, 0.8]), CODEBOOK.is_blank)
    chosen = calls.yield_against_error(curve, 0.5).marks[-1]
    assert chosen.x == [2, 2]
    assert chosen.y == pytest.approx([20, 150])
    assert calls.calls_over_q(curve, 0.5).marks[-1].x == calls.errors_over_q(curve, 0.5).marks[-1].x == 0.5


def test_genes_and_blanks_are_ranked_together():
    genes, blanks = calls.counts_per_gene(CODEBOOK.genes, np.array([5, 7, 1200, 0])).marks
    assert dict(zip(genes.labels, genes.x, strict=True)) == {"Gapdh: 1,200": 1, "Actb: 5": 3, "Sox2: 0": 4}
    assert dict(zip(blanks.labels, blanks.x, strict=True)) == {"Blank-1: 7": 2}


def test_a_log_scale_leaves_out_empty_bars_with_their_labels():
    bars = Bars([1, 2, 3], [4, 0, 1], labels=["a", "b", "c"])
    visible = Chart("", [bars], log_y=True).visible_bars(bars)
    assert visible.labels == ["a", "c"]
    assert visible.x.tolist() == [1, 3]
    assert (visible.bottom > 0).all() and (visible.bottom < visible.y).all()


def test_the_map_puts_oblong_fields_at_their_positions():
    counts = fields.FieldCounts(np.array([0, 7]), np.array([10, 0]), np.array([1, 0]))
    chart = fields.stage_map(counts, np.array([[0.0, 0], [100, -50]]), np.array([[30.0, 20], [30, 20]]))
    (bars,) = chart.marks
    assert (bars.x - bars.width / 2).tolist() == [0, 100]
    assert (bars.bottom.tolist(), bars.y.tolist()) == ([0, -50], [20, -30])
    assert bars.opacity[0] > bars.opacity[1] > 0
    assert bars.labels[1].startswith("Field 7:")


def test_the_shifts_of_many_fields_are_thinned_but_an_outlier_stays():
    shifts = np.random.default_rng(0).normal(0, 2, (1000, 16, 2))
    shifts[123, 4, 1] = 30
    shifts[5, 5] = np.nan
    x, y = fields.shifts_per_bit(shifts).marks
    assert len(x.y) < 1000
    assert (round(x.x[x.y.argmax()]), x.y.max()) == (5, 30)
    assert y.y.max() < 30
    assert set(np.rint(y.x)) == set(range(1, 17))


def test_a_spots_patches_share_a_contrast_that_a_neighbour_does_not_set():
    patches = np.zeros((10, 11, 11))
    patches[0, 5, 5] = 200
    patches[9, 5, 5] = 100
    patches[3, 0, 0] = 5000
    picture, frames, *captions = spot.patch_chart(patches, np.arange(10) == 9).marks
    grey = picture.pixels[..., 0]
    assert sorted(grey[grey > 0]) == pytest.approx([127, 255, 255], abs=1)
    ((row, column),) = np.argwhere((grey > 0) & (grey < 200))
    assert (np.nanmin(frames.x), np.nanmax(frames.y)) == (column - 5, len(grey) - row + 5)
    assert [caption.text for caption in captions if caption.colour == "warm"] == ["10"]
