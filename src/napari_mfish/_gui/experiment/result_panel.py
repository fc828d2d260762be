"""A finished run: its verdict and figures, and the ways to look at it and export it."""

from pathlib import Path
from typing import TYPE_CHECKING

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QComboBox, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._core.findings import Finding
from napari_mfish._core.progress import Progress, part
from napari_mfish._gui.experiment.cell_choice import CellChoice
from napari_mfish._gui.session import Session, open_workbench
from napari_mfish._gui.widgets.forms import steady
from napari_mfish._gui.widgets.parts import BackendLine, Text, ask_save, button, column, row, tooltip
from napari_mfish._gui.widgets.tasks import Task, TaskBar
from napari_mfish._gui.widgets.verdict import Standing, VerdictPanel
from napari_mfish._results.export import FORMATS, export

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_CELLS_SHARE = 0.5  # of the progress bar, where an export first assigns the calls to cells


class ResultPanel(QWidget):
    def __init__(self, session: Session, cells: CellChoice) -> None:
        super().__init__()
        self._session = session
        self._cells = cells
        self.result: Result | None = None
        self.task = Task(self)
        self.bar = TaskBar(self.task)
        self.verdict = VerdictPanel()
        self.headline = Text()
        self.backend = BackendLine()
        self.show_button = button("Show in napari", "Lay every field's transcripts over the tissue.", self._show)
        self.report_button = button("Open report", "Open the quality report in your browser.", self._open_report)
        self.format = QComboBox()
        self.format.setToolTip(tooltip("Counts by cell use the cells chosen above, or else those of the run."))
        for name, known in FORMATS.items():
            self.format.addItem(known.label, name)
        steady(self.format)
        self.export_button = button("", "To change q, show the result and move q in the workbench.", self._ask_export)
        column(
            Text("Result", bold=True), self.verdict, self.headline, self.backend,
            row(self.show_button, self.report_button), row(self.format, self.export_button), self.bar, parent=self,
        )  # fmt: skip
        self.verdict.chosen.connect(self._show_evidence)
        session.q_changed.connect(self._show_q)
        session.changed.connect(self._show_q)
        self.present(None)

    @property
    def q(self) -> float:
        assert self.result is not None
        return self._session.q if self._session.result is self.result else self.result.q

    def present(self, result: "Result | None") -> None:
        self.result = result
        self.task.cancel()
        self.bar.message.clear()
        self.setVisible(result is not None)
        if result is not None:
            self.verdict.present(Standing.of_result(result))
            self.headline.setText(f"{result.folder.name}: {result.headline()}")
            self.backend.say(facts.backend for facts in result.tissue.facts.values())
            self._show_q()

    def export_to(self, path: Path) -> None:
        result = self.result
        assert result is not None
        q = self.q
        format_name = self.format.currentData()
        try:
            shape = result.tissue.facts[result.fovs[0]].shape
            cells = self._cells.labels(result.tissue.plan.origins, shape, result.microns_per_pixel)
        except InputError as error:
            self.bar.show_error(str(error))
            return

        def work(progress: Progress) -> None:
            if cells is None:
                export(result, path, format_name, q=q, progress=progress)
            else:
                with_cells = result.with_cells(cells, progress=part(progress, 0, _CELLS_SHARE))
                export(with_cells, path, format_name, q=q, progress=part(progress, _CELLS_SHARE, 1))

        self.task.start(work, lambda _: self.bar.message.say(f"Wrote {path}.", "good"))

    def _ask_export(self) -> None:
        assert self.result is not None
        known = FORMATS[self.format.currentData()]
        suggestion = self.result.folder / known.file_name
        if path := ask_save(self, f"Export: {known.label}", str(suggestion), f"*{suggestion.suffix}"):
            self.export_to(path if path.suffix else path.with_suffix(suggestion.suffix))

    def _show_q(self) -> None:
        if self.result is not None:
            self.export_button.setText(f"Export at q {self.q:g}…")

    def _show(self) -> None:
        assert self.result is not None
        self._session.show_result(self.result)

    def _show_evidence(self, finding: Finding) -> None:
        open_workbench(self._session.viewer).show_evidence(self.result, finding)

    def _open_report(self) -> None:
        assert self.result is not None
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.result.report))):
            self.bar.show_error(f"No browser could be started; open {self.result.report} yourself.")
