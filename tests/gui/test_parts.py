"""Plots, forms and placements, apart from the dock."""

import csv
from dataclasses import dataclass, field

import numpy as np
import pytest
from napari.layers import Image, Points
from PIL import Image as PillowImage

from napari_mfish._charts.chart import Bars, Caption, Chart, Dots, Line, Picture, Rule
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.source import Placement
from napari_mfish._gui.widgets.forms import SettingsForm
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.workbench.steps.decode import DecodeStep

AWKWARD = r"=1+1 <i>$\frac$"
CHART = Chart(
    AWKWARD,
    [
        Picture(np.zeros((2, 2, 4), np.uint8)),
        Line([1, 2, 3], [1, np.nan, 4], name=AWKWARD),
        Dots([1], [2], labels=[AWKWARD]),
        Bars([2], [3]),
        Rule(1.5),
        Caption(1, 1, AWKWARD),
    ],
    AWKWARD,
)


def test_a_plot_is_saved_in_each_format_and_text_stays_text(qtbot, tmp_path):
    plot = Plot()
    qtbot.addWidget(plot)
    plot.show()
    plot.draw(CHART)
    for name in ("plot.png", "plot.svg", "plot.pdf", "plot.csv", "plot.bmp"):
        plot.save(tmp_path / name)
        qtbot.waitUntil(lambda name=name: name in plot.note.text(), timeout=60_000)
    assert "cannot be saved" in plot.note.text()
    with PillowImage.open(tmp_path / "plot.png") as picture:
        assert np.ptp(np.array(picture)) > 0
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
    rows = list(csv.reader((tmp_path / "plot.csv").read_text().splitlines()))
    assert [float(text) for text in rows[3][2:]] == [3, 4]
    assert AWKWARD in rows[1][0] and not rows[1][0].startswith("=")


def test_plots_follow_the_theme(user, one_field):
    user.decode(one_field)
    axis = user.dock.step(DecodeStep).curve.view.getAxis("left")
    lightness = {}
    for theme in ("light", "dark"):
        user.viewer.theme = theme
        user.settle()
        lightness[theme] = axis.textPen().color().lightness()
    assert lightness["light"] < 128 < lightness["dark"]


def test_a_new_setting_appears_in_its_form(qtbot):
    @dataclass(frozen=True)
    class Later:
        passes: int = field(default=2, metadata={"label": "Passes", "min": 1, "max": 5})
        refine: bool = field(default=False, metadata={"label": "Refine", "advanced": True})

    form = SettingsForm(Later())
    qtbot.addWidget(form)
    assert not form.controls["refine"].native.isVisibleTo(form)
    with qtbot.waitSignal(form.edited) as edit:
        form.controls["passes"].native.setValue(9)
    assert edit.args == [Later(passes=5)]


@pytest.mark.parametrize(("typed", "words"), [("3, x", "whole numbers"), ("0", "at least 1")])
def test_a_form_explains_what_it_refuses(qtbot, typed, words):
    form = SettingsForm(InputSettings())
    qtbot.addWidget(form)
    with qtbot.assertNotEmitted(form.edited):
        qtbot.keyClicks(form.controls["colours_per_round"].native, typed + "\r")
    assert words in form.note.text()


def test_points_land_on_a_turned_and_flipped_image():
    image = Image(np.zeros((8, 9)), scale=(-2, 0.5), rotate=30, translate=(4, -3))
    placement = Placement.of_layer(image)
    points = Points([[3, 7]], **placement.layer_options())
    np.testing.assert_allclose(points.data_to_world((3, 7)), image.data_to_world((3, 7)))
    np.testing.assert_allclose(placement.to_data((0, *image.data_to_world((3, 7)))), (0, 3, 7), atol=1e-9)
