"""Small parts that the designer's pages share."""

from collections.abc import Mapping, Sequence
from typing import Any

from magicgui import widgets as magic
from qtpy.QtWidgets import QGridLayout, QWidget

from napari_mfish._charts.chart import Chart
from napari_mfish._design.prediction import CHANNEL_CAVEAT, FIGURES, Prediction
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Note, Text, column, tooltip
from napari_mfish._gui.widgets.plots import Plot

# By the last word of a figure's name.
_MEANINGS = {
    "fdr": "False discovery rate: the share of a gene's calls that are not of its molecules.",
    "tpr": "True positive rate: the share of a gene's molecules that are called as that gene.",
    "rate": "The share of molecules that get no call, or a blank's.",
}


def file_field(label: str, tip: str) -> Any:
    field = magic.FileEdit(label=label)
    field.tooltip = tooltip(tip)
    field.choose_btn.text = "Choose…"
    return field


def text_field(label: str, tip: str, *, value: str = "", placeholder: str = "") -> Any:
    field = magic.LineEdit(label=label, value=value)
    field.tooltip = tooltip(tip)
    field.native.setPlaceholderText(placeholder)
    return field


def typed(field: Any) -> str | None:
    """What a text field or a file field holds, or None if it is empty."""
    return str(getattr(field, "line_edit", field).value).strip() or None


class Gallery(QWidget):
    """Several charts, of which the user picks one."""

    def __init__(self, height: int) -> None:
        super().__init__()
        self.charts: dict[str, Chart] = {}
        self.choice = Choice("Which plot to show.")
        self.plot = Plot(height)
        self.choice.currentIndexChanged.connect(self._draw)
        column(self.choice, self.plot, parent=self).setStretchFactor(self.plot, 1)
        self.hide()

    def present(self, charts: Mapping[str, Chart]) -> None:
        """Keeps the user's pick while the charts are of the same kinds."""
        current = self.choice.currentIndex() if list(charts) == list(self.charts) else 0
        self.charts = dict(charts)
        self.choice.offer([chart.title for chart in charts.values()], current)
        self.choice.setVisible(len(charts) > 1)
        self.setVisible(bool(charts))
        self._draw()

    def _draw(self) -> None:
        if self.charts:
            self.plot.draw(list(self.charts.values())[self.choice.currentIndex()])


class FigureTable(QWidget):
    """A row for each of the `labels`, by the figure's name, and a column for each of the `headings`."""

    def __init__(self, labels: Mapping[str, str], headings: Sequence[str]) -> None:
        super().__init__()
        self.entries = {name: [Text() for _ in headings] for name in labels}
        grid = QGridLayout(self)
        grid.setSpacing(0)
        grid.setContentsMargins(0, 0, 0, 0)
        for place, heading in enumerate(headings, 1):
            if heading:
                grid.addWidget(Text(heading, bold=True), 0, place)
        for line, (name, label) in enumerate(labels.items(), 1):
            for place, entry in enumerate([Text(label), *self.entries[name]]):
                entry.setWordWrap(False)
                entry.setToolTip(tooltip(_MEANINGS[name.rpartition("_")[2]]))
                grid.addWidget(entry, line, place)

    def fill(self, rows: Mapping[str, Sequence[str]]) -> None:
        for name, texts in rows.items():
            for entry, text in zip(self.entries[name], texts, strict=True):
                entry.setText(text)


class Figures(QWidget):
    """The figures of one prediction, or of two side by side."""

    def __init__(self, *headings: str) -> None:
        super().__init__()
        self.about = Text()
        self.caveat = Note()
        self.table = FigureTable(FIGURES, headings)
        column(self.about, self.table, self.caveat, parent=self)
        self.hide()

    def present(self, about: str, *predictions: Prediction) -> None:
        self.about.setText(about)
        self.table.fill({name: [prediction.figure(name) for prediction in predictions] for name in FIGURES})
        self.caveat.say(f"{CHANNEL_CAVEAT} {predictions[-1].caveat()}".strip(), "warm")
        self.show()
