"""The dock that decodes every field with the settings tuned in the workbench."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from qtpy.QtWidgets import QLineEdit, QSpinBox, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress
from napari_mfish._gui.experiment.cell_choice import CellChoice
from napari_mfish._gui.experiment.result_panel import ResultPanel
from napari_mfish._gui.session import Stage, open_workbench, session_for
from napari_mfish._gui.source import Source
from napari_mfish._gui.widgets.docking import Dock
from napari_mfish._gui.widgets.forms import Fold, steady
from napari_mfish._gui.widgets.parts import Text, ask_folder, button, column, row, scrolling, tooltip
from napari_mfish._gui.widgets.tasks import Task, TaskBar
from napari_mfish._gui.widgets.verdict import order_text
from napari_mfish._io.wording import counted
from napari_mfish._pipeline.resume import OtherResults
from napari_mfish._results.result import open_result

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


class ExperimentDock(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self.session = session_for(napari_viewer)
        self.task = Task(self)
        self._suggested = ""
        self._followed: Result | None = None
        self._reordered: Source | None = None  # being read in a finding's bit order, to be decoded when it is
        self._build()
        self.panel.verdict.order_chosen.connect(self._use_order)
        self.session.changed.connect(self._run_if_reordered)
        self.session.task.failed.connect(self._give_up_order)
        self.session.task.cancelled.connect(self._give_up_order)
        self.session.changed.connect(self._refresh)
        self.session.q_changed.connect(self._refresh)
        self.task.busy_changed.connect(self._refresh)
        self.folder.textChanged.connect(self.replace_button.hide)
        self._refresh()

    def _build(self) -> None:
        self.about = Text()
        self.workbench_button = button(
            "Open the workbench", "Load images and tune one field there.", lambda: open_workbench(self.session.viewer)
        )
        self.folder = QLineEdit()
        self.folder.setPlaceholderText("Where to write the results")
        self.folder.setToolTip(tooltip("A folder with an unfinished run of the same settings is resumed."))
        choose = button("Choose…", "Choose the folder of results.", self._ask_folder)
        self.cells = CellChoice(self.session)
        self.workers = QSpinBox()
        self.workers.setSpecialValueText("None")
        self.workers.setToolTip(tooltip("Dask workers on this machine. Without any, each field uses every core."))
        steady(self.workers)
        self.scheduler = QLineEdit()
        self.scheduler.setPlaceholderText("tcp://host:8786")
        self.scheduler.setToolTip(tooltip("A running Dask scheduler, whose workers can read the images."))
        self.scheduler.textChanged.connect(lambda text: self.workers.setEnabled(not text.strip()))
        self.run_button = button("", "Fit one model, then decode every field with it.", self.run, primary=True)
        self.replace_button = button(
            "Replace those results", "Delete that folder's results, and run.", lambda: self.run(overwrite=True)
        )
        self.replace_button.hide()
        self.open_button = button("Open an earlier result…", "To look at it or export it.", self._ask_result)
        self.bar = TaskBar(self.task)
        self.bar.cancel_button.clicked.connect(self._say_kept)
        self.panel = ResultPanel(self.session, self.cells)
        self.form = QWidget()
        column(
            Text("Results folder", bold=True), row(self.folder, choose),
            Text("Cell labels, to count by cell", bold=True), self.cells,
            Fold("Workers", Text("On this machine"), self.workers, Text("Or at a scheduler"), self.scheduler),
            parent=self.form,
        )  # fmt: skip
        layout = column(
            self.about, self.workbench_button, self.form, self.run_button, self.bar, self.replace_button, self.panel,
            None, self.open_button,
        )  # fmt: skip
        layout.setContentsMargins(8, 6, 8, 6)
        layout.setSpacing(8)
        column(scrolling(layout), parent=self)

    def run(self, *, overwrite: bool = False) -> None:
        session = self.session
        experiment = session.experiment
        codebook = session.codebook
        settings = session.settings
        source = session.source
        assert experiment is not None and codebook is not None and source is not None
        self.replace_button.hide()
        try:
            if not (out := self.folder.text().strip()):
                raise InputError("Choose a folder for the results.")
            scheduler = self.scheduler.text().strip() or None
            workers = self.workers.value() or None
            options: dict[str, Any] = {
                "model": session.model if session.is_current(Stage.FIT) else None,
                "cells": self.cells.labels(experiment.origins, experiment.shape, experiment.microns_per_pixel),
                "scheduler": scheduler,
                "workers": None if scheduler else workers,
            }
        except InputError as error:
            self.bar.show_error(str(error))
            return

        def work(progress: Progress) -> "Result | OtherResults":
            from napari_mfish._pipeline.run import run_experiment  # here, since its kernels take a while to load

            try:
                return run_experiment(
                    experiment, codebook, settings, out,
                    overwrite=overwrite, input_path=source.path, progress=progress, **options,
                )  # fmt: skip
            except OtherResults as refusal:
                return refusal

        self.task.start(work, self._finished)

    def open(self, folder: Path) -> None:
        self.task.start(lambda _: open_result(folder), self.panel.present)

    def _use_order(self, order: tuple[int, ...]) -> None:
        """Into a folder beside the result's, so that one click deletes nothing."""
        result = self.panel.result
        assert result is not None
        try:
            self.session.use_bit_order(order, result)
        except InputError as error:
            self.bar.show_error(str(error))
            return
        self._reordered = self.session.source
        self.folder.setText(f"{result.folder}_reordered")
        self.bar.message.say("Reading the images in the new order.")

    def _run_if_reordered(self) -> None:
        if self.session.unclear is not None:
            self._give_up_order(str(self.session.unclear))
        elif self._reordered is not None and self.session.is_current(Stage.READ):
            is_same_source = self._reordered is self.session.source
            self._reordered = None
            self.bar.message.clear()
            if is_same_source:
                self.run()

    def _give_up_order(self, cause: str = "Cancelled.") -> None:
        if self._reordered is not None:
            self._reordered = None
            self.bar.show_error(cause)

    def _finished(self, outcome: "Result | OtherResults") -> None:
        if isinstance(outcome, OtherResults):
            self.bar.message.say(f"{outcome.holds}. Choose another folder, or replace them.", "warm")
            self.replace_button.show()
        else:
            self.panel.present(outcome)

    def _say_kept(self) -> None:
        self.bar.message.say("Cancelled. Finished fields are kept, and running again resumes.")

    def _refresh(self) -> None:
        session = self.session
        busy = self.task.busy
        experiment = session.experiment
        self.workbench_button.setVisible(experiment is None)
        for widget in (self.form, self.panel, self.open_button):
            widget.setEnabled(not busy)
        self.run_button.setEnabled(experiment is not None and not busy)
        self.replace_button.setEnabled(self.run_button.isEnabled())
        if session.result is not self._followed:
            self._followed = session.result
            if session.result not in (None, self.panel.result):
                self.panel.present(session.result)
        if experiment is None:
            self.about.setText("Open images and tune one field in the workbench, then decode all the fields here.")
            self.run_button.setText("Decode all fields")
            return
        decoding = session.settings.decoding
        threshold = f"an FDR of {decoding.target_fdr:.2%}" if decoding.target_fdr else f"q {decoding.q:g}"
        order = session.settings.input.bit_order
        reordered = f" The images are read in the order {order_text(order)}." if order else ""
        self.about.setText(
            f"Decode every field of {experiment.name} with the settings tuned in the workbench: "
            f"the {decoding.decoder} decoder, at {threshold}.{reordered}"
        )
        self.run_button.setText(f"Decode {counted(len(experiment.origins), 'field')}")
        if self.folder.text() == self._suggested:  # a folder that the user chose stays
            path = session.source.path if session.source else None
            self._suggested = str(path.with_name(f"{path.stem}_results")) if path else ""
            self.folder.setText(self._suggested)

    def _ask_folder(self) -> None:
        if folder := ask_folder(self, "Folder for the results"):
            self.folder.setText(str(folder))

    def _ask_result(self) -> None:
        if folder := ask_folder(self, "Folder of an earlier result"):
            self.open(folder)
