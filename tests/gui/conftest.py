"""A real napari window with the workbench in it, and a user who works it."""

import gc
import os
import threading

import numpy as np
import pytest

os.environ["NAPARI_CONFIG"] = ""  # the tests leave the developer's own napari settings alone

import napari
from napari.settings import get_settings
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_mfish._gui.session import open_workbench
from napari_mfish._gui.widgets.tasks import at_rest
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate


def _written(scene, folder):
    write_simulation(simulate(scene, seed=1), folder)
    return folder


@pytest.fixture(scope="session")
def one_field(tmp_path_factory):
    return _written(Scene(shape=(112, 144), density=0.012), tmp_path_factory.mktemp("one") / "cells")


@pytest.fixture(scope="session")
def two_fields(tmp_path_factory):
    return _written(Scene(shape=(96, 112), density=0.012, grid=(1, 2)), tmp_path_factory.mktemp("two") / "cells")


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer = viewer
        self.qtbot = qtbot
        self.monkeypatch = monkeypatch
        self.window = viewer.window.main_menu.window()
        self.expects_failure = False
        self.open_dock()

    def open_dock(self):
        self.dock = open_workbench(self.viewer)
        self.session = self.dock.session
        self.display = self.dock.display

    def settle(self):
        """Wait until no work is under way or due."""
        idle = 0

        def is_idle():
            nonlocal idle
            idle = idle + 1 if at_rest(self.window) else 0  # looks in a row
            return idle > 1

        self.qtbot.waitUntil(is_idle, timeout=240_000)  # the first test may compile the kernels

    def click(self, button, wait=True):
        assert button.isVisible() and button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        if wait:
            self.settle()

    def go_to(self, kind):
        self.click(self.dock.tabs[kind])
        return self.dock.step(kind)

    def pick(self, button, path):
        """Press a button, and answer its file dialog."""
        self.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        for dialog in ("getOpenFileName", "getSaveFileName"):
            self.monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        self.click(button)

    def choose(self, box, text):
        index = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.settle()

    def click_cell(self, table, row, column=0, double=False):
        place = table.visualRect(table.model().index(row, column)).center()
        self.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
        if double:
            self.qtbot.mouseDClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)
        self.settle()

    def click_plot(self, plot, x, y):
        view = plot.view
        place = view.mapFromScene(view.getViewBox().mapViewToScene(QPointF(x, y)))
        self.qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
        self.settle()

    def click_point(self, layer, index):
        """Click on the canvas where one of a layer's points is drawn."""
        camera = self.viewer.scene.camera
        canvas = self.viewer.window._qt_viewer.canvas.native
        world = np.array(layer.data_to_world(layer.data[index])[-2:])
        y, x = (world - camera.center[-2:]) * camera.zoom + np.array(self.viewer.canvas.size) / 2
        self.qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(round(x), round(y)))
        self.settle()

    def load(self, folder):
        self.pick(self.go_to(LoadStep).folder_button, folder)

    def decode(self, folder):
        self.load(folder)
        self.click(self.dock.run_button)
        assert self.error == ""

    @property
    def error(self):
        return self.dock.task_bar.message.text().replace("\u200b", "")


@pytest.fixture
def user(qtbot, monkeypatch, caplog):
    caplog.set_level("DEBUG", "napari_mfish")
    get_settings().experimental.triangulation_backend = "Pure python"  # napari's kernels take long to compile
    gc.freeze()  # napari collects at every removal of a layer, and would walk all that the process has imported
    viewer = napari.Viewer(show=False)
    window = viewer.window.main_menu.window()
    window.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)  # laid out as if shown, but without slow painting
    window.resize(1366, 768)
    window.show()
    yield (user := User(viewer, qtbot, monkeypatch))
    if viewer in napari.Viewer._instances:
        viewer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(lambda: not any(thread.name == "napari-mfish" for thread in threading.enumerate()), timeout=60_000)
    gc.unfreeze()
    failures = [record.exc_info[1] for record in caplog.get_records("call") if record.name == "napari_mfish"]
    assert user.expects_failure or not failures  # the dock shows a sentence for any error, a bug of ours included
