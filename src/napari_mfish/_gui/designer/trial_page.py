"""The page that tries the optimised codebook against the old one, on simulated images."""

from pathlib import Path
from typing import TYPE_CHECKING

from napari_mfish._core.progress import Progress
from napari_mfish._design.charts import trial_charts
from napari_mfish._design.options import TrialOptions
from napari_mfish._design.trial import TRIAL_FIGURES, TRIAL_HEADINGS
from napari_mfish._gui.designer.inputs_page import InputsPage
from napari_mfish._gui.designer.page import Page
from napari_mfish._gui.designer.parts import FigureTable
from napari_mfish._gui.designer.search_pages import OptimisePage
from napari_mfish._gui.widgets.forms import SettingsForm
from napari_mfish._gui.widgets.parts import Note, Text, ask_folder, button, row

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation

_ABOUT = (
    "Simulate images like those of a fitted run, and decode them with soft under the old and the optimised codebook. "
    "The run is the one under Inputs, or else the workbench's."
)
_DECIMALS = 3  # with a small font, so that three columns of intervals fit the dock
_NO_SEARCH = "Optimise a codebook first; a trial compares it with the old one."
_NO_FIT = "A trial imitates a fitted run. Fit a model in the workbench, or choose a result folder under Inputs."


class TrialPage(Page):
    def __init__(self, inputs: InputsPage, search: OptimisePage) -> None:
        super().__init__()
        self._inputs = inputs
        self._search = search
        self.options = TrialOptions()
        self.optimisation: Optimisation | None = None  # with its trial
        self.form = SettingsForm(self.options)
        self.form.edited.connect(lambda options: setattr(self, "options", options))
        self.about = Text(_ABOUT)
        self.conclusion = Note()
        self.table = FigureTable(TRIAL_FIGURES, TRIAL_HEADINGS)
        self.table.setStyleSheet("font-size: 11px;")
        self.table.hide()
        self.run_button = button("Run the trial", "Decode the same molecules under both.", self.run, primary=True)
        self.save_button = button("Save plots…", "Write the tables and plots to a folder.", self._ask_folder)
        footer = row(self.save_button, None, self.run_button)
        self.arrange(self.form, self.conclusion, self.table, self.about, self.gallery, footer=footer)
        search.found.connect(self.outdate)
        self.task.busy_changed.connect(self._refresh)
        self._refresh()

    def run(self) -> None:
        optimisation = self._search.optimisation
        fit = self._inputs.fit or self._inputs.session_fit()
        options = self.options
        if optimisation is None or fit is None:
            self.bar.message.say(_NO_SEARCH if optimisation is None else _NO_FIT, "warm")
            return

        def work(progress: Progress) -> "Optimisation":
            from napari_mfish._trial.run import with_trial  # here, since the decoder is slow to import

            return with_trial(optimisation, fit, options, progress)

        self.compute(work, self._present)

    def save(self, folder: Path) -> None:
        assert self.optimisation is not None
        self.write_report(self.optimisation, folder)

    def _present(self, optimisation: "Optimisation") -> None:
        trial = optimisation.trial
        assert trial is not None
        self.optimisation = optimisation
        self.conclusion.say(trial.conclusion, "good" if trial.confirmed else "warm")
        self.table.fill({name: trial.row(name, _DECIMALS) for name in TRIAL_FIGURES})
        self.table.show()
        self.about.setText(f"{trial.basis()} {trial.resemblance()}")
        self.gallery.present(trial_charts(optimisation))

    def _ask_folder(self) -> None:
        if folder := ask_folder(self, "Folder for the tables and plots"):
            self.save(folder)

    def _refresh(self) -> None:
        self.run_button.setEnabled(not self.task.busy)
        self.save_button.setEnabled(self.optimisation is not None and not self.task.busy)
