"""The grid of close pairs, against SciPy's tree."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_mfish._imaging import neighbours
from napari_mfish._imaging.neighbours import isolation_and_density, pairs_within


@pytest.mark.parametrize("sides", [(60, 60), (1, 300), (300, 1), (1, 40, 40), (30, 20, 20)], ids=str)
@pytest.mark.parametrize("reach", [1, 2.5, 12])
@pytest.mark.parametrize("counts", [(0, 5), (5, 0), (1, 1), (150, 200)], ids=str)
def test_every_pair_is_found_once(sides, reach, counts, monkeypatch):
    """Whole numbers put pairs on the cells' borders, at exactly the reach, and in one place."""
    monkeypatch.setattr(neighbours, "_CHUNK", 64)
    points, others = (np.random.default_rng(count).integers(sides, size=(count, len(sides))) - 7 for count in counts)
    found = []
    for rows, other_rows, gaps in pairs_within(points, others, reach):
        assert np.array_equal(gaps.T, points[rows] - others[other_rows])
        found += np.column_stack([rows, other_rows]).tolist()
    assert sorted(found) == np.argwhere(np.abs(points[:, None] - others).max(axis=2) <= reach).tolist()


@pytest.mark.parametrize("count", [0, 1, 2, 40, 3000])
def test_isolation_and_density_are_those_of_a_tree(count):
    rng = np.random.default_rng(count)
    points = np.column_stack([100 * rng.integers(3, size=count), rng.normal(0, 150, (count, 2))])
    isolation, density = isolation_and_density(points, 10.0, 100.0)
    tree = KDTree(points)
    assert isolation == pytest.approx(np.minimum(tree.query(points, k=2)[0][:, 1], 100))
    assert np.array_equal(density, tree.query_ball_point(points, 10, return_length=True) - 1)
