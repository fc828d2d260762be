import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_mfish import InputError
from napari_mfish._simulation.scene import Scene, simulate
from napari_mfish._tissue.cell_labels import TissueLabels


@pytest.fixture(scope="module")
def labels(grid):
    """Each field numbers its cells in its own way, as a segmentation does."""
    rng = np.random.default_rng(1)
    return {fov: np.r_[0, 1 + rng.permutation(500)][grid.labels(fov)] for fov in grid.experiment.origins}


@pytest.fixture(scope="module")
def mosaic(grid):
    image = np.zeros((2 * 72 - 24, 3 * 104 - 2 * 24), dtype=np.int32)
    corners = np.array(list(grid.experiment.origins.values()))
    for fov, (x, y) in enumerate(np.rint((corners - corners[0]) / 0.108).astype(int)):
        image[y : y + 72, x : x + 104] = grid.labels(fov)
    return TissueLabels(image, (0.108, 0.108), tuple(corners[0][::-1]))


def true_cells(table, mosaic):
    y, x = np.rint((table[["global_y", "global_x"]].to_numpy() - mosaic.origin) / 0.108).astype(int).T
    return mosaic.image[y, x]


def test_a_cell_that_two_fields_saw_is_one_cell(true_result, labels, mosaic):
    result = true_result.with_cells(labels)
    table = result.transcripts(q=0)
    pairs = set(zip(table["cell_id"], true_cells(table, mosaic), strict=True))
    assert len(pairs) == table["cell_id"].nunique() == len({truth for _, truth in pairs}) > 5
    assert (-1, 0) in pairs
    assert table[table["cell_id"] >= 0].groupby("cell_id")["fov"].nunique().max() > 1
    cells = pd.DataFrame(result.cell_counts(0).metadata()).set_index("cell_id")
    assert len(cells) == len(np.unique(mosaic.image)) - 1
    for cell, truth in pairs - {(-1, 0)}:
        pixels = np.argwhere(mosaic.image == truth)
        expected = [*(pixels.mean(axis=0) * 0.108 + mosaic.origin), len(pixels) * 0.108**2]
        assert cells.loc[cell, ["center_y", "center_x", "area"]].tolist() == pytest.approx(expected, abs=1e-3)


def test_counts_are_those_of_the_transcripts(true_result, labels):
    result = true_result.with_cells(labels)
    table = result.transcripts(q=0.8).query("cell_id >= 0")
    counts = result.cell_by_gene(q=0.8).stack()
    assert counts[counts > 0].to_dict() == table.groupby(["cell_id", "gene"], observed=True).size().to_dict()


def test_one_image_of_the_tissue_keeps_its_ids_even_of_nineteen_digits(true_result, mosaic):
    long_ids = TissueLabels(np.where(mosaic.image, mosaic.image + np.int64(10**18), 0), (0.108, 0.108), mosaic.origin)
    table = true_result.with_cells(long_ids).transcripts(q=0)
    truth = true_cells(table, long_ids)
    assert table["cell_id"].tolist() == np.where(truth, truth, -1).tolist()


@pytest.mark.parametrize("form", ["folder", "pattern", "stack", "list"])
def test_every_form_of_labels_gives_the_same_cells(true_result, labels, tmp_path, form):
    for fov, image in labels.items():
        tifffile.imwrite(tmp_path / f"run2_fov{fov:03}_masks.tif", image.astype(np.uint16))
    (tmp_path / "._run2_fov000_masks.tif").write_text("left by macOS")
    stack = tmp_path / "more" / "all.npy"
    stack.parent.mkdir()
    np.save(stack, list(labels.values()))
    given = {"folder": tmp_path, "pattern": tmp_path / "run2_fov{fov}_masks.tif", "stack": stack}
    counts = true_result.with_cells(given.get(form, list(labels.values()))).cell_by_gene()
    assert counts.equals(true_result.with_cells(labels).cell_by_gene())


def test_labels_in_three_dimensions_tell_planes_apart(save_truth, tmp_path):
    scene = Scene(shape=(48, 64), planes=3, molecules=((0, 10, 40, 5), (2, 10, 40, 6), (1, 10, 40, 7)))
    volume = np.zeros((3, 48, 64), dtype=np.uint8)
    volume[0, 5:15, 35:45] = 7
    volume[2, 5:15, 35:45] = 9
    table = save_truth(simulate(scene), tmp_path).with_cells(volume).transcripts(q=0)
    assert table.sort_values("z")["cell_id"].tolist() == [7, -1, 9]


def test_labels_without_a_cell_give_an_empty_table(true_result):
    result = true_result.with_cells({0: np.zeros((72, 104), dtype=int)})
    assert result.cell_by_gene().shape == (0, 140)
    assert set(result.transcripts()["cell_id"]) == {-1}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({0: np.zeros((104, 72), dtype=int)}, r"shape \(104, 72\).* 1 x 72 x 104"),
        ({0: np.zeros((72, 104)) + 0.5}, "whole numbers"),
        ({17: np.zeros((72, 104), dtype=int)}, r"fields \[17\]"),
        (np.zeros((72, 104), dtype=int), "6 fields"),
        ("nowhere/cells_{fov}.tif", "No label image"),
    ],
)
def test_bad_labels_are_explained(true_result, cells, words):
    with pytest.raises(InputError, match=words):
        true_result.with_cells(cells)


def test_two_files_for_one_field_are_named(true_result, tmp_path):
    for name in ("cells_0.tif", "nuclei_0.tif"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"cells_0\.tif and nuclei_0\.tif"):
        true_result.with_cells(tmp_path)
