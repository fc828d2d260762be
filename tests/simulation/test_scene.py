import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from napari_mfish._core.codebook import Codebook
from napari_mfish._simulation.scene import Scene, simulate

ALL_LIT = Codebook(("A",), np.ones((1, 4), bool), ("a", "b", "c", "d"), ("",))
FIRST_LIT = replace(ALL_LIT, words=np.eye(1, 4, dtype=bool))
# One molecule on a black ground, so bright that its centroid is exact to a hundredth of a pixel.
LONE = Scene(
    shape=(48, 64), codebook=ALL_LIT, molecules=((0, 10.3, 40.6, 0),), off_target=0, granules=0, background=0,
    brightness=30000, brightness_spread=0, bit_spread=0, dropout=0, halo=0, bit_gains=0.0,
    camera_gain=1, camera_offset=0, read_noise=0, drift=0.0,
)  # fmt: skip


def images_of(scene, fov=0):
    return np.array(simulate(scene).experiment.load(fov).images, dtype=float)


def centroid(plane):
    return (np.indices(plane.shape) * plane).sum(axis=(1, 2)) / plane.sum()


def test_default_panel_is_mhd4_with_a_skewed_prior_and_silent_blanks():
    simulation = simulate(Scene(shape=(1024, 1024)))
    codebook = simulation.codebook
    abundance = simulation.abundance
    assert codebook.words.shape == (140, 16)
    assert set(codebook.words.sum(axis=1)) == {4}
    assert pdist(codebook.words, "hamming").min() * 16 == 4
    assert len(set(codebook.names)) == 140
    assert np.array_equal(abundance == 0, codebook.is_blank)
    assert abundance.max() > 10 * np.median(abundance)
    counts = simulation.truth["gene"].value_counts().reindex(codebook.names, fill_value=0).to_numpy()
    expected = abundance * counts.sum()
    assert (np.abs(counts - expected) <= 5 * np.sqrt(expected) + 2 * (expected > 0)).all()
    assert counts.sum() == pytest.approx(Scene().density * 1024**2, rel=0.05)


def test_a_seed_fixes_the_images_even_in_another_process():
    experiment = simulate(Scene(shape=(32, 32)), seed=3).experiment
    images = experiment.load(0).images
    assert np.array_equal(images, pickle.loads(pickle.dumps(experiment)).load(0).images)
    assert not np.array_equal(images, simulate(Scene(shape=(32, 32)), seed=4).experiment.load(0).images)


def test_spots_lie_at_the_truth_plus_drift_and_chromatic_error():
    scene = replace(
        LONE, drift=((0, 0), (3.4, -2.2)), hidden_drift=((0, 0), (1, 0)),
        chromatic_shift=(0.5, 0.25), chromatic_magnification=0.02,
    )  # fmt: skip
    simulation = simulate(scene)
    position = simulation.truth[["y", "x"]].to_numpy()[0]
    assert position == pytest.approx((10.3, 40.6))
    shifts = np.array([(0, 0), (0.5, 0.25), (4.4, -2.2), (4.9, -1.95)])
    stretch = np.outer([0, 0.02, 0, 0.02], position - (23.5, 31.5))
    assert simulation.shifts(0) == pytest.approx(shifts)
    assert [centroid(image[0]) for image in images_of(scene)] == pytest.approx(position + shifts + stretch, abs=0.02)


def test_hidden_drift_moves_the_stain_but_not_the_beads():
    scene = Scene(codebook=ALL_LIT, stain="every", drift=((0, 0), (0, 5)), hidden_drift=((0, 0), (7, 0)))
    field = simulate(scene).experiment.load(0)

    def shift(first, second):
        spectra = [np.fft.rfft2(volume[0] - volume.mean()) for volume in (first, second)]
        return np.unravel_index(np.fft.irfft2(spectra[1] * spectra[0].conj()).argmax(), scene.shape)

    assert shift(field.beads[0], field.beads[1]) == (0, 5)
    assert shift(*(stain.volume for stain in field.stains)) == pytest.approx((7, 5), abs=1)


def test_gains_and_crosstalk_set_the_light_in_each_bit():
    light = images_of(replace(LONE, codebook=FIRST_LIT, crosstalk=0.1, bit_gains=(0.5, 1, 1, 1))).sum(axis=(1, 2, 3))
    whole = 30000 * 2 * np.pi * LONE.spot_width**2
    assert light / whole == pytest.approx([0.5, 0.05, 0, 0], abs=0.005)


def test_a_molecule_fades_with_distance_from_its_plane():
    scene = replace(LONE, planes=5, z_step=0.5, axial_width=0.5, molecules=((3, 20, 20, 0),))
    profile = images_of(scene)[0].sum(axis=(1, 2))
    assert profile / profile.max() == pytest.approx(np.exp(-0.5 * (np.arange(5) - 3) ** 2), abs=0.01)


def test_camera_noise_is_shot_noise_and_read_noise():
    dark = images_of(replace(LONE, molecules=(), camera_gain=3, camera_offset=200, read_noise=4))
    assert (dark.mean(), dark.std()) == pytest.approx((200, 12), rel=0.03)
    lit = images_of(replace(LONE, molecules=(), camera_gain=3, background=100))
    assert (lit[0] - lit[1]).var() / 2 == pytest.approx(3 * lit.mean(), rel=0.1)


def test_overlapping_fields_show_the_same_molecules_and_cells():
    simulation = simulate(Scene(shape=(64, 96), grid=(2, 3), overlap=24, microns_per_pixel=0.5, density=0.02))
    origins = simulation.experiment.origins
    truth = simulation.truth
    assert (origins[1], origins[3]) == ((36, 0), (0, 20))
    placed = truth[["x", "y"]] * 0.5 + np.array([origins[fov] for fov in truth["fov"]])
    assert truth["molecule"].duplicated().sum() > 20
    assert placed.groupby(truth["molecule"]).std().max().max() < 1e-9
    assert np.array_equal(simulation.labels(0)[:, -24:], simulation.labels(1)[:, :24])
    left = simulation.experiment.load(0).images[0][0]
    right = simulation.experiment.load(1).images[0][0]
    assert np.corrcoef(left[:, -24:].ravel(), right[:, :24].ravel())[0, 1] > 0.7


def test_molecules_lie_in_the_labelled_cells():
    simulation = simulate(Scene(shape=(256, 256)))
    row, column = simulation.truth[["y", "x"]].round().astype(int).to_numpy().T
    cell = simulation.truth["cell"]
    assert (simulation.labels(0)[row, column] == cell).mean() > 0.98
    assert (cell > 0).mean() > 0.95


def test_rounds_may_hold_unequal_numbers_of_colours():
    field = simulate(Scene(shape=(16, 16), colours_per_round=(3, 3, 3, 3, 2, 2), beads=False, stain="none"))
    field = field.experiment.load(0)
    assert np.bincount([bit.round for bit in field.bits]).tolist() == [3, 3, 3, 3, 2, 2]
    assert len({(bit.round, bit.colour) for bit in field.bits}) == 16
    assert not field.beads
    assert not field.stains
