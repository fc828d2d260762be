"""Step 7: the calls and the settings, out and back in."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_mfish._core.progress import Progress
from napari_mfish._core.settings import Settings
from napari_mfish._gui.session import Session, Stage, open_dock
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Note, Text, ask_folder, ask_open, ask_save, button, column, row
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.settings_file import read_settings, write_settings
from napari_mfish._pipeline.run import save_calls
from napari_mfish._results.export import FORMATS, export
from napari_mfish._results.result import open_result

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_NEED_CELLS = ("cell-by-gene", "anndata")
_SETTINGS_FILES = "Settings (*.json)"
_SECTION_GAP = 16  # screen pixels


class SaveStep(Step):
    short = "Save"
    title = "Save the calls and the settings"

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self._formats: list[str] = []
        self.calls_text = Text()
        self.note = Note()
        self.format = Choice("Tables of cells by genes are made in the Whole experiment dock, from cell labels.")
        self.export_button = button("Export…", "Write the accepted calls to one file.", self._export)
        self.result_button = button(
            "Save a result folder…", "The calls at every q, the model and a report, to reopen later.", self._save_result
        )
        self.open_button = button("Open a result folder…", "See a result again, without decoding.", self._open_result)
        self.save_settings_button = button("Save settings…", "All that decides the calls.", self._save_settings)
        self.load_settings_button = button("Load settings…", "Use settings that were saved.", self._load_settings)
        self.experiment_button = button("Decode all fields…", "Open the Whole experiment dock.", self._open_experiment)
        exporting = row(self.format, self.export_button)
        exporting.setStretch(0, 1)
        sections: dict[str, list[Any]] = {
            "Calls": [self.calls_text, exporting, row(self.result_button, self.open_button)],
            "Settings": [
                Text("The command napari-mfish decode --settings FILE runs them to the same calls."),
                row(self.save_settings_button, self.load_settings_button),
            ],
            "Plots": [Text("The ⤓ button above any plot saves it as PNG, SVG or PDF, or its numbers as CSV.")],
            "The whole experiment": [Text("Run every field with the settings tuned here."), self.experiment_button],
        }
        layout = column(*(column(Text(name, bold=True), *parts) for name, parts in sections.items()), parent=self)
        layout.setSpacing(_SECTION_GAP)
        layout.addWidget(self.note)
        layout.addStretch(1)
        task.started.connect(self.note.clear)

    def refresh(self) -> None:
        session = self.session
        ready = session.is_current(Stage.DECODE)
        has_cells = session.result is not None and session.result.cells is not None
        self._formats = [name for name in FORMATS if has_cells or name not in _NEED_CELLS]
        current = min(max(self.format.currentIndex(), 0), len(self._formats) - 1)
        self.format.offer([FORMATS[name].label for name in self._formats], current)
        self.export_button.setEnabled(ready)
        self.result_button.setEnabled(ready and session.calls is not None)
        if ready:
            whose = "the whole result" if session.result else f"field {session.field_label(session.fov)}"
            self.calls_text.setText(f"The calls of {whose} with a posterior of at least {session.q:g}.")
        elif session.is_stale(Stage.DECODE):
            self.calls_text.setText("The calls are out of date. Press Run all to decode again before saving them.")
        else:
            self.calls_text.setText("Saving calls waits for step 4, Decode.")

    def _tuned_settings(self) -> Settings:
        """With q as it stands: a target would choose another q on other fields, and so other calls."""
        settings = self.session.settings
        return replace(settings, decoding=replace(settings.decoding, target_fdr=0.0))

    def _saver(self) -> Callable[[Path], "Result"]:
        """A function that writes the field, as it stands at this call, to a result folder."""
        session = self.session
        assert session.experiment and session.codebook and session.model and session.calls and session.source
        return partial(
            save_calls, session.experiment, session.codebook, self._tuned_settings(), session.model, [session.calls],
            input_path=session.source.path,
        )  # fmt: skip

    def _export(self) -> None:
        name = self._formats[self.format.currentIndex()]
        q = self.session.q
        result = self.session.result
        # Exports are made from a result folder, so a single field is first saved as one.
        as_result = self._saver() if result is None else lambda _: result
        if not (path := ask_save(self, "Export the calls", FORMATS[name].file_name)):
            return

        def work(progress: Progress) -> None:
            progress(0.0, "Exporting")
            with tempfile.TemporaryDirectory() as scratch:
                export(as_result(Path(scratch)), path, name, q=q, progress=progress)

        self.task.start(work, lambda _: self._say_saved(path))

    def _save_result(self) -> None:
        save = self._saver()
        if folder := ask_folder(self, "Choose an empty folder for the result"):
            self.task.start(lambda _: save(folder), lambda _: self._say_saved(folder))

    def _open_result(self) -> None:
        if folder := ask_folder(self, "Choose a result folder"):
            self.task.start(lambda _: open_result(folder), self.session.show_result)

    def _save_settings(self) -> None:
        settings = self._tuned_settings()
        if path := ask_save(self, "Save the settings", "settings.json", _SETTINGS_FILES):
            self.task.start(lambda _: write_settings(settings, path), lambda _: self._say_saved(path))

    def _load_settings(self) -> None:
        if path := ask_open(self, "Load settings", _SETTINGS_FILES):
            self.task.start(lambda _: read_settings(path), partial(self._use_settings, path))

    def _use_settings(self, path: Path, settings: Settings) -> None:
        self.session.set_settings(settings)
        self.note.say(f"Loaded {path.name}.", "good")

    def _say_saved(self, path: Path) -> None:
        self.note.say(f"Saved {path.name}.", "good")

    def _open_experiment(self) -> None:
        open_dock(self.session.viewer, "Whole experiment")
