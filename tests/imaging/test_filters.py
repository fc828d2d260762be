"""What is written out for speed gives what the libraries give."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from skimage.feature import peak_local_max

from napari_mfish._imaging.filters import band_pass, local_maxima, sorted_median, subpixel_offset
from napari_mfish._imaging.registration.landmarks import brightest_in_squares


@pytest.fixture
def image():
    return np.random.default_rng(0).normal(100, 10, (61, 83)).astype(np.float32)


def test_the_band_pass_is_a_gaussian_less_its_box_mean(image):
    smooth = ndimage.gaussian_filter(image, 1.2, radius=4)
    assert band_pass(image, 1.2) == pytest.approx(smooth - ndimage.uniform_filter(smooth, 13), abs=1e-3)


@pytest.mark.parametrize("threshold", [0, 115, 1000])
def test_local_maxima_are_those_of_scikit_image(image, threshold):
    expected = peak_local_max(image, threshold_abs=threshold)
    assert np.column_stack(local_maxima(image, threshold)).tolist() == sorted(expected.tolist())


@pytest.mark.parametrize("count", [1, 2, 7, 8])
def test_the_median_by_sorting_is_that_of_numpy(image, count):
    assert sorted_median(image[:, :count]) == pytest.approx(np.median(image[:, :count], axis=1))


def test_a_parabola_gives_its_own_peak():
    samples = -((np.array([-1, 0, 1]) - 0.3) ** 2)
    assert subpixel_offset(np, *samples) == pytest.approx(0.3)


@pytest.mark.parametrize("count", [0, 3, 500])
def test_each_square_keeps_its_brightest_points(count):
    rng = np.random.default_rng(count)
    yx = rng.uniform(0, 200, (count, 2))
    heights = rng.lognormal(size=count)
    ranks = pd.Series(heights).groupby([yx[:, 0] // 32, yx[:, 1] // 32]).rank(ascending=False)
    assert brightest_in_squares(yx, heights, 5).tolist() == (ranks <= 5).tolist()
