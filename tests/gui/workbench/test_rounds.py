"""Step 1's account of the registration, its arrows, and the switches of the corrections."""

import json
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from napari.layers import Vectors
from qtpy.QtCore import QPoint, Qt

from napari_mfish._core.results import Registration
from napari_mfish._core.settings import CorrectionSettings, Settings
from napari_mfish._gui.canvas.displacement import Displacement
from napari_mfish._gui.session import Stage, open_dock
from napari_mfish._gui.source import Source
from napari_mfish._gui.workbench.inspection import RADIUS, Inspection
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._gui.workbench.steps.save import SaveStep
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._pipeline import stages
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

ROTATIONS = (0.0, 0.0, 3.0, 0.0, 0.0, -1.5, 0.0, 0.0)
DRIFTS = ((0, 0), (3, -2), (14, -9), (1, 1), (-2, 2), (-6, 5), (0, 2), (2, 0))
TURNED = Scene(shape=(160, 208), grid=(1, 2), density=0.01, rotation=ROTATIONS, drift=DRIFTS, hot_pixels=7)
CENTRE = (np.array(TURNED.shape) - 1) / 2


@pytest.fixture(scope="module")
def simulation():
    return simulate(TURNED, seed=1)


@pytest.fixture(scope="module")
def turned(simulation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("turned") / "cells"
    write_simulation(simulation, folder)
    return folder


@pytest.fixture(scope="module")
def aligned(simulation):
    return stages.align(simulation.experiment.load(0), Settings())


def column(table, index):
    return [table.item(row, index).text() for row in range(table.rowCount())]


def arrows(user):
    (layer,) = [layer for layer in user.viewer.layers if isinstance(layer, Vectors)]
    return layer


def true_lengths(user):
    """The arrows' starts and moves, at the magnification that the caption states."""
    stated = re.search(r"([\d.]+) times", user.dock.step(LoadStep).rounds.caption.text())
    factor = float(stated[1]) if stated else 1
    assert f"(x{factor:g})" in arrows(user).name
    return arrows(user).data[:, 0], arrows(user).data[:, 1] / factor


def turn(yx, degrees):
    angle = np.radians(degrees)
    return (yx - CENTRE) @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) + CENTRE - yx


