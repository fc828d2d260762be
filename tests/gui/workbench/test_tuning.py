"""Steps 2 and 3: the peak preview, masks, and the fits."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np

from napari_mfish._charts import fits as fit_charts
from napari_mfish._charts.chart import Caption, Dots, Line, Rule
from napari_mfish._core.settings import Decoder
from napari_mfish._gui.workbench.steps import detect
from napari_mfish._gui.workbench.steps.decode import DecodeStep
from napari_mfish._gui.workbench.steps.detect import DetectStep
from napari_mfish._gui.workbench.steps.fits import FitsStep
from napari_mfish._gui.workbench.steps.inspect import InspectStep
from napari_mfish._pipeline import stages


def marks_of(chart, kind):
    return [mark for mark in chart.marks if isinstance(mark, kind)]


def counts(step):
    return [int(step.table.item(row, 1).text()) for row in range(step.table.rowCount())]


def test_the_preview_follows_the_settings_and_the_view(user, one_field):
    user.load(one_field)
    for name, side in (("_WIDE_VIEW", 100), ("_CENTRE", 64)):
        user.monkeypatch.setattr(detect, name, side)
    step = user.dock.step(DetectStep)
    session = user.session
    summaries = []
    step.previewed.connect(lambda: summaries.append(step.summary.text()))
    user.go_to(DetectStep)
    assert "64 x 64 px at the centre" in summaries[0] and "144 x 112 px in view" in summaries[-1]
    layer = user.viewer.layers["Peaks"]
    spots = stages.detect(session.aligned, session.settings, codebook=session.codebook)
    assert counts(step) == [spots.kept.sum(), *((~test.passed).sum() for test in spots.filters.values())]
    assert (layer.features["verdict"] == "Kept").sum() == spots.kept.sum() > 0
    assert len(np.unique(layer.border_color, axis=0)) == layer.features["verdict"].nunique() > 1

    user.click_point(layer, int(np.argmax(layer.features["verdict"] == "Too close to another")))
    assert re.search(r"✗ isolation.*?[\d.]+ &lt; 5<", user.dock.step(InspectStep).verdicts.text())
    user.go_to(DetectStep)
    user.click_cell(step.table, 1)
    user.click_plot(step.histogram, 3.0, 1)
    assert session.settings.detection.isolation == step.form.controls["isolation"].value == 3.0
    assert [rule.x for rule in marks_of(step.histogram.chart, Rule)] == [3.0]
    assert counts(step)[1] < (~spots.filters["isolation"].passed).sum()

    user.viewer.scene.camera.zoom *= 3
    user.settle()
    assert 0 < len(layer.data) < len(spots.zyx) / 2
    step.form.controls["threshold"].native.setValue(1e5)
    user.settle()
    assert len(layer.data) == 0
    assert "Lower the threshold" in step.summary.text()


def test_shapes_and_labels_mask_regions_out(user, one_field):
    user.load(one_field)
    step = user.go_to(DetectStep)
    layers = user.viewer.layers
    everywhere = len(step.spots.zyx)
    user.click(step.masking.draw_button)
    layers["Mask"].add_rectangles([[[-5, -5], [200, 70]]])
    user.settle()
    assert 70 < step.spots.zyx[:, 2].min() < 80
    user.click(user.dock.run_button)
    assert layers["Transcripts"].data[:, 1].min() > 70

    user.go_to(DetectStep)
    layers.remove("Mask")
    user.settle()
    assert len(step.spots.zyx) == everywhere
    image = layers["All bits"]
    binned = user.viewer.add_labels(  # 72 columns would end half way through the field's last pixel
        np.zeros((56, 73), np.uint8), name="Folds", scale=2 * image.scale, units=image.units
    )
    user.choose(step.masking.choice, "Folds")
    binned.data_setitem(tuple(np.mgrid[:28, :73].reshape(2, -1)), 3)
    user.settle()
    assert 54 < step.spots.zyx[:, 1].min() < 64


def test_fits_show_every_bit_and_enlarge_the_one_clicked(user, one_field):
    user.load(one_field)
    step = user.go_to(FitsStep)
    session = user.session
    assert "waits for the fit" in user.dock.banner.text()
    user.click(user.dock.action_button)
    assert "soft, uses a model of its own" in step.explanation.text()

    mixture = replace(session.model.mixture, poor=np.arange(16) == 2)
    session.model = replace(session.model, mixture=mixture)
    session.changed.emit()
    user.settle()
    captions = marks_of(step.overview.chart, Caption)
    assert [caption.colour == "bad" for caption in captions] == mixture.poor.tolist()

    user.click_plot(step.overview, *np.add(fit_charts.cell(6), 0.5))
    assert f"false alarm {mixture.false_alarm[6]:.1%}, fallout {mixture.fallout[6]:.1%}" in step.rates.text()
    bars, *_, rule = step.histogram.chart.marks
    off, on, both = marks_of(step.histogram.chart, Line)
    assert rule.x == mixture.thresholds[6]
    np.testing.assert_allclose(off.y + on.y, both.y)
    np.testing.assert_allclose(np.trapezoid(both.y, both.x) / bars.width, bars.y.sum(), rtol=0.01)
    (dots,) = marks_of(step.qq_plot.chart, Dots)
    assert np.median(abs(dots.x - dots.y)) < 0.3


def test_every_decoder_is_offered_and_the_fits_say_how_it_uses_them(user, one_field):
    uses = {"soft": "uses a model of its own", "gmm": "weighs each peak's intensities under them"}
    user.load(one_field)
    fits = user.go_to(FitsStep)
    user.click(user.dock.action_button)
    for decoder in get_args(Decoder):
        user.choose(user.go_to(DecodeStep).form.controls["decoder"].native, decoder)
        user.go_to(FitsStep)
        assert user.dock.banner.text() == ""  # the fit is still up to date
        assert f"{decoder}, {uses.get(decoder, 'thresholds each bit')}" in fits.explanation.text()
