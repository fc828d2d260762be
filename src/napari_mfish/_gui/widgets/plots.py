"""A live plot that follows napari's theme and can be saved."""

import html
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtpy.QtCore import QEvent, QRectF, QSize, Qt, Signal  # isort: skip

import pyqtgraph as pg  # isort: skip  # after qtpy, so that it takes the binding that napari uses
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QDialog, QLabel, QSizePolicy, QToolButton, QToolTip, QWidget

from napari_mfish._charts.chart import Bars, Caption, Chart, Dots, Line, Mark, Picture, Rule
from napari_mfish._charts.files import KINDS, save_chart
from napari_mfish._core.arrays import Floats
from napari_mfish._gui.widgets.parts import Note, Text, ask_save, column, row, tooltip
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.widgets.theme import colours_of

_ITEMS = {
    Line: pg.PlotCurveItem,
    Dots: pg.ScatterPlotItem,
    Bars: partial(pg.BarGraphItem, x=[0], height=[0], width=1),
    Rule: pg.InfiniteLine,
    Caption: pg.TextItem,
    Picture: partial(pg.ImageItem, axisOrder="row-major"),
}
_HOVER_PIXELS = 12


class Plot(QWidget):
    """Draws a Chart under its title and legend, with buttons that enlarge and save it."""

    clicked = Signal(float, float)  # in the chart's units

    def __init__(self, height: int = 150) -> None:
        super().__init__()
        self.chart = Chart("")
        self._items: list[tuple[type, Any]] = []
        self._colours: dict[str, str] = {}
        self._behind = False
        self._font = QFont()
        self._font.setPixelSize(10)
        self._title, self._legend, self.note = Text(bold=True), QLabel(), Note()
        self._legend.setTextFormat(Qt.TextFormat.RichText)
        self._legend.setWordWrap(True)
        self._saving = Task(self)
        self._saving.failed.connect(self._show_error)
        self.view = _View(height)
        self._plot = self.view.getPlotItem()
        self._plot.vb.sigResized.connect(self._keep_whole)
        self.view.scene().sigMouseClicked.connect(self._on_click)
        self.view.scene().sigMouseMoved.connect(self._on_hover)
        self.enlarge_button = _tool("⤢", "Open this plot in a larger window.")
        self.enlarge_button.clicked.connect(self._enlarge)
        self.save_button = _tool("⤓", "Save this plot as PNG, SVG or PDF, or its numbers as CSV.")
        self.save_button.clicked.connect(self.ask_to_save)
        self.heading = row(self._title, self.enlarge_button, self.save_button)
        self.heading.setSpacing(0)
        layout = column(self.heading, self._legend, self.view, self.note, parent=self)
        layout.setSpacing(0)
        layout.setStretchFactor(self.view, 1)

    def draw(self, chart: Chart) -> None:
        """Cheap enough to call on every move of a slider; a hidden plot draws when it is next shown."""
        self.chart, self._behind = chart, True
        if self.isVisible():
            self._render()

    def ask_to_save(self) -> None:
        name = "".join(letter if letter.isalnum() else " " for letter in self.chart.title.lower())
        if path := ask_save(self, "Save the plot", "-".join(name.split()) + ".png", KINDS):
            self.save(path)

    def save(self, path: Path) -> None:
        chart = self.chart
        self._saving.start(lambda _: save_chart(chart, path), lambda file: self.note.say(f"Saved {file.name}.", "good"))

    def showEvent(self, event: Any) -> None:
        if self._behind or self._colours is not colours_of(self):
            self._render()

    def changeEvent(self, event: Any) -> None:
        restyled = event.type() in (QEvent.Type.StyleChange, QEvent.Type.PaletteChange)
        if restyled and self.isVisible() and self._colours is not colours_of(self):
            self._render()

    def _keep_whole(self) -> None:
        """pyqtgraph would crop a square chart to its new shape."""
        if self.chart.square and self.chart.x_range and self.chart.y_range:
            self._plot.setRange(xRange=self.chart.x_range, yRange=self.chart.y_range, padding=0)

    def _show_error(self, message: str) -> None:
        self.note.say(message, "bad")

    def _render(self) -> None:
        chart, self._colours, self._behind = self.chart, colours_of(self), False
        self.note.clear()
        self._title.setText(chart.title)
        self._show_legend()
        if [kind for kind, _ in self._items] != [type(mark) for mark in chart.marks]:
            self._plot.clear()
            self._items = [(type(mark), _ITEMS[type(mark)]()) for mark in chart.marks]
            for order, (kind, item) in enumerate(self._items):
                item.setZValue(order)
                self._plot.addItem(item, ignoreBounds=kind is Caption)
        for mark, (_, item) in zip(chart.marks, self._items, strict=True):
            self._update(item, mark)
        self._show_axis("bottom", chart.x_label, chart.log_x)
        self._show_axis("left", chart.y_label, chart.log_y)
        self._plot.setAspectLocked(chart.square)
        limits = {"xRange": (chart.x_range, chart.log_x), "yRange": (chart.y_range, chart.log_y)}
        if fixed := {axis: tuple(_scaled(ends, log)) for axis, (ends, log) in limits.items() if ends is not None}:
            self._plot.setRange(**fixed, padding=0)
        self._plot.enableAutoRange(x=chart.x_range is None, y=chart.y_range is None)
        self._plot.getAxis("bottom").setTicks(None if chart.x_ticks is None else [list(chart.x_ticks.items())])

    def _show_legend(self) -> None:
        entries = [
            f'<span style="color: {self._colour(mark.colour)}">{"━" if isinstance(mark, Line | Rule) else "●"}</span>'
            f"&nbsp;{html.escape(mark.name).replace(' ', '&nbsp;')}"
            for mark in self.chart.marks
            if not isinstance(mark, Caption | Picture) and mark.name
        ]
        self._legend.setText(f'<span style="font-size: 11px">{" &nbsp;".join(entries)}</span>')
        self._legend.setVisible(bool(entries))

    def _show_axis(self, side: str, label: str, log: bool) -> None:
        axis = self._plot.getAxis(side)
        self._plot.showAxis(side, self.chart.axes and bool(self.chart.marks))
        look = (label, log, self._colours["muted"])
        if getattr(axis, "look", None) != look:
            axis.look = look
            axis.setStyle(tickFont=self._font, maxTickLevel=0 if log else 1, tickLength=3)
            axis.setPen(self._colours["faint"])
            axis.setTextPen(self._colours["muted"])
            axis.setLabel(
                html.escape(label), siPrefixEnableRanges=(), **{"color": self._colours["muted"], "font-size": "11px"}
            )
            axis.setLogMode(log)
            if side == "bottom":
                axis.setHeight(33 if label else 18)
                axis.setStyle(textFillLimits=[(0, 0.5)])
            axis.resizeEvent()  # which is what centres the new label

    def _colour(self, name: str) -> str:
        return self._colours.get(name, name)

    def _update(self, item: Any, mark: Mark) -> None:
        if isinstance(mark, Picture):
            item.setImage(np.asarray(mark.pixels)[::-1], levels=(0, 255))
            item.setRect(QRectF(0, 0, *np.shape(mark.pixels)[1::-1]))
            return
        colour, x = self._colour(mark.colour), _scaled(mark.x, self.chart.log_x)
        if isinstance(mark, Rule):
            item.setPen(pg.mkPen(colour, style=Qt.PenStyle.DashLine))
            item.setValue(float(x))
            return
        y = _scaled(mark.y, self.chart.log_y)
        known = np.isfinite(x) & np.isfinite(y)
        match mark:
            case Line():
                style = Qt.PenStyle.DashLine if mark.dashed else Qt.PenStyle.SolidLine
                x, y = (np.where(known, x, np.nan), y) if known.any() else (x[:0], y[:0])
                item.setData(
                    x, y, pen=pg.mkPen(colour, width=mark.width, style=style), connect="finite", antialias=True
                )
            case Dots():
                item.setData(x[known], y[known], size=mark.size, brush=colour, pen=None, antialias=True)
            case Bars():
                floor = self.chart.y_range[0] if self.chart.y_range else 0.5
                bottom = _scaled(np.maximum(mark.bottom, floor), True) if self.chart.log_y else mark.bottom
                item.setVisible(bool(known.any()))
                if known.any():
                    sides = {"y0": np.broadcast_to(bottom, y.shape)[known], "y1": y[known], "height": None}
                    item.setOpts(x=x[known], width=mark.width, brush=colour, pen=pg.mkPen(None), **sides)
            case Caption():
                item.setFont(self._font)
                item.setText(mark.text, colour)
                item.setAnchor(mark.anchor)
                item.setPos(float(x), float(y))

    def _on_click(self, event: Any) -> None:
        point = self._plot.vb.mapSceneToView(event.scenePos())
        x, y = point.x(), point.y()
        self.clicked.emit(10**x if self.chart.log_x else x, 10**y if self.chart.log_y else y)

    def _on_hover(self, position: Any) -> None:
        point, (across, up) = self._plot.vb.mapSceneToView(position), self._plot.vb.viewPixelSize()
        nearest, text = float(_HOVER_PIXELS), ""
        for mark in self.chart.marks:
            if isinstance(mark, Dots | Bars) and len(mark.labels):
                gaps = np.abs(_scaled(mark.x, self.chart.log_x) - point.x()) / across
                if isinstance(mark, Dots):
                    gaps = np.hypot(gaps, (_scaled(mark.y, self.chart.log_y) - point.y()) / up)
                index = int(np.nan_to_num(gaps, nan=np.inf).argmin())
                if gaps[index] < nearest:
                    nearest, text = gaps[index], mark.labels[index]
        QToolTip.showText(self.view.mapToGlobal(self.view.mapFromScene(position)), tooltip(text), self)

    def _enlarge(self) -> None:
        window, plot = QDialog(self), Plot()
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle(self.chart.title)
        column(plot, parent=window).setContentsMargins(10, 10, 10, 10)
        plot.enlarge_button.hide()
        plot.draw(self.chart)
        window.resize(820, 560)
        window.show()