def untick(user, name):
    step = user.dock.step(LoadStep)
    if not step.corrections.isVisible():
        user.click(step.corrections_fold.toggle)
    box = step.corrections.controls[name].native
    assert box.isVisible() and box.isChecked()
    user.qtbot.mouseClick(box, Qt.MouseButton.LeftButton, pos=QPoint(8, box.height() // 2))


def test_the_table_and_the_arrows_give_the_true_movement(user, turned):
    user.load(turned)
    step = user.dock.step(LoadStep)
    panel = step.rounds
    table = panel.table
    assert column(table, 1)[:3] == ["reference", "shift", "similarity"]
    shifts = [[float(number) for number in text.split(",")] for text in column(table, 2)]
    np.testing.assert_allclose(shifts, DRIFTS, atol=0.25)
    np.testing.assert_allclose([float(text) for text in column(table, 3)], ROTATIONS, atol=0.1)
    assert all(float(text) < 0.5 for text in column(table, 4))
    assert all(0 < float(text) < 0.5 for text in column(table, 5))
    assert table.horizontalHeader().length() <= table.viewport().width()
    assert "Repaired 7 faulty pixels." in step.registered_text.text()

    assert table.currentRow() == 2  # the round that turned most
    assert "round 2 moved, leaving out its shift" in panel.caption.text()
    starts, moves = true_lengths(user)
    np.testing.assert_allclose(moves, turn(starts, 3.0), atol=0.3)
    user.click_cell(table, 5)
    starts, moves = true_lengths(user)
    np.testing.assert_allclose(moves, turn(starts, -1.5), atol=0.3)
    user.choose(panel.part, "Whole")
    starts, moves = true_lengths(user)
    np.testing.assert_allclose(moves, turn(starts, -1.5) + DRIFTS[5], atol=0.3)
    user.choose(panel.part, "Warp")
    assert "did not bend" in panel.caption.text() and not len(arrows(user).data)
    user.choose(panel.part, "Movement")
    user.click_cell(table, 1)
    assert "Round 1 only shifted" in panel.caption.text() and not len(arrows(user).data)


def test_the_arrows_follow_the_field_and_the_step_and_return_when_deleted(user, turned, one_field):
    user.load(turned)
    step = user.dock.step(LoadStep)
    user.click_cell(step.rounds.table, 5)
    user.go_to(DetectStep)
    assert not arrows(user).visible
    user.go_to(LoadStep)
    assert arrows(user).visible

    user.viewer.layers.remove(arrows(user))
    user.go_to(DetectStep)
    user.go_to(LoadStep)
    user.click_cell(step.rounds.table, 5)
    user.choose(step.field, "1")
    assert arrows(user).name.startswith("Round 5") and arrows(user).visible and len(arrows(user).data)
    place = arrows(user).data[0, 0]
    np.testing.assert_allclose(arrows(user).data_to_world(place), user.viewer.layers["All bits"].data_to_world(place))
    np.testing.assert_allclose(arrows(user).translate[::-1], user.session.experiment.origins[1])

    user.go_to(DetectStep)
    user.session.open_path(one_field)
    user.settle()
    assert not len(arrows(user).data)
    user.go_to(LoadStep)
    user.choose(step.rounds.part, "Whole")
    assert len(arrows(user).data) and arrows(user).data[:, 0].max() < 144
    user.dock.parent().destroyOnClose()
    assert not arrows(user).visible


def test_every_plane_of_a_stack_has_the_arrows(user, turned, tmp_path):
    stack = simulate(Scene(shape=(96, 112), planes=3, density=0.006, drift=DRIFTS, beads=False), seed=2)
    write_codebook(stack.codebook, tmp_path / "codebook.csv")
    pixels = np.stack([image[:] for image in stack.experiment.load(0).images])
    user.load(turned)
    source = user.viewer.add_image(pixels, scale=(1, 1.5, 0.2, 0.2), translate=(0, 3, 40, -7), units="um")
    step = user.dock.step(LoadStep)
    user.session.set_codebook(tmp_path / "codebook.csv")
    user.session.open(Source.of_layers([source]))
    user.settle()
    user.choose(step.rounds.part, "Whole")
    starts, moves = true_lengths(user)
    assert set(starts[:, 0]) == {0, 1, 2}
    np.testing.assert_allclose(moves - (0, *DRIFTS[2]), 0, atol=0.4)
    np.testing.assert_allclose(arrows(user).data_to_world(starts[-1]), source.data_to_world((0, *starts[-1]))[1:])


def test_a_small_warp_is_seen_beside_a_large_shift_and_a_tiny_one_stays_short(aligned):
    def bent(pixels):
        registration = Registration.at_rest((2048, 2048), 16)
        registration.motion[:, :, 2] = (200, -90)
        registration.motion[:, :, 2, 0] += pixels * np.sin(np.linspace(-np.pi, np.pi, registration.motion.shape[1]))
        displacement = Displacement.of_round(replace(aligned, registration=registration), 1, "without shift")
        return np.abs(displacement.vectors(1)[:, 1]).max() / displacement.spacing

    assert 0.4 < bent(2.0) <= 1
    assert 0.4 < bent(40.0) <= 1
    assert bent(0.3) < 0.12


def test_a_correction_is_switched_off_by_mouse_and_travels_with_the_settings(user, turned, tmp_path):
    user.decode(turned)
    step = user.go_to(LoadStep)
    assert list(step.corrections.controls) == [spec.name for spec in fields(CorrectionSettings)]
    assert "No carry-over was found. No bubble was found." in step.registered_text.text()
    untick(user, "faulty_pixels")
    assert all(user.session.is_stale(stage) for stage in (Stage.ALIGN, Stage.FIT, Stage.DECODE))
    user.settle()
    assert user.session.is_current(Stage.ALIGN) and not len(user.session.aligned.faulty_pixels)
    assert step.registered_text.text().endswith("Faulty pixels were not looked for.")
    for name in ("rotation", "warp"):
        untick(user, name)
    user.settle()
    assert set(column(step.rounds.table, 3)) == {"+0.00"}

    save = user.go_to(SaveStep)
    user.pick(save.save_settings_button, tmp_path / "off.json")
    user.session.update(corrections=CorrectionSettings())
    user.settle()
    user.pick(save.load_settings_button, tmp_path / "off.json")
    assert not user.go_to(LoadStep).corrections.controls["rotation"].value
    assert set(column(step.rounds.table, 3)) == {"+0.00"}

    dock = open_dock(user.viewer, "Whole experiment")
    user.settle()
    dock.folder.setText(str(tmp_path / "out"))
    user.click(dock.run_button)
    used = json.loads((tmp_path / "out" / "run.json").read_text(encoding="utf-8"))["settings"]["corrections"]
    assert {name for name, on in used.items() if not on} == {"faulty_pixels", "rotation", "warp"}


def test_a_decoded_field_tells_of_carry_over_and_bubbles(user, tmp_path):
    scene = Scene(shape=(256, 256), density=0.012, carry_over=0.2, bubbles=((3, 128, 128, 60),))
    write_simulation(simulate(scene, seed=1), tmp_path)
    user.decode(tmp_path)
    said = user.go_to(LoadStep).registered_text.text()
    assert float(re.search(r"carry-over of about (\d+)%", said)[1]) == pytest.approx(20, abs=5)
    share = re.search(r"up to ([\d.]+)% of the field unstained in round 3\.", said)
    assert float(share[1]) == pytest.approx(100 * np.pi * 60**2 / 256**2, abs=7)


def test_without_registration_only_the_bits_are_listed(user, turned):
    user.load(turned)
    step = user.dock.step(LoadStep)
    step.registration.controls["reference"].value = "none"
    user.settle()
    assert "used as they are" in step.registered_text.text()
    assert step.bits.table.isVisible() and not step.rounds.isVisible() and not len(arrows(user).data)


def test_patches_are_cut_where_a_turned_round_has_the_spot(simulation, aligned):
    codebook = simulation.codebook
    truth = simulation.truth[simulation.truth["fov"] == 0]
    yx = truth[["y", "x"]].to_numpy()
    lit = codebook.words[[codebook.names.index(gene) for gene in truth["gene"]], 4]  # a bit of round 2
    far = (np.linalg.norm(yx - CENTRE, axis=1) > 60) & (np.abs(yx - CENTRE) < CENTRE - 24).all(axis=1)
    patches = []
    for place in [*yx[lit & far], np.array(TURNED.shape) - 1.0]:  # the corner is beyond that round's image
        spot = Inspection.of_calls(0, np.array([0, *place]), None, 1)
        patches.append(spot.with_images(aligned, codebook, Settings(), lambda *_: None).patches[4])
    typical = np.mean(patches[:-1], axis=0)
    assert np.unravel_index(typical.argmax(), typical.shape) == (RADIUS, RADIUS)
    assert typical.max() > 150
    assert not patches[-1].any()


def test_a_stain_and_a_round_of_another_size_are_painted(user, simulation):
    field = simulation.experiment.load(0)
    stains = tuple(replace(stain, volume=stain.volume[:][:, :-6, :-4]) for stain in field.stains)
    images = (*field.images[:-1], field.images[-1][:][:, :-5, :-3])
    experiment = replace(simulation.experiment, load=lambda _: replace(field, stains=stains, images=images))
    user.monkeypatch.setattr(Source, "read", lambda *_: (experiment, simulation.codebook))
    user.session.open(Source("cropped"))
    user.settle()
    nuclei = user.viewer.layers["DAPI"].data
    assert nuclei.shape == TURNED.shape and nuclei.any() and not nuclei[-6:].any()
    user.choose(user.dock.step(LoadStep).subject, "Rounds before")
    assert user.viewer.layers["Rounds before registration"].data.shape[:2] == TURNED.shape
