"""The grid of thumbnails, over folders that have no manifest."""

import html
import threading
from itertools import product

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt

from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.workbench.loading import thumbnails
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.load import LoadStep

DYES = ("Cy3", "Cy5", "FITC", "R&D")


def write(folder, names):
    """Images of noise alone, which leave the layout to the names, and a codebook of two bases."""
    rng = np.random.default_rng(0)
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / name, rng.poisson(100, (48, 48)).astype(np.uint16))
    (folder / "codebook.csv").write_text("gene,barcode\nActb,AC\nGapdh,GT\nMalat1,CG\n")
    return folder


@pytest.fixture
def plate(tmp_path):
    places = product((1, 2), ("B3", "B4"), (*DYES, "DAPI"))
    return write(tmp_path / "plate", [f"cycle{cycle}/{well}_{dye}.tif" for cycle, well, dye in places])


def give_role(user, label, role):
    grid = user.dock.step(LoadStep).images.grid
    user.click(next(heading for heading in grid.headings if heading.label == label))
    action = next(action for action in grid.menu.actions() if action.text() == role)
    user.qtbot.mouseClick(grid.menu, Qt.MouseButton.LeftButton, pos=grid.menu.actionGeometry(action).center())
    user.settle()


def captions(grid, round_="1"):
    return [tile.caption for image, tile in grid.tiles.items() if image.round == round_]


def test_dyes_get_their_bases_by_mouse(user, plate, monkeypatch):
    threads = set()
    read = thumbnails.read_middle_plane
    monkeypatch.setattr(thumbnails, "read_middle_plane", lambda *a: threads.add(threading.current_thread()) or read(*a))
    user.load(plate)
    step = user.dock.step(LoadStep)
    panel = step.images
    grid = panel.grid
    assert captions(grid) == [*"ACGT", "stain"]
    for image, tile in grid.tiles.items():
        assert tile.picture.shape == (48, 48) and html.escape(image.source) in tile.toolTip()
    assert threads and threading.main_thread() not in threads
    assert panel.sentence.isVisible() and panel.sentence.text() not in step.assumed.text()
    assert step.field.itemText(1).endswith("(B4)")

    give_role(user, "R&D", "A")
    assert user.session.settings.input == InputSettings(channels="A=R&D,C=Cy5,G=FITC,T=Cy3")
    sources = [bit.source for bit in user.session.experiment.bits]
    assert "R&D" in sources[0] and "Cy3" in sources[3]

    # A swap of two bits starts from the order that the dyes gave, and can be undone.
    for _ in range(2):
        step.bits.select(0)
        step.bits.image_of_bit.activated.emit(1)
        user.settle()
        sources[:2] = sources[1::-1]
        assert [bit.source for bit in user.session.experiment.bits] == sources
    assert not user.session.settings.input.bit_order

    give_role(user, "Cy5", "Stain")
    assert captions(grid) == ["T", "stain", "G", "A", "stain"]
    assert "8 bits" in panel.refusal.text() and not user.dock.run_button.isEnabled()
    give_role(user, "Cy5", "C")
    assert [bit.source for bit in user.session.experiment.bits] == sources
    assert panel.refusal.isHidden() and user.dock.run_button.isEnabled()

    user.choose(panel.part_roles[0], "Field")
    assert "cycle{fov}" in user.session.settings.input.pattern and panel.refusal.isVisible()
    user.click(panel.reset_button)
    assert user.session.settings.input == InputSettings() and captions(grid) == [*"ACGT", "stain"]


def test_two_readings_are_offered_and_other_images_forget_the_choice(user, plate, tmp_path):
    user.load(write(tmp_path / "bare", [f"{a}_{b}_{c}.tif" for a, b, c in product((1, 2), (1, 2), (1, 2, 3, 4))]))
    step = user.dock.step(LoadStep)
    panel = step.images
    assert user.error == "" and panel.refusal.isVisible() and "--pattern" not in panel.refusal.text()
    user.go_to(DetectStep)
    assert "Choose in step 1" in user.dock.banner.text()
    user.go_to(LoadStep)
    second = user.session.unclear.alternatives[1]
    user.click(panel.alternative_buttons[1])
    assert user.session.settings.input.pattern == second.options["pattern"]
    assert len(panel.grid.tiles) == 8 and not panel.alternative_buttons

    user.click(step.advanced.toggle)
    user.qtbot.keyClicks(step.input.controls["rounds"].native, "7\r")
    user.settle()
    assert "rounds option names '7'" in user.error
    assert not panel.grid.tiles and panel.reset_button.isVisible()
    user.load(plate)
    assert user.session.settings.input == InputSettings() and user.error == ""
