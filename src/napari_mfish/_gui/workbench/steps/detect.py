"""Step 2: tune peak detection on the part in view."""

from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.progress import Progress
from napari_mfish._core.results import Spots
from napari_mfish._gui.canvas import peaks
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.forms import SettingsForm
from napari_mfish._gui.widgets.parts import FILL, Text, column, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tables import ROW_HEIGHT, plain_table
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.steps.mask import MaskChooser
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.wording import counted

# Pixels a side. A wider view is answered at its centre first, so that the answer is quick, and then whole.
_WIDE_VIEW = 512
_CENTRE = 384
_PLOT_HEIGHT = 120  # screen pixels, at least
_TABLE_BORDER = 4  # screen pixels
_CUTOFF_DECIMALS = 6  # so that no rounding error is saved with the settings


class _Preview(NamedTuple):
    spots: Spots
    points: peaks.PeakPoints


class DetectStep(Step):
    short = "Detect"
    title = "Tune peak detection on the part in view"
    needs = Stage.ALIGN
    tunes = Stage.FIT
    previewed = Signal()

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.spots: Spots | None = None
        self._asked: object = None  # all that the latest preview depends on
        self.form = SettingsForm(session.settings.detection)
        self.masking = MaskChooser(session, self.display.viewport)
        self.summary = Text()
        self.histogram = Plot(_PLOT_HEIGHT)
        self.table = QTableWidget(0, 2)
        header = plain_table(self.table)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        header.hide()
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.setToolTip(tooltip("Select a row to see its histogram. A spot may fail more than one filter."))
        self._found = QWidget()
        column(self.table, self.histogram, parent=self._found)
        layout = column(self.form, self.masking, self.summary, self._found, None, parent=self)
        layout.setStretchFactor(self._found, FILL)
        self._found.hide()

        self.form.edited.connect(lambda value: session.update(detection=value))
        self.table.itemSelectionChanged.connect(self._draw_histogram)
        self.histogram.clicked.connect(self._move_cutoff)
        self.display.viewport.moved.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        session = self.session
        aligned = session.aligned
        settings = session.settings
        self.form.show_value(settings.detection)
        self.masking.refresh()
        if aligned is None or not aligned.field.images:
            self._show_nothing("" if aligned is None else "A table of spots has no images to search.")
            return
        self.form.controls["spot_width"].native.setSpecialValueText(f"measured: {aligned.spot_width:.2f}")
        view = self.display.viewport.view(session.placement)
        shape = aligned.field.images[0].shape
        whole = peaks.window_in_view(view, shape)
        centre = peaks.window_in_view(view, shape, _CENTRE)
        asked = (aligned, whole, settings.detection, settings.exclusions, settings.backend)
        if whole is None or centre is None:
            self._show_nothing("The field is out of view. Move back to it to see its peaks.")
        elif asked != self._asked:
            self._asked = asked
            is_wide = whole != peaks.window_in_view(view, shape, _WIDE_VIEW)
            self._search([centre, whole] if is_wide else [whole])

    def hideEvent(self, event: Any) -> None:
        if self.task.busy:
            self.task.cancel()
            self._asked = None

    def _search(self, windows: list[peaks.Window]) -> None:
        """Preview each window in turn."""
        aligned = self.session.aligned
        settings = self.session.settings
        codebook = self.session.codebook

        def work(progress: Progress) -> _Preview:
            from napari_mfish._pipeline.stages import detect

            assert aligned is not None
            spots = detect(aligned, settings, progress, window=windows[0], codebook=codebook)
            return _Preview(spots, peaks.peak_points(spots))

        self.task.start(work, partial(self._show, windows))

    def _show_nothing(self, reason: str) -> None:
        self.task.cancel()
        self.spots = None
        self._asked = None
        self.summary.setText(reason)
        self._found.hide()
        self.display.peaks.clear()

    def _show(self, windows: list[peaks.Window], preview: _Preview) -> None:
        window, *remaining = windows
        spots, points = preview
        self.spots = spots
        self.display.peaks.show(points.zyx, self.session.placement, **points.properties)
        size = f"{window.columns.stop - window.columns.start} x {window.rows.stop - window.rows.start} px"
        where = "at the centre of the view" if remaining else "in view"
        hint = "Click one to see why it is kept or not." if len(spots.zyx) else "Lower the threshold to find some."
        self.summary.setText(f"{counted(len(spots.zyx), 'peak')} in the {size} {where}. {hint}")
        self._fill_table(spots)
        self._draw_histogram()
        self._found.show()
        self.previewed.emit()
        if remaining:
            self.task.later(partial(self._search, remaining))  # once the centre is painted

    def _fill_table(self, spots: Spots) -> None:
        colours = peaks.filter_colours(spots)
        rows = [("Kept for the mixture fit", peaks.KEPT_COLOUR, spots.kept.sum())]
        rows += [(peaks.verdict(name), colours[name], (~test.passed).sum()) for name, test in spots.filters.items()]
        self.table.setRowCount(len(rows))
        self.table.setFixedHeight(len(rows) * ROW_HEIGHT + _TABLE_BORDER)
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
        """The name of the setting in the selected row."""
        filters = self.spots.filters if self.spots else ()
        names = [peaks.THRESHOLD, *filters]
        return names[max(0, int(self.table.currentRow()))]

    def _draw_histogram(self) -> None:
        if self.spots is not None:
            threshold = self.session.settings.detection.threshold
            self.histogram.draw(peaks.filter_chart(self.spots, self._selected(), threshold))

    def _move_cutoff(self, value: float) -> None:
        name = self._selected()
        detection = self.session.settings.detection
        limits = next(spec.metadata for spec in fields(detection) if spec.name == name)
        on_step = round(value / limits["step"]) * limits["step"]
        cutoff = round(float(np.clip(on_step, limits["min"], limits["max"])), _CUTOFF_DECIMALS)
        self.session.update(detection=replace(detection, **{name: cutoff}))