class _Axis(pg.AxisItem):  # type: ignore[misc]  # pyqtgraph has no types
    """On a log scale, has a few plain numbers where pyqtgraph would crowd many."""

    def logTickValues(self, low: float, high: float, *_: Any) -> list[tuple[None, list[float]]]:
        steps = np.log10([1, 2, 5] if high - low < 1.5 else [1, 3] if high - low < 2.5 else [1])
        ticks = np.add.outer(np.arange(np.floor(max(low, -30)), min(high, 30)), steps).ravel()
        return [(None, ticks[(ticks >= low) & (ticks <= high)].tolist())]

    def logTickStrings(self, values: list[float], *_: Any) -> list[str]:
        return [f"{10**value:,g}" for value in values]


class _View(pg.PlotWidget):  # type: ignore[misc]
    """A still plot, which leaves the mouse wheel to the page that it lies on."""

    def __init__(self, height: int) -> None:
        axes = {side: _Axis(side) for side in ("left", "bottom")}
        super().__init__(background=None, enableMenu=False, axisItems=axes)
        self.getPlotItem().layout.setContentsMargins(2, 4, 4, 4)
        self.setMinimumHeight(height)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMouseEnabled(False, False)
        self.hideButtons()

    def sizeHint(self) -> QSize:
        return QSize(150, self.minimumHeight())

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


def _tool(symbol: str, tip: str) -> QToolButton:
    tool = QToolButton()
    tool.setText(symbol)
    tool.setToolTip(tip)
    tool.setAccessibleName(tip)
    tool.setStyleSheet("QToolButton { font-size: 13px; padding: 0 2px; } QToolButton:hover { background: #55808080; }")
    return tool


def _scaled(values: ArrayLike, log: bool) -> Floats:
    numbers = np.asarray(values, dtype=float)
    return np.log10(np.where(numbers > 0, numbers, np.nan)) if log else numbers
