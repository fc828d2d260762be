import json
import pickle

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import find_codebook, open_experiment, recognises


@pytest.fixture
def manifest(tmp_path, save, numbered):
    """Version 4, with two fields of 3 rounds x 2 channels x 2 planes, listed in no useful order."""
    for fov in (3, 7):
        tiles = []
        for z, c, r in reversed(list(np.ndindex(2, 2, 3))):
            name = f"{fov}-{r}-{c}-{z}.npy"
            np.save(tmp_path / name, numbered(first=100 * r + 10 * c + z))
            place = {"xc": [fov, fov + 4], "yc": [20, 23], "zc": [z, z + 1]}
            tiles.append({"file": name, "indices": {"r": r, "c": c, "z": z}, "coordinates": place})
        save(json.dumps({"tiles": tiles}), f"{fov}.json")
    save(json.dumps({"contents": {"fov_007": "7.json", "fov_003": "3.json"}}), "primary.json")
    return save(json.dumps({"version": "4.0.0", "primary_images": "primary.json"}), "experiment.json")


def test_tiles_become_bits_round_after_round(manifest, opened, corners):
    experiment = pickle.loads(pickle.dumps(opened(manifest.parent, 6)))
    assert (experiment.origins, experiment.microns_per_pixel) == ({3: (3, 20), 7: (7, 20)}, 0.5)
    field = experiment.load(7)
    assert corners(field.images) == [0, 1, 10, 11, 100, 101, 110, 111, 200, 201, 210, 211]
    assert ([bit.round for bit in field.bits], field.z_microns) == ([0, 0, 1, 1, 2, 2], (0.5, 1.5))


def test_a_channel_that_the_codebook_never_lights_is_a_stain(manifest, opened, corners):
    field = opened(manifest, ["r0c0", "r1c0", "r2c0"]).load(3)
    assert corners(field.images)[::2] == [0, 100, 200]
    assert [(stain.name, stain.round) for stain in field.stains] == [("channel 1", r) for r in range(3)]


def test_a_damaged_field_fails_alone(manifest, opened, save):
    save('{"tiles": [', "3.json")
    experiment = opened(manifest, 6)
    assert experiment.load(7).origin == (7, 20)
    with pytest.raises(InputError, match=r"3\.json is not valid JSON"):
        experiment.load(3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"primary_images": "https://data.invalid/primary.json"}, "nothing is fetched from the network"),
        ({"primary_images": r"\\server.invalid\primary.json"}, "nothing is fetched from the network"),
        ({"primary_images": "experiment.json"}, "lists no fields"),
        ({"primary_images": None}, "names no primary images"),
        ({"version": "6.0.0"}, "version 6.0.0"),
        ({}, "5 bits, but .* 6 images, in 3 rounds of 2 channels"),
    ],
)
def test_a_bad_manifest_is_refused(manifest, opened, change, cause):
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), **change}))
    with pytest.raises(InputError, match=cause):
        opened(manifest, 5)


def test_the_public_experiment_has_its_codebook_and_stains(shared):
    folder = shared / "data/iss-spacetx"
    experiment, codebook = open_experiment(folder / "experiment.json")
    assert (len(codebook.names), len(experiment.origins), experiment.origins[5]) == (31, 9, (400, 200))
    field = experiment.load(4)
    np.testing.assert_array_equal(field.images[9][0], tifffile.imread(folder / "primary-fov_004-c1-r2-z0.tiff"))
    assert [stain.round for stain in field.stains if stain.name == "nuclei"] == [0, 1, 2, 3]
    assert recognises(folder / "experiment.json")
    assert find_codebook(folder) == folder.resolve() / "codebook.json"


def test_an_option_for_loose_images_is_not_ignored(shared):
    with pytest.raises(InputError, match="the channels option cannot apply"):
        open_experiment(shared / "data/iss-spacetx", None, InputSettings(channels="1,0,2,3"))
