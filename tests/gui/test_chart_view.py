"""Charts drawn live."""

import pytest
from qtpy.QtCore import QPointF

from napari_mfish._charts.chart import LIGHT, Bars, Chart, Dots
from napari_mfish._gui.widgets.chart_view import ChartView


@pytest.fixture
def view(qtbot):
    view = ChartView(300)
    qtbot.addWidget(view)
    view.resize(400, 300)
    with qtbot.waitExposed(view):
        view.show()
    return view


def in_scene(view, x, y):
    return view.getViewBox().mapViewToScene(QPointF(x, y))


def test_the_mouse_finds_labels_and_values_on_a_log_scale(view):
    dots = Dots([1, 2, 3], [10, 0, 100], labels=["ten", "zero", "hundred"])
    view.show_chart(Chart("", [dots], log_y=True, x_range=(0, 4), y_range=(1, 1000)), LIGHT)
    assert view.label_at(in_scene(view, 3, 2)) == "hundred"
    assert view.label_at(in_scene(view, 2, 1)) == ""
    assert view.values_at(in_scene(view, 3, 2)) == pytest.approx((3, 100))


def test_bars_are_shaded_and_y_can_run_downwards(view):
    def colour_at(y):
        return view.grab().toImage().pixelColor(view.mapFromScene(in_scene(view, 0, y)))

    def show(opacity):
        bars = Bars([0, 0], [1, 2], width=1, bottom=[0, 1], opacity=opacity)
        view.show_chart(Chart("", [bars], x_range=(-1, 1), y_range=(0, 2), y_down=True), LIGHT)

    show([1, 0.2])
    assert in_scene(view, 0, 0.5).y() < in_scene(view, 0, 1.5).y()
    assert colour_at(0.5).name() == LIGHT["accent"] != colour_at(1.5).name()
    show(1)
    assert colour_at(1.5).name() == LIGHT["accent"]
