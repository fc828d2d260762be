import shutil

import numpy as np
import pandas as pd
import tifffile
from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent

from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.fits import FitsStep
from napari_mfish._gui.workbench.steps.genes import GenesStep
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._io.tables.codebooks import write_codebook
from napari_mfish._simulation.scene import Scene, simulate


def column(table, index):
    return [table.item(row, index).text() for row in range(table.rowCount())]


def drop(user, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    left = Qt.MouseButton.LeftButton
    none = Qt.KeyboardModifier.NoModifier
    user.dock.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, left, none))
    user.settle()


def test_a_folder_shows_its_bits_fields_and_registration(user, two_fields):
    user.go_to(FitsStep)
    assert "waits for images" in user.dock.banner.text()
    user.load(two_fields)
    step = user.dock.step(LoadStep)
    layers = user.viewer.layers
    assert "2 fields of 112 x 96 px" in step.images_text.text()
    assert "4 of 16 bits" in step.codebook_text.text()
    shown = [[float(number) for number in text.split(",")] for text in column(step.bits.table, 3)]
    np.testing.assert_allclose(shown, user.session.aligned.shifts, atol=0.051)

    def colourfulness(when):
        user.choose(step.subject, f"Rounds {when}")
        return np.ptp(layers[f"Rounds {when} registration"].data[12:-12, 12:-12], axis=2).max()

    assert colourfulness("before") > 1.5 * colourfulness("after")

    user.qtbot.mouseClick(step.tabs, Qt.MouseButton.LeftButton, pos=step.tabs.tabRect(2).center())
    assert step.bits.table.isVisible()
    user.click_cell(step.bits.table, 4)
    assert layers[f"Bit {column(step.bits.table, 0)[4]}"].visible
    images = column(step.bits.table, 2)
    user.choose(step.bits.image_of_bit, images[9])
    assert column(step.bits.table, 2) == [*images[:4], images[9], *images[5:9], images[4], *images[10:]]
    user.choose(step.bits.image_of_bit, images[4])
    assert user.session.settings.input.bit_order == ()

    user.choose(step.field, "1")
    np.testing.assert_allclose(layers["All bits"].translate[::-1], user.session.experiment.origins[1])


def test_bad_input_gets_a_sentence_and_can_be_put_right(user, one_field, tmp_path):
    folder = shutil.copytree(one_field, tmp_path / "cells")
    step = user.dock.step(LoadStep)
    codebook = (folder / "codebook.csv").rename(tmp_path / "book.csv")
    user.pick(step.file_button, tmp_path / "missing.tif")
    assert "missing.tif" in user.error
    drop(user, folder)
    assert user.error == ""
    assert "without a codebook" in user.dock.banner.text()
    assert not user.dock.run_button.isEnabled()

    table = pd.read_csv(codebook)
    table.loc[table.index[:1], "name"] = "<b>{bold}</b> $x$"
    table.to_csv(codebook, index=False)
    drop(user, codebook)
    user.click(user.dock.run_button)
    genes = user.go_to(GenesStep)
    user.qtbot.keyClicks(genes.search, "<b>")
    assert genes.genes.index(0, 0).data() == "<b>{bold}</b> $x$"


def test_a_measured_psf_is_read_when_it_is_typed(user, one_field, tmp_path, bead, save_beads):
    user.load(one_field)
    step = user.dock.step(LoadStep)

    def enter(path):
        step.input.controls["psf"].value = str(path)
        step.input.controls["psf"].native.editingFinished.emit()
        user.settle()

    enter(save_beads(tmp_path / "bright.tif", bead().clip(0, 1000)))
    assert "bright.tif is saturated" in user.error
    enter(save_beads(tmp_path / "bead.tif", bead()))
    assert user.error == ""
    assert "point-spread function bead.tif" in step.assumed.text()


def test_open_layers_serve_with_their_scale_and_planes(user, tmp_path):
    simulation = simulate(Scene(shape=(72, 96), planes=3, density=0.006, drift=0.0, beads=False), seed=2)
    write_codebook(simulation.codebook, tmp_path / "codebook.csv")
    stack = np.stack([image[:] for image in simulation.experiment.load(0).images])
    source = user.viewer.add_image(stack, scale=(1, 1.5, 0.2, 0.2), translate=(0, 3, 40, -7))
    step = user.dock.step(LoadStep)
    user.click(step.layers_button)
    user.pick(step.codebook_button, tmp_path / "codebook.csv")
    user.click(user.dock.run_button)

    points = user.viewer.layers["Transcripts"]
    labels = user.viewer.layers["Gene labels"]
    assert set(np.rint(points.data[:, 0])) == {0, 1, 2}
    first = points.data[0]
    np.testing.assert_allclose(points.data_to_world(first), source.data_to_world((0, *first))[1:], rtol=1e-5)
    assert user.session.experiment.microns_per_pixel == 0.2
    assert all(plane.any() for plane in user.viewer.layers["All bits"].data)
    for plane in (0, 2):
        user.viewer.dims.set_current_step(1, plane)
        user.settle()
        assert set(np.rint(labels.data[:, 0])) == {plane}
    user.go_to(GenesStep).all_planes.native.click()
    user.settle()
    assert len(set(np.rint(labels.data[:, 0]))) > 1


def test_an_empty_stack_gets_a_hint_and_leaves_nothing_behind(user, one_field, tmp_path):
    shutil.copy(one_field / "codebook.csv", tmp_path)
    tifffile.imwrite(tmp_path / "dark.tif", np.zeros((16, 2, 48, 64), np.uint16), photometric="minisblack")
    step = user.dock.step(LoadStep)
    user.pick(step.file_button, tmp_path / "dark.tif")
    user.click(user.dock.run_button)
    decode = user.dock.step(DecodeStep)
    assert user.dock.verdict.headline.text().startswith("Verdict: fail.")
    assert "lower the peak threshold" in user.dock.verdict.list.item(0).text()
    assert decode.figures["fdr"].number.text() == "no calls"
    user.load(one_field)
    assert [(layer.name, layer.ndim) for layer in user.viewer.layers] == [("All bits", 2), ("DAPI", 2)]


def test_the_real_crop_decodes_by_mouse(user, shared):
    user.decode(shared / "data" / "merfish-crop")
    assert len(user.viewer.layers["Transcripts"].data) >= 25
