import threading

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QTabBar

from napari_mfish._cli.main import main
from napari_mfish._gui.session import open_dock
from napari_mfish._pipeline import stages


@pytest.fixture
def dock(user, two_fields, tmp_path):
    dock = open_dock(user.viewer, "Whole experiment")
    user.settle()
    assert not dock.run_button.isEnabled()
    user.click(dock.workbench_button)
    user.load(two_fields)
    assert dock.folder.text() == f"{two_fields}_results"
    dock.folder.setText(str(tmp_path / "out"))
    return dock


def test_docks_from_the_menu_share_one_place_and_open_once(user):
    user.dock.parent().destroyOnClose()
    menus = {action.text(): action.menu() for action in user.viewer.window.plugins_menu.actions()}
    for action in menus["napari-mfish"].actions():
        action.trigger()
        user.settle()
    user.open_dock()
    user.settle()
    assert len(user.viewer.window.dock_widgets) == 3
    (tabs,) = [bar for bar in user.window.findChildren(QTabBar) if bar.parent() is user.window and bar.count() == 3]
    assert tabs.isVisible() and tabs.tabText(tabs.currentIndex()).startswith("Workbench")
    assert user.dock.height() > 600


def test_from_a_tuned_field_to_a_report_and_an_export(user, dock, two_fields, tmp_path, monkeypatch):
    user.click(user.dock.run_button)
    user.session.set_q(0.8)
    user.pick(dock.cells.folder_button, two_fields / "cells")
    user.click(dock.run_button)
    assert "2 fields" in dock.panel.headline.text()
    assert main(["decode", str(two_fields), f"--out={tmp_path / 'cli'}", "--q=0.8", f"--cells={two_fields}/cells"]) == 0
    for name in ("transcripts.csv", "cell_by_gene.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "cli" / name).read_bytes()

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()) or True)
    user.click(dock.panel.report_button)
    assert opened == [(tmp_path / "out" / "report.html").as_posix()]

    user.click(dock.panel.show_button)
    assert user.session.result is dock.panel.result
    user.session.set_q(0.99)
    user.choose(dock.panel.format, "Transcripts (Parquet)")
    user.pick(dock.panel.export_button, tmp_path / "strict")
    table = pd.read_parquet(tmp_path / "strict.parquet")
    assert table.equals(dock.panel.result.transcripts(q=0.99))
    assert 0 < len(table) < len(dock.panel.result.transcripts())


def test_cancel_keeps_finished_fields_and_other_results_are_replaced_only_on_request(user, dock, tmp_path, monkeypatch):
    reached = threading.Event()
    release = threading.Event()
    decode_field = stages.decode_field

    def held_at_the_second_field(aligned, *others):
        if aligned.field.fov == 1:
            reached.set()
            release.wait(60)
        return decode_field(aligned, *others)

    monkeypatch.setattr(stages, "decode_field", held_at_the_second_field)
    user.click(dock.run_button, wait=False)
    user.qtbot.waitUntil(lambda: reached.is_set() and "left" in dock.bar.progress.toolTip(), timeout=240_000)
    user.click(dock.bar.cancel_button, wait=False)
    release.set()
    assert "resumes" in dock.bar.message.text()
    user.click(dock.run_button)
    assert dock.panel.result.reused == 1

    user.session.update(backend="cpu")
    user.click(dock.run_button)
    assert "backend 'auto', not 'cpu'" in dock.bar.message.text()
    user.click(dock.replace_button)
    assert (dock.panel.result.settings.backend, dock.panel.result.reused) == ("cpu", 0)
    assert dock.panel.backend.text() == "Ran on the CPU: as asked."
    user.pick(dock.open_button, tmp_path)
    assert "not a result folder" in dock.bar.message.text()


def test_cells_come_from_a_labels_layer_of_one_field_or_of_the_tissue(user, dock, two_fields, tmp_path):
    labels = tifffile.imread(two_fields / "cells" / "cells_000.tif")
    layer = user.viewer.add_labels(labels, name="masks")
    user.choose(dock.cells.menu, "masks")
    user.click(dock.run_button)
    table = dock.panel.result.transcripts().query("fov == 0")
    expected = labels[np.rint(table["y"]).astype(int).clip(0, 95), np.rint(table["x"]).astype(int).clip(0, 111)]
    assert table["cell_id"].clip(0).tolist() == expected.tolist()
    assert "Field 1: There are no cell labels" in dock.panel.verdict.list.item(0).text()

    user.viewer.layers.remove(layer)
    assert dock.cells.menu.currentText() == "No cells"
    user.viewer.add_labels(np.array([[5, 6, 7]] * 2), name="bands", scale=(20, 8), translate=(0, 4))
    user.choose(dock.cells.menu, "bands")
    user.pick(dock.panel.export_button, tmp_path / "banded.csv")
    table = pd.read_csv(tmp_path / "banded.csv").query("global_x > 0")
    assert table["cell_id"].tolist() == (5 + table["global_x"] // 8).tolist()
