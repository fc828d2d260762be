import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.nodes import at_points, node_positions, on_grid
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._imaging.registration.transforms import fit_motion, moved_back
from napari_mfish._imaging.smooth_maps import Samples

SHAPE = (400, 500)
NOISE = 0.3
MOTIONS = {
    "shift": lambda y, x: (0 * y + 3, 0 * x - 20),
    "similarity": lambda y, x: (0.01 * x + 0.002 * y, 0.002 * x - 0.01 * y),
    "affine": lambda y, x: (0.004 * x, 0.004 * y),
    "warp": lambda y, x: (2 * np.sin(x / 60), 2 * np.cos(y / 80 + x / 100)),
}


@given(st.integers(1, 70), st.integers(1, 70), st.lists(st.floats(-2, 2), min_size=6, max_size=6))
def test_nodes_hold_a_linear_map_exactly_even_beyond_the_image(height, width, numbers):
    matrix = np.reshape(numbers[:4], (2, 2))
    shift = numbers[4:]
    nodes = node_positions((height, width)) @ matrix + shift
    ys = np.linspace(-30, 100, 7)
    xs = np.linspace(-20, 90, 5)
    yx = np.stack(np.meshgrid(ys, xs, indexing="ij"), axis=-1)
    assert at_points(nodes, yx) == pytest.approx(yx @ matrix + shift, abs=1e-9)
    assert on_grid(nodes, ys, xs) == pytest.approx(yx @ matrix + shift, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MOTIONS)
def test_the_data_choose_the_flexibility_and_the_residuals_are_honest(name, seed):
    rng = np.random.default_rng(seed)
    yx = rng.uniform(0, SHAPE, (800, 2))
    true = np.column_stack(MOTIONS[name](*yx.T))
    samples = Samples(yx, true + rng.normal(0, NOISE, yx.shape), np.full(len(yx), NOISE**-2))
    fitted = fit_motion(samples, SHAPE, CorrectionSettings())
    assert (fitted.name if fitted.without_spline is None else "warp") == name
    assert np.std(at_points(fitted.nodes, yx) - true) < NOISE / 2
    assert np.std(samples.values - at_points(fitted.nodes, yx)) < np.std(fitted.residuals) < 1.25 * NOISE
    assert moved_back(yx + at_points(fitted.nodes, yx), fitted.nodes) == pytest.approx(yx, abs=0.01)


@pytest.mark.parametrize("count", [1, 3, 7])
def test_a_few_landmarks_give_only_their_mean_shift(count):
    rng = np.random.default_rng(count)
    samples = Samples(rng.uniform(0, SHAPE, (count, 2)), rng.normal(5, 1, (count, 2)), np.ones(count))
    nodes = fit_motion(samples, SHAPE, CorrectionSettings()).nodes
    assert nodes == pytest.approx(np.broadcast_to(samples.values.mean(axis=0), nodes.shape), abs=1e-3)
