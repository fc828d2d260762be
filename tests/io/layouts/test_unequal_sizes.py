import json

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.source import Source
from napari_mfish._io.layouts.experiments import experiment_from_arrays

SHAPES = [(40, 60), (36, 58), (42, 66)]


@pytest.fixture
def rounds():
    """Three rounds of two colours, in which no two pixels of a round are alike."""
    return [np.arange(2 * rows * columns, dtype="u2").reshape(2, rows, columns) for rows, columns in SHAPES]


def check(experiment, rounds):
    planes = [plane for stack in rounds for plane in stack]
    for volume, plane in zip(experiment.load(0).images, planes, strict=True):
        np.testing.assert_array_equal(volume[:], plane[None])
    assert experiment.shape == (1, *planes[0].shape)
    assert sum("a bit counts as missing where its image ends" in note for note in experiment.notes) == 1


def test_loose_files_keep_their_own_sizes(tmp_path, rounds, opened):
    for index, stack in enumerate(rounds):
        tifffile.imwrite(tmp_path / f"round{index}.tif", stack, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite(tmp_path / "dapi.tif", np.ones((39, 59), "u2"))
    tifffile.imwrite(tmp_path / "beads_round1.tif", np.ones((41, 61), "u2"))
    experiment = opened(tmp_path, 6)
    check(experiment, rounds)
    field = experiment.load(0)
    assert (field.stains[0].volume.shape, field.beads[1].shape) == ((1, 39, 59), (1, 41, 61))


def test_merlin_movies_are_each_turned_within_their_own_size(tmp_path, rounds, opened, save):
    pattern = r"(?P<imageType>scan)_(?P<fov>\d+)_(?P<imagingRound>\d+)"
    rows = [f"RS{bit},scan,{pattern},{bit // 2},{bit % 2},{bit % 2},0\n" for bit in range(6)]
    save("readoutName,imageType,imageRegExp,imagingRound,color,frame,zPos\n" + "".join(rows))
    save('{"transpose": true, "flip_horizontal": true}', "microscope.json")
    for index, stack in enumerate(rounds):
        tifffile.imwrite(tmp_path / f"scan_0_{index}.tif", stack)
    check(opened(tmp_path, 6), [stack.transpose(0, 2, 1)[:, :, ::-1] for stack in rounds])


def test_spacetx_tiles_keep_their_own_sizes(tmp_path, rounds, opened, save):
    tiles = []
    for r, c in np.ndindex(3, 2):
        np.save(tmp_path / f"{r}-{c}.npy", rounds[r][c])
        tiles.append({"file": f"{r}-{c}.npy", "indices": {"r": r, "c": c}})
    save(json.dumps({"tiles": tiles}), "primary.json")
    check(opened(save('{"images": {"primary": "primary.json"}}', "experiment.json"), 6), rounds)


def test_arrays_and_layers_keep_their_own_sizes(rounds, book):
    from napari.layers import Image

    check(experiment_from_arrays(rounds, book(6)), rounds)
    source = Source.of_layers([Image(stack, name=f"round{index}") for index, stack in enumerate(rounds)])
    check(Source("layers", None, source.arrays, source.names, codebook=book(6)).read(None, InputSettings())[0], rounds)


def test_equal_sizes_need_no_note(rounds, book):
    assert not any("differ" in note for note in experiment_from_arrays([rounds[0]] * 3, book(6)).notes)


@pytest.mark.parametrize("shape", [(20, 30), (35, 60), (40, 67)])
def test_a_larger_difference_is_refused(book, shape):
    with pytest.raises(InputError, match=f"b is {shape[1]} x {shape[0]} pixels, but a is 60 x 40.*binning"):
        experiment_from_arrays([np.zeros((40, 60)), np.zeros(shape)], book(2), names=["a", "b"])


def test_the_planes_of_a_stack_must_agree(tmp_path, opened):
    for round_, z in np.ndindex(2, 2):
        tifffile.imwrite(tmp_path / f"round{round_}_z{z}.tif", np.ones((40, 60 - z * round_), "u2"))
    with pytest.raises(InputError, match=r"round1_z0\.tif has planes of 60 x 40 and of 59 x 40"):
        opened(tmp_path, 2)
