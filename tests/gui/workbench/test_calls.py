"""Steps 4 to 6: q, the overlay and the inspector."""

import numpy as np
from qtpy.QtCore import QPoint, Qt

from napari_mfish._charts.chart import Picture
from napari_mfish._gui.canvas import drawing
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.genes import GenesStep
from napari_mfish._gui.workbench.steps.inspect import InspectStep
from napari_mfish._pipeline import stages


def genes_at(session, q):
    return (session.calls.posterior >= q) & ~session.codebook.is_blank[session.calls.word]


def test_q_moves_counts_and_overlay_together_without_decoding(user, one_field):
    user.decode(one_field)
    step = user.dock.step(DecodeStep)
    session = user.session
    calls = user.session.calls
    for q in (0.0, 1.0, 0.9, 0.05):
        step.q.value = q
        chosen = genes_at(session, q)
        assert step.figures["genes"].number.text() == f"{chosen.sum():,}"
        user.settle()
        assert len(user.viewer.layers["Transcripts"].data) == chosen.sum()
    assert step.figures["fdr"].number.text() == f"{1 - calls.posterior[chosen].mean():.1%}"
    assert step.counts.chart.marks[0].y.sum() == chosen.sum()

    step.target.native.setValue(0.2)
    assert step.q.value == session.q > 0.05
    assert 1 - calls.posterior[genes_at(session, session.q)].mean() <= 0.002
    assert 1 - calls.posterior[genes_at(session, session.q - 0.001)].mean() > 0.002
    step.q.value = 0.5
    assert step.target.value == 0
    assert session.calls is calls
    assert step.backend.isVisible() and calls.backend.partition(": ")[2] in step.backend.text()


def test_decoder_and_prior_make_the_calls_stale_until_decoded_again(user, one_field):
    user.decode(one_field)
    step = user.dock.step(DecodeStep)
    session = user.session
    model = user.session.model
    step.view.setCurrentIndex(2)
    user.settle()
    comparison = step.comparison.text()

    step.q.value = 0
    user.choose(step.form.controls["decoder"].native, "moffitt")
    assert "Out of date" in user.dock.banner.text()
    assert "⟳" in user.dock.tabs[DecodeStep].text()
    assert user.viewer.layers["Transcripts"].opacity < 1
    user.click(user.dock.action_button)
    assert user.dock.banner.text() == ""
    assert session.model is model
    assert f"against Moffitt's {genes_at(session, 0).sum()} " in comparison

    user.monkeypatch.setattr(
        "qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(one_field / "abundance.csv"), "")
    )
    user.choose(step.prior, "a table")
    assert step.prior.currentText() == "abundance.csv"
    user.click(user.dock.run_button)
    step.view.setCurrentIndex(1)
    assert session.model is not model
    assert "the table's prior" in step.counts.chart.x_label


def test_the_gene_table_shows_hides_and_isolates(user, one_field):
    user.decode(one_field)
    step = user.go_to(GenesStep)
    session = user.session
    points = user.viewer.layers["Transcripts"]
    labels = user.viewer.layers["Gene labels"]
    everything = points.features["gene"].value_counts()
    top = step.genes.name(0)
    assert everything[top] == everything.max() == int(step.genes.index(0, 1).data())
    colour = points.face_color[points.features["gene"] == top][0]

    user.click_cell(step.table, 0, double=True)
    assert set(points.features["gene"]) == set(labels.text.string.array) == {top}
    assert (points.face_color == colour).all()
    user.click(step.all_button)
    user.qtbot.mouseClick(step.table.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(10, 10))
    user.settle()
    assert len(points.data) == everything.sum() - everything[top]
    user.click(step.none_button)
    assert len(points.data) == len(labels.data) == 0

    step.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
    user.qtbot.keyClicks(step.search, top[:2].lower())
    found = [step.genes.name(row) for row in range(step.genes.rowCount())]
    assert found == sorted(name for name in session.codebook.names if top[:2] in name and "lank" not in name)
    user.click(step.only_button)
    assert len(points.data) == everything[found].sum()

    user.click(step.all_button)
    for name in ("blanks", "rejected", "labels"):
        step.switches[name].native.click()
    user.settle()
    assert len(points.data) == len(session.calls.word)
    assert len(labels.data) == 0


def test_many_calls_are_sampled_but_can_be_copied_whole(user, one_field):
    user.monkeypatch.setattr(drawing, "MOST_POINTS", 40)
    user.decode(one_field)
    step = user.go_to(GenesStep)
    calls = user.session.calls
    points = user.viewer.layers["Transcripts (subset)"]
    assert len(points.data) == 40
    user.viewer.scene.camera.zoom *= 4
    user.settle()
    view = user.display.viewport.view(user.session.placement)
    assert len(points.data) == (view.holds(calls.zyx) & genes_at(user.session, 0.5)).sum() > 0
    columns = user.viewer.layers["Gene labels"].data[:, 1]
    assert min(columns.min() - view.low[2], view.high[2] - columns.max()) * view.zoom > 10  # no name is cut short

    user.click(step.layer_button)
    features = user.viewer.layers["Calls at q 0.5"].features
    assert sorted(features["posterior"]) == sorted(calls.posterior[calls.posterior >= 0.5])


def test_a_click_shows_the_spot_in_every_bit(user, one_field):
    user.decode(one_field)
    points = user.viewer.layers["Transcripts"]
    codebook = user.session.codebook
    inner = (abs(points.data - (56, 72)) < (45, 60)).all(axis=1)
    gaps = np.sort(np.linalg.norm(points.data[:, None] - points.data, axis=2))[:, 1]
    index = int(np.argmax(gaps * inner * (points.features["posterior"] > 0.99)))
    user.click_point(points, index)
    step = user.dock.step(InspectStep)
    gene = points.features["gene"][index]
    assert step.isVisible()
    assert gene in step.candidates.text()
    spots = stages.detect(user.session.aligned, user.session.settings, codebook=codebook)
    peak = np.linalg.norm(spots.zyx[:, 1:] - points.data[index], axis=1).argmin()
    for name, test in spots.filters.items():
        assert f"{'✓' if test.passed[peak] else '✗'} {name}" in step.verdicts.text()
    lit = codebook.words[codebook.names.index(gene)]
    centres = step.spot.patches[:, 5, 5]
    assert np.median(centres[lit]) > 3 * np.median(abs(centres[~lit]))
    assert isinstance(step.patches.chart.marks[0], Picture)
    assert step.intensities.chart.marks[0].x.tolist() == (np.flatnonzero(lit) + 1).tolist()
