"""Step 3: each bit's mixture, and each colour's spot."""

import math
from typing import NamedTuple

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_mfish._charts import fits as fit_charts
from napari_mfish._charts.chart import Mark
from napari_mfish._charts.fits import COLUMNS, BitFit
from napari_mfish._core.results import Model
from napari_mfish._core.settings import Decoder
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.choices import tabs
from napari_mfish._gui.widgets.parts import FILL, Text, column, row, tooltip
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.steps.shapes import ShapesPanel, shapes_of
from napari_mfish._gui.workbench.steps.step import Step
from napari_mfish._io.wording import counted

_THUMBNAIL_HEIGHT = 66  # screen pixels
_PLOT_HEIGHT = 120  # screen pixels, at least
_BITS_PAGE = 0
_SHAPES_PAGE = 1
_THRESHOLDS = "thresholds each bit with them"
_USE_OF_THE_GAUSSIANS: dict[Decoder, str] = {
    "soft": "uses a model of its own, fitted on all bits at once",
    "gmm": "weighs each peak's intensities under them, with no threshold",
    "map": _THRESHOLDS,
    "mle": _THRESHOLDS,
    "moffitt": _THRESHOLDS,
}


class _Drawn(NamedTuple):
    fits: list[BitFit]
    thumbnails: list[list[Mark]]  # as histograms and as QQ plots, in the order of the tabs


class FitsStep(Step):
    short = "Fits"
    title = "Check each bit's fit; click one to enlarge it"
    needs = Stage.FIT
    tunes = Stage.FIT

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__(session, task)
        self.fits: list[BitFit] = []
        self.selected = 0
        self._asked_for: int | None = None  # the bit to enlarge once the fits are drawn
        self._model: Model | None = None
        self._thumbnails: list[list[Mark]] = []
        self.explanation = Text()
        self.rates = Text()
        self.kind = tabs("Histograms", "QQ plots")
        self.overview = Plot()
        self.histogram = Plot(_PLOT_HEIGHT)
        self.qq_plot = Plot(_PLOT_HEIGHT)
        self.overview.heading.insertWidget(1, self.kind)
        self.rates.setToolTip(tooltip("False alarm: a dark bit is read as lit. Fallout: a lit bit is read as dark."))
        enlarged = row(self.histogram, self.qq_plot)
        enlarged.setStretch(0, 3)
        enlarged.setStretch(1, 2)
        self._bits = QWidget()
        column(self.explanation, self.overview, self.rates, enlarged, parent=self._bits).setStretch(3, 1)
        self.page = tabs("Bits", "Spot shapes")
        self.shapes = ShapesPanel()
        layout = column(self.page, self._bits, self.shapes, parent=self)
        layout.setStretchFactor(self._bits, FILL)
        layout.setStretchFactor(self.shapes, FILL)
        self.page.currentChanged.connect(self._turn_page)
        self.kind.currentChanged.connect(self._draw)
        self.overview.clicked.connect(self._select_at)

    def refresh(self) -> None:
        model = self.session.model
        codebook = self.session.codebook
        if model is None or codebook is None:
            return
        decoder = self.session.settings.decoding.decoder
        self.explanation.setText(
            f"Shown: two Gaussians for each bit, fitted on {counted(len(model.mixture.sample), 'kept spot')}. "
            f"The chosen decoder, {decoder}, {_USE_OF_THE_GAUSSIANS[decoder]}."
        )
        self._turn_page()
        if model is not self._model or not (self.fits or self.task.busy):
            self._model = model
            self.fits = []

            def work(_: object) -> _Drawn:
                fits = [fit_charts.bit_fit(model.mixture, bit, name) for bit, name in enumerate(codebook.bit_names)]
                return _Drawn(fits, [fit_charts.thumbnails(fits, qq) for qq in (False, True)])

            self.task.start(work, self._show)

    def show_bit(self, bit: int | None) -> None:
        """Enlarge it, or with None leave the choice as it is."""
        self.page.setCurrentIndex(_BITS_PAGE)
        if not self.fits:
            self._asked_for = bit
        elif bit is not None:
            self.selected = bit
            self._draw()
            self.scroll_to(self.histogram)

    def show_shapes(self) -> None:
        self.page.setCurrentIndex(_SHAPES_PAGE)

    def _turn_page(self) -> None:
        shapes = shapes_of(self.session)
        shows_shapes = bool(shapes) and self.page.currentIndex() == _SHAPES_PAGE
        self.page.setVisible(bool(shapes))
        self._bits.setVisible(not shows_shapes)
        self.shapes.setVisible(shows_shapes)
        if shows_shapes:
            self.shapes.show_shapes(shapes)

    def _show(self, drawn: _Drawn) -> None:
        self.fits = drawn.fits
        self._thumbnails = drawn.thumbnails
        self.selected = int(np.argmax([fit.poor for fit in self.fits]))  # the first poor bit, or else the first
        self.overview.view.setFixedHeight(_THUMBNAIL_HEIGHT * math.ceil(len(self.fits) / COLUMNS))
        self._draw()
        if self._asked_for is not None:
            self.show_bit(self._asked_for)
            self._asked_for = None

    def _select_at(self, x: float, y: float) -> None:
        squares = [fit_charts.cell(index) for index in range(len(self.fits))]
        if (clicked := (math.floor(x), math.floor(y))) in squares:
            self.selected = squares.index(clicked)
            self._draw()

    def _draw(self) -> None:
        if not self.fits:
            return
        fit = self.fits[self.selected]
        marks = self._thumbnails[self.kind.currentIndex()]
        self.overview.draw(fit_charts.overview(marks, len(self.fits), self.selected))
        self.histogram.draw(fit_charts.histogram(fit))
        self.qq_plot.draw(fit_charts.qq_plot(fit))
        verdict = " This bit is poor." if fit.poor else ""
        self.rates.setText(f"{fit.name}: false alarm {fit.false_alarm:.1%}, fallout {fit.fallout:.1%}.{verdict}")
