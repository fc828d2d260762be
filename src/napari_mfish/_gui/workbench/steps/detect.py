"""Step 2: tune peak detection on the part in view."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.progress import Progress
from napari_mfish._core.results import Spots
from napari_mfish._gui.canvas import peaks
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.forms import SettingsForm
from napari_mfish._gui.widgets.parts import Text, column, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.steps.mask import MaskChooser
from napari_mfish._gui.workbench.steps.step import ROW_HEIGHT, Step, plain_table
from napari_mfish._io.wording import counted

_WIDE_VIEW, _CENTRE = 512, 384  # pixels; a wider view is answered at its centre first, and then whole


class DetectStep(Step):
    short, title, needs = "Detect", "Tune peak detection on the part in view", Stage.ALIGN
    previewed = Signal()

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.spots: Spots | None = None
        self._asked: object = None
        self.form = SettingsForm(session.settings.detection)
        self.masking, self.summary, self.histogram = MaskChooser(session, self.display.viewport), Text(), Plot(120)
        self.table = QTableWidget(0, 2)
        header = plain_table(self.table)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        header.hide()
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.setToolTip(tooltip("Select a row to see its histogram. A spot may fail more than one filter."))
        self._found = QWidget()
        column(self.table, self.histogram, parent=self._found)
        layout = column(self.form, self.masking, self.summary, self._found, None, parent=self)
        layout.setStretchFactor(self._found, 100)
        self._found.hide()

        self.form.edited.connect(lambda value: session.update(detection=value))
        self.table.itemSelectionChanged.connect(self._draw_histogram)
        self.histogram.clicked.connect(self._move_cutoff)
        self.display.viewport.moved.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        session, aligned, settings = self.session, self.session.aligned, self.session.settings
        self.form.show_value(settings.detection)
        self.masking.refresh()
        if aligned is None or not aligned.field.images:
            self._show_nothing("" if aligned is None else "A table of spots has no images to search.")
            return
        self.form.controls["spot_width"].native.setSpecialValueText(f"measured: {aligned.spot_width:.2f}")
        view, shape = self.display.viewport.view(session.placement), aligned.field.images[0].shape
        whole, centre = (peaks.window_in_view(view, shape, side) for side in (None, _CENTRE))
        asked = (aligned, whole, settings.detection, settings.exclusions, settings.backend)
        if whole is None or centre is None:
            self._show_nothing("The field is out of view. Move back to it to see its peaks.")
        elif asked != self._asked:
            self._asked = asked
            self._search([whole] if whole == peaks.window_in_view(view, shape, _WIDE_VIEW) else [centre, whole])

    def hideEvent(self, event: Any) -> None:
        if self.task.busy:
            self.task.cancel()
            self._asked = None

    def _search(self, windows: list[peaks.Window]) -> None:
        aligned, settings, codebook = self.session.aligned, self.session.settings, self.session.codebook

        def work(progress: Progress) -> tuple[Spots, Any]:
            from napari_mfish._pipeline.stages import detect

            assert aligned is not None
            spots = detect(aligned, settings, progress, window=windows[0], codebook=codebook)
            return spots, peaks.peak_points(spots)

        self.task.start(work, partial(self._show, windows))

    def _show_nothing(self, reason: str) -> None:
        self.task.cancel()
        self.spots = self._asked = None
        self.summary.setText(reason)
        self._found.hide()
        self.display.peaks.clear()

    def _show(self, windows: list[peaks.Window], found: tuple[Spots, Any]) -> None:
        spots, (positions, properties) = found
        self.spots, (_, rows, columns) = spots, windows[0]
        self.display.peaks.show(positions, self.session.placement, **properties)
        where = f"the {columns.stop - columns.start} x {rows.stop - rows.start} px"
        where += " at the centre of the view" if windows[1:] else " in view"
        hint = "Click one to see why it is kept or not." if len(spots.zyx) else "Lower the threshold to find some."
        self.summary.setText(f"{counted(len(spots.zyx), 'peak')} in {where}. {hint}")
        self._fill_table(spots)
        self._draw_histogram()
        self._found.show()
        self.previewed.emit()
        if windows[1:]:
            self.task.later(partial(self._search, windows[1:]))  # once the centre is painted

    def _fill_table(self, spots: Spots) -> None:
        colours = peaks.filter_colours(spots)
        rows = [("Kept for the mixture fit", peaks.KEPT_COLOUR, spots.kept.sum())]
        rows += [(peaks.verdict(name), colours[name], (~test.passed).sum()) for name, test in spots.filters.items()]
        self.table.setRowCount(len(rows))
        self.table.setFixedHeight(len(rows) * ROW_HEIGHT + 4)
        for index, (text, colour, count) in enumerate(rows):
            name = QTableWidgetItem(text)
            name.setData(Qt.ItemDataRole.DecorationRole, QColor(colour))
            self.table.setItem(index, 0, name)
            number = QTableWidgetItem(f"{count:,}")
            number.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            self.table.setItem(index, 1, number)
        with QSignalBlocker(self.table):
            self.table.selectRow(max(0, self.table.currentRow()))

    def _selected(self) -> str:
        return [peaks.THRESHOLD, *(self.spots.filters if self.spots else ())][max(0, int(self.table.currentRow()))]

    def _draw_histogram(self) -> None:
        if self.spots is not None:
            threshold = self.session.settings.detection.threshold
            self.histogram.draw(peaks.filter_chart(self.spots, self._selected(), threshold))

    def _move_cutoff(self, value: float) -> None:
        name, detection = self._selected(), self.session.settings.detection
        limits = next(spec.metadata for spec in fields(detection) if spec.name == name)
        value = np.clip(round(value / limits["step"]) * limits["step"], limits["min"], limits["max"])
        self.session.update(detection=replace(detection, **{name: round(float(value), 6)}))
