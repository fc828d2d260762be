"""The pages that search for an assignment: of the given codebook, and of a new one."""

from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress
from napari_mfish._design.charts import change_charts, search_charts
from napari_mfish._design.inputs import Design
from napari_mfish._design.options import CodeOptions, SearchOptions, names_in
from napari_mfish._gui.designer.inputs_page import InputsPage
from napari_mfish._gui.designer.page import Loader, Page
from napari_mfish._gui.designer.parts import Figures, file_field, text_field, typed
from napari_mfish._gui.widgets.forms import Fold, SettingsForm, form_of
from napari_mfish._gui.widgets.parts import Text, ask_folder, ask_save, button, row
from napari_mfish._gui.widgets.plots import Plot

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation
    from napari_mfish._design.search.search import Step

_REDRAW_MS = 200  # between redraws of the live plots
_LIVE_HEIGHTS = {"search": 130, "chi": 110}  # screen pixels, at least, by the name of the chart


class _SearchPage(Page):
    found = Signal(object)  # the new Design

    def __init__(self, inputs: InputsPage, about: str, action: str, start: str, *controls: QWidget) -> None:
        """`start` is the heading of the figures before the search."""
        super().__init__()
        self._inputs = inputs
        self._stop = Event()
        self._history: list[Step] = []  # which the worker appends to
        self._method = ""  # of the search that is running, if one is
        self.options = SearchOptions()
        self.optimisation: Optimisation | None = None
        self.form = SettingsForm(self.options)
        self.form.edited.connect(lambda options: setattr(self, "options", options))
        self.settings = Fold("Settings", Text(about), *controls, self.form)
        self.settings.toggle.setChecked(True)
        self.figures = Figures(start, "After")
        self.live = {name: Plot(height) for name, height in _LIVE_HEIGHTS.items()}
        self.run_button = button(action, "Search for the assignment with the fewest errors.", self.run, primary=True)
        self.stop_button = button("Stop and keep the best", "End the search now.", self.stop, primary=True)
        self.save_button = button("Save codebook…", "In the form that MERlin and the workbench read.", self._ask_file)
        self.report_button = button("Save plots…", "Write the tables and plots to a folder.", self._ask_folder)
        footer = row(self.save_button, self.report_button, None, self.run_button, self.stop_button)
        self.arrange(self.settings, *self.live.values(), self.figures, self.gallery, footer=footer)
        self._redraw = QTimer(self)
        self._redraw.setInterval(_REDRAW_MS)
        self._redraw.timeout.connect(self._draw_live)
        self.task.busy_changed.connect(self._refresh)
        self.task.failed.connect(lambda _: self.settings.toggle.setChecked(True))
        self._refresh()

    def run(self) -> None:
        self._stop = Event()
        self._history = []
        load = self._loader()
        options = self.options
        pins = self._pins()
        stop = self._stop
        watch = self._history.append

        def work(progress: Progress) -> "Optimisation":
            progress(0.0, "Loading the search")
            from napari_mfish._design.optimisation import optimise  # here, since numba is slow to import

            return optimise(load(progress), options, pins=pins, stop=stop, watch=watch, progress=progress)

        self._method = options.method
        self.settings.toggle.setChecked(False)
        self._draw_live()
        self.compute(work, self._present)

    def stop(self) -> None:
        if self._history:
            self._stop.set()
        else:
            self.task.cancel()
            self.settings.toggle.setChecked(True)

    def save(self, path: Path) -> None:
        optimisation = self.optimisation
        assert optimisation is not None
        if not path.suffix:
            path = path.with_suffix(".csv")
        self.write(lambda _: optimisation.save(path), path)

    def save_report(self, folder: Path) -> None:
        assert self.optimisation is not None
        self.write_report(self.optimisation, folder)

    def _loader(self) -> Loader:
        return self._inputs.loader()

    def _pins(self) -> list[str]:
        return []

    def _about(self, optimisation: "Optimisation") -> str:
        return f"{optimisation.account()} {optimisation.after.basis()}"

    def _present(self, optimisation: "Optimisation") -> None:
        self.optimisation = optimisation
        self.figures.present(self._about(optimisation), optimisation.before, optimisation.after)
        self.gallery.present(change_charts(optimisation) | search_charts(optimisation.history, self._method))
        self.bar.message.say("\n".join(optimisation.after.design.codebook.notes))
        self.found.emit(optimisation.after.design)

    def _draw_live(self) -> None:
        for name, chart in search_charts(list(self._history), self._method).items():
            self.live[name].draw(chart)

    def _refresh(self) -> None:
        busy = self.task.busy
        if not busy:
            self._method = ""
        searching = bool(self._method)
        has_result = self.optimisation is not None
        if searching:
            self._redraw.start()
        else:
            self._redraw.stop()
        for widget in (*self.live.values(), self.stop_button):
            widget.setVisible(searching)
        for widget in (self.run_button, self.save_button, self.report_button, self.bar.cancel_button):
            widget.setVisible(not searching)
        for widget in (self.figures, self.gallery):
            widget.setVisible(has_result and not searching)
        for widget in (self.save_button, self.report_button):
            widget.setEnabled(has_result and not busy)
        self.run_button.setEnabled(not busy)
        self.stale.setVisible(bool(self.stale.text()) and not searching)

    def _ask_file(self) -> None:
        if path := ask_save(self, "Save the codebook", "codebook_optimized.csv", "Codebook (*.csv)"):
            self.save(path)

    def _ask_folder(self) -> None:
        if folder := ask_folder(self, "Folder for the tables and plots"):
            self.save_report(folder)


class OptimisePage(_SearchPage):
    def __init__(self, inputs: InputsPage) -> None:
        pins = text_field("Pinned genes", "Genes that keep their words, with commas between.", placeholder="none")
        form = form_of(pins)
        about = "Swap words between the genes of the codebook under Inputs, so that fewer calls are wrong."
        super().__init__(inputs, about, "Optimise", "Before", form.native)
        self.pins = pins
        self._pin_form = form

    def _pins(self) -> list[str]:
        return [self.pins.value]


class BuildPage(_SearchPage):
    def __init__(self, inputs: InputsPage) -> None:
        genes = file_field("Genes", "A table of genes and their abundances. The rates are those under Inputs.")
        readouts = text_field("Readouts", "A name for each bit, with commas between.", placeholder="bit01, bit02, …")
        form = form_of(genes, readouts)
        code_form = SettingsForm(CodeOptions())
        about = "Make a new codebook for a list of genes, with the spare words as blanks, and optimise it."
        super().__init__(inputs, about, "Build", "Random", form.native, code_form)
        self.genes = genes
        self.readouts = readouts
        self._gene_form = form
        self.code_form = code_form
        self.code = CodeOptions()
        code_form.edited.connect(lambda code: setattr(self, "code", code))

    def _loader(self) -> Loader:
        genes = typed(self.genes)
        readouts = names_in(self.readouts.value)
        code = self.code
        seed = self.options.seed
        false_alarm = typed(self._inputs.false_alarm)
        fallout = typed(self._inputs.fallout)
        fit = self._inputs.fit

        def load(progress: Progress) -> Design:
            from napari_mfish._design.building import draft_design  # here, since scipy is slow to import

            if genes is None:
                raise InputError("Choose a table of genes and their abundances to build a codebook for.")
            return draft_design(genes, code, false_alarm, fallout, fit, readouts=readouts, seed=seed, progress=progress)

        return load

    def _about(self, optimisation: "Optimisation") -> str:
        from napari_mfish._design.building import describe_code

        return f"{describe_code(optimisation.after.design.codebook)} {optimisation.after.basis()}"
