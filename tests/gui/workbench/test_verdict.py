"""The verdict over the steps, the evidence of its findings, and the offer of another bit order."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollArea

from napari_mfish._core.findings import Finding, Place
from napari_mfish._gui.session import open_dock
from napari_mfish._gui.widgets.verdict import Standing, VerdictPanel
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.fits import FitsStep
from napari_mfish._gui.workbench.steps.load import LoadStep
from napari_mfish._pipeline import stages
from napari_mfish._results.result import open_result
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

SWAPPED = tuple((np.arange(16) ^ 1).tolist())
PLACE = Place(y=30, x=70, radius=12)
# Not of the kind "order", under which the verdict would leave out the other findings.
ORDER = Finding("offer", "fail", "The colours are exchanged.", bit_order=SWAPPED)


def plant(monkeypatch, findings, doubt):
    """In place of those of the checks, until the bits are read in a new order."""
    decode = stages.decode_and_keep_field

    def with_findings(aligned, model, codebook, settings, *others):
        calls, refined = decode(aligned, model, codebook, settings, *others)
        if not settings.input.bit_order:
            calls = replace(calls, findings=findings, doubt=np.full(len(calls.word), doubt, np.float32))
        return calls, refined

    monkeypatch.setattr(stages, "decode_and_keep_field", with_findings)


def click_finding(user, panel, kind):
    item = panel.list.item([finding.kind for finding in panel.standing.findings].index(kind))
    panel.list.scrollToItem(item)
    place = panel.list.visualItemRect(item).intersected(panel.list.viewport().rect()).center()
    user.qtbot.mouseClick(panel.list.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.settle()


def visible_layers(user):
    return {layer.name for layer in user.viewer.layers if layer.visible and len(layer.data)}


def assert_circled(user, origin, pixel_size):
    centre = np.array(origin[::-1]) + pixel_size * np.array(PLACE[:2])
    layer = user.viewer.layers["Finding"]
    corners = np.array([layer.data_to_world(start) for start in layer.data[:, 0]])
    assert np.linalg.norm(corners - centre, axis=1) == pytest.approx(pixel_size * PLACE.radius, rel=1e-3)
    assert user.viewer.scene.camera.center[-2:] == pytest.approx(centre)


def test_a_fields_verdict_follows_its_calls_and_shows_the_evidence(user, one_field, monkeypatch):
    session = user.session
    panel = user.dock.verdict
    user.load(one_field)
    assert not panel.isVisible()
    genes = session.codebook.names[:40]
    findings = (
        Finding("bubble", "pass", "It was mended."),
        Finding("drop-out", "check", "A long sentence. " * 60, bits=(5,)),
        Finding("patch", "check", "A round is out.", bits=(6,), place=PLACE),
        Finding("never seen", "check", "<b>Some</b> genes are odd.", genes=genes),
        Finding("pieces", "check", "Light is left."),
        Finding("tear", "check", "It has torn.", place=PLACE),
        Finding("chance", "check", "Spots meet.", place=PLACE),
        Finding("focus", "check", "The spots are wide."),
        Finding("mixture", "check", "A bit fits badly.", bits=(9,)),
        Finding("abundance", "check", "The counts are odd."),
    )
    plant(monkeypatch, (*findings, ORDER), doubt=0.25)
    user.click(user.dock.run_button)
    assert panel.headline.text().startswith("Verdict: fail.")
    assert panel.toggle.text() == "▾ 11 warnings, 2 notes"  # with the real checks' error rate, and note on the order
    listed = panel.list.count()
    assert {"error rate", "order"} <= {finding.kind for finding in panel.standing.findings}
    assert (user.window.width(), user.window.height()) == (1366, 768)
    decode = user.dock.step(DecodeStep)
    assert decode.figures["checked"].isVisible() and decode.figures["checked"].number.text() == "25.0%"
    assert decode.width() <= user.dock.findChildren(QScrollArea)[-1].viewport().width()

    session.set_q(0.6, target_fdr=0.1)  # which only the checks' figure misses
    assert "target" in [finding.kind for finding in panel.standing.findings]
    session.set_q(0.5)
    assert panel.list.count() == listed

    click_finding(user, panel, "drop-out")
    assert visible_layers(user) == {f"Bit {session.codebook.bit_names[5]}", "DAPI", "Finding"}
    click_finding(user, panel, "patch")
    assert user.dock.current is LoadStep and "Round 3 against the others" in visible_layers(user)
    assert_circled(user, session.experiment.origins[0], session.experiment.microns_per_pixel)
    click_finding(user, panel, "pieces")
    assert "Residual in any bit" in visible_layers(user)
    click_finding(user, panel, "tear")
    halves = user.viewer.layers["Late rounds against early"]
    magenta, green = (halves.data[..., channel].ravel() for channel in (0, 1))
    assert halves.visible and 0.3 < np.corrcoef(magenta, green)[0, 1] < 0.95  # molecules; beads would be all alike
    click_finding(user, panel, "chance")
    assert visible_layers(user) == {"All bits", "Round 0 against the others", "DAPI", "Finding"}
    click_finding(user, panel, "focus")
    close_up = session.placement.to_data([0, *user.viewer.scene.camera.center[-2:]])
    call = np.linalg.norm(session.calls.zyx[:, 1:] - close_up[1:], axis=1).argmin()
    assert session.calls.zyx[call, 1:] == pytest.approx(close_up[1:], abs=0.51)
    assert visible_layers(user) == {
        f"Bit {session.codebook.bit_names[session.calls.intensities[call].argmax()]}",
        "DAPI",
    }
    click_finding(user, panel, "mixture")
    assert user.dock.current is FitsStep and user.dock.step(FitsStep).selected == 9
    assert not user.dock.step(FitsStep).histogram.view.visibleRegion().isEmpty()
    click_finding(user, panel, "abundance")
    assert user.dock.current is DecodeStep and decode.view.tabText(decode.view.currentIndex()) == "Against prior"
    assert not decode.counts.visibleRegion().isEmpty()
    click_finding(user, panel, "never seen")
    assert set(user.viewer.layers["Transcripts"].features["gene"]) <= set(genes)
    user.click(user.dock.clear_button)
    assert set(user.viewer.layers["Transcripts"].features["gene"]) - set(genes)
    assert visible_layers(user) == {"All bits", "DAPI", "Transcripts", "Gene labels"}

    session.update(decoding=replace(session.settings.decoding, decoder="map"))
    assert (panel.headline.text(), panel.about.text()) == ("No verdict.", "The calls are out of date.")
    assert not panel.order_button.isVisible()
    session.update(decoding=replace(session.settings.decoding, decoder="soft"))

    sources = [bit.source for bit in session.aligned.field.bits]
    user.click(panel.order_button)
    assert [bit.source for bit in session.aligned.field.bits] == [sources[image] for image in SWAPPED]
    assert panel.headline.text().startswith("Verdict: ") and ORDER.text not in str(panel.standing)
    assert "order 1, 0, 3, 2" in user.dock.order_note.text()


def test_a_results_findings_lead_from_the_experiment_dock_with_or_without_images(user, save_truth, tmp_path):
    simulation = simulate(Scene(shape=(64, 96), grid=(1, 2), stain="none"), seed=1)
    images = tmp_path / "images"
    findings = (Finding("bubble", "check", "A round is dark.", bits=(6, 7), place=PLACE), ORDER)
    result = save_truth(simulation, tmp_path / "out", fovs=[1], findings=findings)
    result.input_path = images
    dock = open_dock(user.viewer, "Whole experiment")
    dock.panel.present(result)
    user.settle()
    click_finding(user, dock.panel.verdict, "bubble")
    assert user.session.result is result
    assert user.dock.verdict.standing == dock.panel.verdict.standing
    assert "images are not at hand" in user.dock.caption.text()
    assert_circled(user, result.origins[1], result.microns_per_pixel)
    user.click(user.dock.verdict.order_button)
    assert "no longer where they were" in user.error
    assert user.session.settings.input.bit_order == ()

    write_simulation(simulation, images)
    before = (result.folder / "run.json").read_bytes()
    user.click(dock.panel.verdict.order_button)
    again = dock.panel.result
    assert (again.folder.name, again.fovs, again.settings.input.bit_order) == ("out_reordered", (0, 1), SWAPPED)
    assert "order 1, 0, 3, 2" in dock.about.text()
    assert (result.folder / "run.json").read_bytes() == before

    user.dock.show_evidence(again, replace(findings[0], fovs=(0,)))
    user.settle()
    assert user.session.aligned.field.fov == 0 and "Round 3 against the others" in visible_layers(user)
    assert_circled(user, again.origins[0], again.microns_per_pixel)


def test_a_result_saved_without_a_verdict_says_so(qtbot):
    qtbot.addWidget(panel := VerdictPanel())
    panel.present(Standing.of_result(open_result(Path(__file__).parents[2] / "data" / "result-v3")))
    assert panel.headline.text() == "No verdict."
    assert "saved without one" in panel.about.text()
