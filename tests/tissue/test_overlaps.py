from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._simulation.scene import Scene, simulate
from napari_mfish._tissue.overlaps import Layout

SURE = Settings(decoding=DecodingSettings(q=0.8))  # below it, the made-up posteriors would bring a warning


def test_a_grid_of_oblong_fields_gives_each_molecule_once_at_its_global_position(grid, true_result, molecules):
    assert len(molecules) < 0.85 * len(grid.truth)
    table = true_result.transcripts(q=0).sort_values("global_x")
    expected = molecules.sort_values("global_x")
    assert table["gene"].tolist() == expected["gene"].tolist()
    np.testing.assert_allclose(table[["global_x", "global_y"]], expected[["global_x", "global_y"]], atol=1e-4)
    extent = table[["global_x", "global_y"]].max() - table[["global_x", "global_y"]].min()
    assert (extent / 0.108).tolist() == pytest.approx([3 * 104 - 2 * 24, 2 * 72 - 24], rel=0.1)


def test_points_and_curve_agree_with_the_table(true_result):
    zyx, word, posterior, _ = true_result.points()
    table = true_result.transcripts(q=0.7)
    np.testing.assert_allclose(zyx[posterior >= 0.7], table[["global_z", "global_y", "global_x"]], atol=1e-4)
    assert word[posterior >= 0.7].tolist() == table["gene"].cat.codes.tolist()
    assert true_result.curve.gene_calls[700] + true_result.curve.blank_calls[700] == len(table)


@given(st.integers(0, 1000), st.sampled_from([0.0, 3.0]))
def test_molecules_on_a_seam_count_once_though_fields_place_them_apart(seed, stagger):
    rng = np.random.default_rng(seed)
    corners = np.array([(y, x) for y in (0, 20) for x in (0, 30, 60)]) + rng.uniform(-stagger, stagger, (6, 2))
    layout = Layout(dict(enumerate(map(tuple, corners[:, ::-1]))), dict.fromkeys(range(6), (1, 36, 48)), 1.0)
    places = rng.uniform((6, 6), (50, 102), (600, 2))

    def seen_in(corner):
        inside = ((places >= corner) & (places < corner + np.array([35, 47]))).all(axis=1)
        yx = places[inside] - corner + rng.uniform(-0.5, 0.5, (inside.sum(), 2))
        return np.column_stack([np.zeros(len(yx)), yx]), np.flatnonzero(inside)

    calls = [seen_in(corner) for corner in corners]
    counted = np.concatenate([calls[fov][1][layout.counted(fov, calls.__getitem__)] for fov in range(6)])
    assert sorted(counted) == list(range(600))


def test_an_overlap_with_a_missing_field_is_kept(grid, save_truth, tmp_path):
    result = save_truth(grid, tmp_path, fovs=[0, 1, 5], settings=SURE)
    assert len(result.transcripts(q=0)) == grid.truth[grid.truth["fov"].isin([0, 1, 5])]["molecule"].nunique()
    assert result.warnings == ()
    assert "Fields 2-4: Not decoded yet." in result.notes


def test_fields_without_positions_lose_no_calls(grid, save_truth, tmp_path):
    piled = replace(grid.experiment, origins=dict.fromkeys(grid.experiment.origins, (0.0, 0.0)))
    assert len(save_truth(grid, tmp_path, experiment=piled).transcripts(q=0)) == len(grid.truth)


def test_a_wrong_pixel_size_that_piles_fields_up_is_warned_of(grid, save_truth, tmp_path):
    coarse = replace(grid.experiment, microns_per_pixel=1.0)
    (warning,) = save_truth(grid, tmp_path, experiment=coarse, settings=SURE).warnings
    assert "overlap" in warning
    assert "pixel size" in warning


def test_global_z_is_in_micrometres(save_truth, tmp_path):
    scene = Scene(shape=(48, 64), planes=4, z_step=0.7, molecules=((2, 10, 40, 5),))
    (row,) = save_truth(simulate(scene), tmp_path).transcripts(q=0).itertuples()
    assert (row.z, row.y, row.x, row.global_z) == pytest.approx((2, 10, 40, 1.4))
