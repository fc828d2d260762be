"""The pages that evaluate a design: gene by gene, and by the paper's analyses."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from napari_mfish._charts.chart import Chart
from napari_mfish._core.progress import Progress, part
from napari_mfish._design.charts import prediction_charts
from napari_mfish._design.inputs import Design
from napari_mfish._design.options import EvaluationOptions
from napari_mfish._design.prediction import Prediction, analyse, predict
from napari_mfish._design.study_charts import study_charts
from napari_mfish._gui.designer.page import Loader, Page
from napari_mfish._gui.designer.parts import Figures
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.forms import SettingsForm
from napari_mfish._gui.widgets.parts import BackendLine, Text, ask_folder, button, row

if TYPE_CHECKING:
    from napari_mfish._design.rates.study import Study

_PREDICTION_SHARE = 0.02  # of the progress bar, where the analyses follow


class _Report(NamedTuple):
    prediction: Prediction
    study: "Study | None"
    charts: dict[str, Chart]


class _ReportPage(Page):
    """Works on the codebook as given, or on one that the dock has made since."""

    def __init__(self, given: Callable[[], Loader], action: str, skip: tuple[str, ...]) -> None:
        super().__init__()
        self._given = given
        self._made: dict[str, Design] = {}
        self.options = EvaluationOptions()
        self.prediction: Prediction | None = None
        self.study: Study | None = None
        self.subject = Choice("Which codebook to work on.")
        self.subject.hide()
        self.backend = BackendLine()
        self.form = SettingsForm(self.options, skip=skip)
        self.form.edited.connect(self._on_edit)
        self.subject.activated.connect(self._on_change)
        self.run_button = button(action, "Read the inputs again, and compute.", self.run, primary=True)
        self.save_button = button("Save tables and plots…", "Write them all to a folder.", self._ask_folder)
        self.footer = row(self.save_button, None, self.run_button)
        self.task.busy_changed.connect(self._refresh)
        self._refresh()

    def offer(self, name: str, design: Design) -> None:
        self._made[name] = design
        self.subject.offer(["The codebook as given", *self._made], max(0, self.subject.currentIndex()))
        self.subject.show()
        if self.subject.currentText() == name:
            self.outdate()

    def run(self) -> None:
        made = self._made.get(self.subject.currentText())
        load = self._given()
        options = self.options
        report = self._report
        self.compute(lambda progress: report(made or load(progress), options, progress), self._present)

    def save(self, folder: Path) -> None:
        prediction = self.prediction
        study = self.study
        assert prediction is not None

        def work(progress: Progress) -> None:
            from napari_mfish._design.files import write_prediction  # here, since pandas is slow to import

            write_prediction(prediction, study, folder, progress)

        self.write(work, folder)

    @staticmethod
    def _report(design: Design, options: EvaluationOptions, progress: Progress) -> _Report:
        """The page's work, which runs in a thread."""
        raise NotImplementedError

    def _present(self, report: _Report) -> None:
        self.prediction = report.prediction
        self.study = report.study
        self.gallery.present(report.charts)
        self.backend.say([report.prediction.backend])

    def _on_edit(self, options: EvaluationOptions) -> None:
        self.options = options
        self._on_change()

    def _on_change(self) -> None:
        self.outdate()

    def _ask_folder(self) -> None:
        if folder := ask_folder(self, "Folder for the tables and plots"):
            self.save(folder)

    def _refresh(self) -> None:
        self.save_button.setEnabled(self.prediction is not None and not self.task.busy)


class EvaluatePage(_ReportPage):
    def __init__(self, given: Callable[[], Loader]) -> None:
        super().__init__(given, "Evaluate", skip=("assignments",))
        self.figures = Figures("")
        self.arrange(self.subject, self.form, self.figures, self.gallery, self.backend, footer=self.footer)

    @staticmethod
    def _report(design: Design, options: EvaluationOptions, progress: Progress) -> _Report:
        prediction = predict(design, options, progress)
        return _Report(prediction, None, prediction_charts(prediction))

    def _present(self, report: _Report) -> None:
        super()._present(report)
        self.figures.present(report.prediction.basis(), report.prediction)
        self.bar.message.say("\n".join(report.prediction.design.codebook.notes))

    def _on_change(self) -> None:
        if self.prediction is not None or self.task.busy:
            self.run()


class AnalysesPage(_ReportPage):
    def __init__(self, given: Callable[[], Loader]) -> None:
        super().__init__(given, "Run the analyses", skip=("decoder", "q", "samples"))
        about = Text(
            "The analyses of D'Alessio et al. on your words, abundances and rates: the decoders compared over random "
            "assignments, and over priors from uneven to even."
        )
        self.arrange(about, self.subject, self.form, self.gallery, self.backend, footer=self.footer)

    @staticmethod
    def _report(design: Design, options: EvaluationOptions, progress: Progress) -> _Report:
        prediction = predict(design, options, part(progress, 0, _PREDICTION_SHARE))
        study = analyse(design, options, part(progress, _PREDICTION_SHARE, 1))
        return _Report(prediction, study, study_charts(design, study))
