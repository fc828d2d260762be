"""Step 3: each bit's mixture."""

import math

import numpy as np
from qtpy.QtWidgets import QTabBar

from napari_mfish._charts import fits as fit_charts
from napari_mfish._charts.chart import Mark
from napari_mfish._charts.fits import COLUMNS, BitFit
from napari_mfish._core.results import Model
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.parts import Note, Text, column, row, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.steps.step import Step, show_warnings, tabs
from napari_mfish._io.wording import counted

_CELL_HEIGHT = 66


class FitsStep(Step):
    short, title, needs = "Fits", "Check each bit's fit; click one to enlarge it", Stage.FIT

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.fits: list[BitFit] = []
        self.selected = 0
        self._model: Model | None = None
        self._thumbnails: list[list[Mark]] = []
        self.explanation, self.rates, self.note = Text(), Text(), Note()
        self.kind: QTabBar = tabs("Histograms", "QQ plots")
        self.overview, self.histogram, self.qq_plot = Plot(), Plot(120), Plot(120)
        self.overview.heading.insertWidget(1, self.kind)
        self.rates.setToolTip(tooltip("False alarm: a dark bit is read as lit. Fallout: a lit bit is read as dark."))
        enlarged = row(self.histogram, self.qq_plot)
        enlarged.setStretch(0, 3)
        enlarged.setStretch(1, 2)
        column(self.explanation, self.overview, self.rates, enlarged, self.note, parent=self).setStretch(3, 1)
        self.kind.currentChanged.connect(self._draw)
        self.overview.clicked.connect(self._select_at)

    def refresh(self) -> None:
        model, codebook = self.session.model, self.session.codebook
        if model is None or codebook is None:
            return
        decoder = self.session.settings.decoding.decoder
        use = (
            "uses a model of its own, fitted on all bits at once"
            if decoder == "soft"
            else "thresholds each bit with them"
        )
        self.explanation.setText(
            f"Shown: two Gaussians for each bit, fitted on {counted(len(model.mixture.sample), 'kept spot')}. "
            f"The chosen decoder, {decoder}, {use}."
        )
        show_warnings(self.note, model.warnings)
        if model is not self._model or not (self.fits or self.task.busy):
            self._model, self.fits = model, []

            def work(_: object) -> tuple[list[BitFit], list[list[Mark]]]:
                fits = [fit_charts.bit_fit(model.mixture, bit, name) for bit, name in enumerate(codebook.bit_names)]
                return fits, [fit_charts.thumbnails(fits, qq) for qq in (False, True)]

            self.task.start(work, self._show)

    def _show(self, made: tuple[list[BitFit], list[list[Mark]]]) -> None:
        self.fits, self._thumbnails = made
        self.selected = int(np.argmax([fit.poor for fit in self.fits]))
        self.overview.view.setFixedHeight(_CELL_HEIGHT * math.ceil(len(self.fits) / COLUMNS))
        self._draw()

    def _select_at(self, x: float, y: float) -> None:
        cells = [fit_charts.cell(index) for index in range(len(self.fits))]
        if (clicked := (math.floor(x), math.floor(y))) in cells:
            self.selected = cells.index(clicked)
            self._draw()

    def _draw(self) -> None:
        if not self.fits:
            return
        fit, marks = self.fits[self.selected], self._thumbnails[self.kind.currentIndex()]
        self.overview.draw(fit_charts.overview(marks, len(self.fits), self.selected))
        self.histogram.draw(fit_charts.histogram(fit))
        self.qq_plot.draw(fit_charts.qq_plot(fit))
        verdict = " This bit is poor." * fit.poor
        self.rates.setText(f"{fit.name}: false alarm {fit.false_alarm:.1%}, fallout {fit.fallout:.1%}.{verdict}")
