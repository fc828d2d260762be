import numpy as np
import pytest

import napari_mfish
from napari_mfish._cli.main import main
from napari_mfish._pipeline.request import requested_settings


@pytest.fixture
def flat(grid, tmp_path, monkeypatch):
    """Writes flat.npy in the working folder, with light that rises by this share across it."""
    monkeypatch.chdir(tmp_path)
    _, height, width = grid.experiment.shape
    return lambda rise: np.save("flat.npy", np.tile(np.linspace(1, 1 + rise, width), (height, 1)))


def test_paths_are_made_absolute_for_the_workers(flat, tmp_path):
    flat(0)
    chosen = requested_settings(None, {"flat_image": "flat.npy"}).input
    assert (chosen.flat_image, chosen.dark_image) == (str(tmp_path / "flat.npy"), "")


def test_resuming_notices_another_flat_image(flat, arguments, pair_files, capsys):
    flat(0.1)
    command = arguments("out", "--flat-image", "flat.npy", images=pair_files)
    assert main(command) == 0
    assert "the flat image flat.npy" in capsys.readouterr().out
    flat(0.2)
    assert main(command) != 0
    assert "field 0 differs" in capsys.readouterr().err


def test_resuming_from_arrays_notices_other_pixels_and_another_flat_image(flat, grid):
    stack = np.array([image[0] for image in grid.experiment.load(0).images])
    codebook = dict(zip(grid.codebook.names, grid.codebook.words, strict=True))
    options = {"out": "out", "settings": {"input": {"flat_image": "flat.npy"}}}
    flat(0.1)
    napari_mfish.decode(stack, codebook, **options)
    with pytest.raises(napari_mfish.InputError, match="field 0 differs"):
        napari_mfish.decode(stack + 1, codebook, **options)
    flat(0.2)
    with pytest.raises(napari_mfish.InputError, match="field 0 differs"):
        napari_mfish.decode(stack, codebook, **options)
