import os
import threading

import numpy as np
import pytest

os.environ["NAPARI_CONFIG"] = ""  # the tests leave the developer's own napari settings alone

import napari
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_mfish
from napari_mfish._gui.session import open_dock, session_for
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._io.tables.codebooks import read_codebook

PATIENCE_MS = 240_000  # the first search may compile its kernels


def is_working():
    return any(thread.name == "napari-mfish" for thread in threading.enumerate())


@pytest.fixture(scope="module")
def viewer(qapp):
    viewer = napari.Viewer(show=False)
    window = viewer.window.main_menu.window()
    window.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
    window.resize(1366, 720)
    window.show()
    yield viewer
    viewer.close()


@pytest.fixture
def dock(viewer, qtbot):
    dock = open_dock(viewer, "Codebook designer")
    yield dock
    viewer.window.remove_dock_widget("all")
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    qtbot.waitUntil(lambda: not is_working(), timeout=PATIENCE_MS)


@pytest.fixture
def click(dock, qtbot, monkeypatch):
    def click(button=None, answer="", wait=True):
        """Press a button, answer its file dialog, and wait for its work."""
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(answer))
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(answer), ""))
        if button is not None:
            assert button.isVisible() and button.isEnabled()
            qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        if wait:
            qtbot.waitUntil(lambda: not any(task.busy for task in dock.findChildren(Task)), timeout=PATIENCE_MS)

    return click


@pytest.fixture
def filled(dock, small):
    dock.inputs.codebook.value = small.codebook
    dock.inputs.prior.value = small.prior
    return small


def shown_fdr(page):
    return [float(entry.text()) for entry in page.figures.table.entries["mean_fdr"]]


def fdr_of(codebook, prior, **options):
    found = napari_mfish.evaluate_codebook(codebook, prior, false_alarm=0.046, fallout=0.102, **options)
    return round(found.summary["mean_fdr"], 4)


def page_through(page, qtbot):
    """Draws every chart, each of which must fit without scrolling."""
    for index, chart in enumerate(page.gallery.charts.values()):
        page.gallery.choice.setCurrentIndex(index)
        qtbot.wait(1)
        assert page.gallery.plot.isVisible() and page.gallery.plot.chart is chart
        assert page.scroller.verticalScrollBar().maximum() == 0
    assert page.window().height() <= 720 and page.window().width() <= 1366


def test_evaluating_follows_the_form_and_notices_changed_inputs(dock, filled, click, qtbot, tmp_path):
    page = dock.evaluate
    click(dock.inputs.next_button)
    assert shown_fdr(page) == [fdr_of(filled.codebook, filled.prior)]
    page_through(page, qtbot)
    page.form.controls["q"].value = 0.7
    click()
    assert shown_fdr(page) == [fdr_of(filled.codebook, filled.prior, q=0.7)]
    click(page.save_button, tmp_path / "report")
    assert (tmp_path / "report" / "genes.csv").is_file()

    dock.inputs.fallout.value = "1.5"
    assert page.stale.isVisible()
    click(page.run_button)
    assert "The fallout rate is 1.5" in page.bar.message.text()
    assert page.stale.isVisible()


@pytest.mark.parametrize("uniform", [False, True])
def test_the_analyses_are_drawn(dock, filled, click, qtbot, uniform):
    if uniform:
        dock.inputs.prior.line_edit.value = "uniform"
    dock.go_to(dock.analyses)
    dock.analyses.form.controls["assignments"].value = 3
    click(dock.analyses.run_button)
    assert ("infinite" in dock.analyses.gallery.charts["prior"].title) == uniform
    page_through(dock.analyses, qtbot)


def test_a_search_plots_live_and_stopping_keeps_its_best(dock, filled, click, qtbot, tmp_path):
    page = dock.optimise
    dock.go_to(page)
    page.pins.value = "Gene3"
    page.form.controls["seconds"].value = 3600
    click(page.run_button, wait=False)
    qtbot.waitUntil(lambda: len(page.live["chi"].chart.marks[0].x) > 2, timeout=PATIENCE_MS)
    assert page.live["search"].isVisible()
    click(page.stop_button)
    before, after = shown_fdr(page)
    assert after < before and page.figures.about.text().startswith("Stopped after")
    page_through(page, qtbot)

    click(page.save_button, tmp_path / "new")
    assert fdr_of(tmp_path / "new.csv", filled.prior) == after
    row = filled.book.names.index("Gene3")
    np.testing.assert_array_equal(read_codebook(tmp_path / "new.csv").words[row], filled.book.words[row])
    dock.go_to(dock.evaluate)
    dock.evaluate.subject.setCurrentText("The optimised codebook")
    click(dock.evaluate.run_button)
    assert shown_fdr(dock.evaluate) == [after]


def test_closing_the_dock_ends_its_search(viewer, dock, filled, click, qtbot):
    dock.go_to(dock.optimise)
    dock.optimise.form.controls["seconds"].value = 3600
    click(dock.optimise.run_button, wait=False)
    assert is_working()
    viewer.window.remove_dock_widget("all")
    qtbot.waitUntil(lambda: not is_working(), timeout=PATIENCE_MS)


def test_building_says_how_many_bits_would_do(dock, small, click, tmp_path):
    page = dock.build
    dock.go_to(page)
    click(page.run_button)
    assert "Choose a table of genes" in page.bar.message.text()
    page.genes.value = small.prior
    page.code_form.controls["bits"].value = 9
    click(page.run_button)
    assert "10 bits would do" in page.bar.message.text() and page.code_form.isVisible()
    page.code_form.controls["bits"].value = 10
    page.form.controls["steps"].value = 2000
    click(page.run_button)
    click(page.save_button, tmp_path / "built.csv")
    assert fdr_of(tmp_path / "built.csv", small.prior) == shown_fdr(page)[1]


@pytest.mark.parametrize("from_session", [False, True])
def test_the_channel_comes_from_a_fitted_run(viewer, dock, click, qtbot, run_folder, from_session):
    if from_session:
        assert not dock.inputs.session_button.isEnabled()
        session_for(viewer).open_path(run_folder)
        qtbot.waitUntil(dock.inputs.session_button.isEnabled, timeout=PATIENCE_MS)
    click(dock.inputs.session_button if from_session else dock.inputs.result_button, run_folder)
    assert dock.inputs.gallery.isVisible()
    click(dock.inputs.next_button)
    assert dock.evaluate.prediction.summary == napari_mfish.evaluate_codebook(from_run=run_folder).summary


def test_a_trial_needs_a_search_and_then_shows_both_codebooks(dock, click, qtbot, run_folder, monkeypatch):
    monkeypatch.setattr("napari_mfish._trial.imitation._CORRECTIONS", 0)  # tests/trial checks the likeness
    page = dock.trial
    dock.go_to(page)
    click(page.run_button)
    assert "Optimise a codebook first" in page.bar.message.text()
    dock.inputs.take_result(run_folder)
    click()
    dock.optimise.form.controls["steps"].value = 500
    dock.optimise.run()
    click()
    assert "binary channel" in dock.optimise.figures.caveat.text()
    page.form.controls["trial_molecules"].value = 1000
    click(page.run_button)
    trial = page.optimisation.trial
    assert [entry.text() for entry in page.table.entries["rare_tpr"]] == trial.row("rare_tpr", 3)
    assert page.conclusion.isVisible() and page.conclusion.text() == trial.conclusion
    page_through(page, qtbot)
    dock.optimise.run()
    click()
    assert page.stale.isVisible()
