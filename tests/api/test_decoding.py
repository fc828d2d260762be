import gc
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_mfish


def test_every_public_name_exists_and_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    for name in napari_mfish.__all__:
        assert getattr(napari_mfish, name).__doc__
        assert re.search(rf"[`.]{name}\b", manual)
    assert not hasattr(napari_mfish, "run_experiment")


@pytest.mark.parametrize("name", ["decode", "evaluate_codebook", "optimize_codebook", "build_codebook"])
def test_every_parameter_has_its_own_entry_in_the_docstring(name):
    function = getattr(napari_mfish, name)
    section = inspect.getdoc(function).partition("Parameters\n")[2].partition("\nReturns\n")[0]
    assert re.findall(r"^(\w+)\n    \S", section, re.MULTILINE) == list(inspect.signature(function).parameters)


def test_paths_give_what_the_command_gives(grid_files, clean_run, tmp_path, contents):
    result = napari_mfish.decode(str(grid_files), grid_files / "codebook.csv", out=tmp_path)
    assert contents(tmp_path) == contents(clean_run)
    assert result.transcripts().equals(napari_mfish.open_result(clean_run).transcripts())


def test_arrays_and_a_dict_need_no_files(grid):
    stack = np.array([image[0] for image in grid.experiment.load(0).images])
    untouched = stack.copy()
    codebook = dict(zip(grid.codebook.names, grid.codebook.words, strict=True))
    result = napari_mfish.decode(
        stack, codebook, cells=grid.labels(0), q=0.7, settings={"input": {"microns_per_pixel": 2}}
    )
    table = result.transcripts()
    truth = grid.truth[grid.truth["fov"] == 0]
    assert table["gene"].mode()[0] == truth["gene"].mode()[0]
    assert table["posterior"].min() >= 0.7
    np.testing.assert_allclose(table["global_x"], 2 * table["x"])
    assert set(result.cell_by_gene().index) == set(np.unique(grid.labels(0))) - {0}
    np.testing.assert_array_equal(stack, untouched)
    folder = result.folder
    del result
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("codebook", "words"),
    [(None, "codebook"), ({"a": "110", "b": "01"}, "one length"), ({"a": "110", "b": [1, 1, 0]}, "a and b")],
)
def test_a_bad_codebook_is_explained(codebook, words):
    with pytest.raises(napari_mfish.InputError, match=words):
        napari_mfish.decode(np.zeros((3, 32, 32)), codebook)


def test_the_examples_of_the_manual_run(grid_files, tmp_path, monkeypatch):
    shutil.copytree(grid_files, tmp_path / "experiment")
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})
    assert (tmp_path / "cells.h5ad").is_file()
