from dataclasses import replace

import numpy as np
import pytest

from napari_mfish._core.settings import CorrectionSettings, Settings
from napari_mfish._imaging import pixels
from napari_mfish._imaging.camera import RepairedVolume
from napari_mfish._pipeline.stages import align
from napari_mfish._simulation.scene import Scene, simulate

SCENE = Scene(shape=(160, 192), beads=False, drift=3.0)
FAULTS = {"hot_pixels": 30, "warm_pixels": 30, "dead_pixels": 15}


def as_set(yx):
    return set(map(tuple, yx.tolist()))


def faulty_in(field, change):
    images = np.array(field.images)
    change(images)
    return as_set(align(replace(field, images=tuple(images)), Settings()).faulty_pixels)


@pytest.fixture(scope="module")
def field():
    return simulate(SCENE, 1).experiment.load(0)


@pytest.mark.parametrize("changes", [{}, {"drift": 0.0}, {"planes": 3}], ids=["drifting", "still", "stack"])
def test_faulty_pixels_are_found_and_do_not_hold_the_rounds_still(changes, monkeypatch):
    monkeypatch.setattr(pixels, "_PIECE_SIDE", 70)  # so that some lie on a seam
    simulation = simulate(replace(SCENE, **FAULTS, **changes), 1)
    aligned = align(simulation.experiment.load(0), Settings())
    found = as_set(aligned.faulty_pixels)
    true = as_set(simulation.faulty_pixels)
    assert as_set(simulation.faulty_pixels[:60]) <= found
    assert len(found ^ true) <= 2
    assert aligned.shifts == pytest.approx(simulation.shifts(0), abs=0.2)


@pytest.mark.parametrize("changes", [{}, {"spot_width": 0.7, "drift": 0.0, "granules": 0.0003}, {"camera_gain": 0.05}])
def test_no_spot_is_taken_for_one(changes):
    assert len(align(simulate(replace(SCENE, **changes), 2).experiment.load(0), Settings()).faulty_pixels) == 0


def test_hardly_any_of_many_sharp_granules_is_taken_for_one_though_they_too_stay_put():
    crowded = simulate(replace(SCENE, spot_width=0.7, drift=0.0, granules=0.002), 2)  # about 60
    assert len(align(crowded.experiment.load(0), Settings()).faulty_pixels) <= 3


@pytest.mark.parametrize(
    "place",
    [np.s_[0, 50:53], np.s_[159:, 191:], np.s_[40:42, 70:72], np.s_[:, 33]],
    ids=["three in the first row", "corner", "square", "column"],
)
def test_groups_of_them_are_found(field, place):
    mask = np.zeros(SCENE.shape, bool)
    mask[place] = True
    assert faulty_in(field, lambda images: np.copyto(images, 60_000, where=mask)) == as_set(np.argwhere(mask))


def test_one_colour_may_have_a_camera_of_its_own(field):
    assert faulty_in(field, lambda images: images[1::2, :, 20, 30].fill(5000)) == {(20, 30)}


def test_a_spike_in_one_round_is_no_fault_of_the_camera(field):
    assert faulty_in(field, lambda images: images[4:6, :, 20, 30].fill(5000)) == set()


def test_a_pixel_is_repaired_alike_in_any_window_and_the_rest_is_untouched():
    ramp = (100 + 3 * np.arange(12)[:, None] + np.arange(10))[None].astype(np.uint16)
    raw = ramp.copy()
    faulty = np.array([(4, 4), (8, 2), (8, 3), (0, 9), (30, 30)])  # the last lies beyond a smaller image
    raw[0, *faulty[:4].T] = 9000
    volume = RepairedVolume(raw, faulty)
    whole = volume[0, :, :]
    assert np.array_equal(whole[raw[0] < 9000], ramp[raw < 9000])
    assert whole == pytest.approx(ramp[0], abs=2)
    assert np.array_equal(volume[0, 4:9, 3:5], whole[4:9, 3:5])
    assert raw.max() == 9000


def test_it_can_be_switched_off():
    field = simulate(replace(SCENE, **FAULTS), 1).experiment.load(0)
    assert align(field, Settings(corrections=CorrectionSettings(faulty_pixels=False))).field is field
