"""A live plot that follows napari's theme and can be saved."""

import html
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QPointF, Qt, Signal
from qtpy.QtWidgets import QDialog, QLabel, QToolButton, QToolTip, QWidget

from napari_mfish._charts.chart import Chart, Line, Rule
from napari_mfish._charts.files import KINDS, save_chart
from napari_mfish._gui.widgets.chart_view import ChartView
from napari_mfish._gui.widgets.parts import Note, Text, ask_save, column, row, tooltip
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.widgets.theme import colours_of

_ENLARGED_SIZE = (820, 560)  # pixels


class Plot(QWidget):
    """Draws a Chart under its title and legend, with buttons that enlarge and save it."""

    clicked = Signal(float, float)  # x and y, in the chart's units

    def __init__(self, height: int = 150) -> None:
        """`height` is the least that the drawing takes, in pixels."""
        super().__init__()
        self.chart = Chart("")
        self._colours: dict[str, str] = {}
        self._is_stale = False

        self._title = Text(bold=True)
        self.enlarge_button = _tool("⤢", "Open this plot in a larger window.")
        self.enlarge_button.clicked.connect(self._enlarge)
        self.save_button = _tool("⤓", "Save this plot as PNG, SVG or PDF, or its numbers as CSV.")
        self.save_button.clicked.connect(self.ask_to_save)
        self.heading = row(self._title, self.enlarge_button, self.save_button)
        self.heading.setSpacing(0)

        self._legend = QLabel()
        self._legend.setTextFormat(Qt.TextFormat.RichText)
        self._legend.setWordWrap(True)
        self.view = ChartView(height)
        self.view.scene().sigMouseClicked.connect(self._on_click)
        self.view.scene().sigMouseMoved.connect(self._on_hover)
        self.note = Note()
        self._saving = Task(self)
        self._saving.failed.connect(self._show_error)

        layout = column(self.heading, self._legend, self.view, self.note, parent=self)
        layout.setSpacing(0)
        layout.setStretchFactor(self.view, 1)

    def draw(self, chart: Chart) -> None:
        """Cheap enough to call on every move of a slider; a hidden plot draws when it is next shown."""
        self.chart = chart
        self._is_stale = True
        if self.isVisible():
            self._render()

    def ask_to_save(self) -> None:
        words = "".join(letter if letter.isalnum() else " " for letter in self.chart.title.lower()).split()
        if path := ask_save(self, "Save the plot", "-".join(words) + ".png", KINDS):
            self.save(path)

    def save(self, path: Path) -> None:
        chart = self.chart
        self._saving.start(lambda _: save_chart(chart, path), lambda file: self.note.say(f"Saved {file.name}.", "good"))

    def showEvent(self, event: Any) -> None:
        if self._is_stale or self._colours is not colours_of(self):
            self._render()

    def changeEvent(self, event: Any) -> None:
        restyled = event.type() in (QEvent.Type.StyleChange, QEvent.Type.PaletteChange)
        if restyled and self.isVisible() and self._colours is not colours_of(self):
            self._render()

    def _render(self) -> None:
        self._colours = colours_of(self)
        self._is_stale = False
        self.note.clear()
        self._title.setText(self.chart.title)
        self._show_legend()
        self.view.show_chart(self.chart, self._colours)

    def _show_legend(self) -> None:
        entries = []
        for mark in self.chart.legend:
            colour = self._colours.get(mark.colour, mark.colour)
            symbol = "━" if isinstance(mark, Line | Rule) else "●"
            name = html.escape(mark.name).replace(" ", "&nbsp;")
            entries.append(f'<span style="color: {colour}">{symbol}</span>&nbsp;{name}')
        self._legend.setText(f'<span style="font-size: 11px">{" &nbsp;".join(entries)}</span>')
        self._legend.setVisible(bool(entries))

    def _show_error(self, message: str) -> None:
        self.note.say(message, "bad")

    def _on_click(self, event: Any) -> None:
        self.clicked.emit(*self.view.values_at(event.scenePos()))

    def _on_hover(self, position: QPointF) -> None:
        on_screen = self.view.mapToGlobal(self.view.mapFromScene(position))
        QToolTip.showText(on_screen, tooltip(self.view.label_at(position)), self)

    def _enlarge(self) -> None:
        window = QDialog(self)
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle(self.chart.title)
        plot = Plot()
        column(plot, parent=window).setContentsMargins(10, 10, 10, 10)
        plot.enlarge_button.hide()
        plot.draw(self.chart)
        window.resize(*_ENLARGED_SIZE)
        window.show()


def _tool(symbol: str, tip: str) -> QToolButton:
    tool = QToolButton()
    tool.setText(symbol)
    tool.setToolTip(tip)
    tool.setAccessibleName(tip)
    tool.setStyleSheet("QToolButton { font-size: 13px; padding: 0 2px; } QToolButton:hover { background: #55808080; }")
    return tool
