"""The codebook designer's dock."""

from functools import partial

import napari
from qtpy.QtWidgets import QStackedWidget

from napari_mfish._gui.designer.evaluation_pages import AnalysesPage, EvaluatePage
from napari_mfish._gui.designer.inputs_page import InputsPage
from napari_mfish._gui.designer.page import Page
from napari_mfish._gui.designer.search_pages import BuildPage, OptimisePage
from napari_mfish._gui.designer.trial_page import TrialPage
from napari_mfish._gui.session import session_for
from napari_mfish._gui.widgets.choices import tabs
from napari_mfish._gui.widgets.docking import MARGINS, Dock
from napari_mfish._gui.widgets.parts import column


class DesignerDock(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self.inputs = InputsPage(session_for(napari_viewer), self._evaluate)
        self.evaluate = EvaluatePage(self.inputs.loader)
        self.analyses = AnalysesPage(self.inputs.loader)
        self.optimise = OptimisePage(self.inputs)
        self.trial = TrialPage(self.inputs, self.optimise)
        self.build = BuildPage(self.inputs)
        self.tabs = tabs("Inputs", "Evaluate", "Analyses", "Optimise", "Trial", "Build")
        self._pages = QStackedWidget()
        self._pages.addWidget(self.inputs)
        for page in (self.evaluate, self.analyses, self.optimise, self.trial, self.build):
            self._pages.addWidget(page)
            self.inputs.changed.connect(page.outdate)
        for report in (self.evaluate, self.analyses):
            self.optimise.found.connect(partial(report.offer, "The optimised codebook"))
            self.build.found.connect(partial(report.offer, "The built codebook"))
        self.tabs.currentChanged.connect(self._pages.setCurrentIndex)
        column(self.tabs, self._pages, parent=self).setContentsMargins(*MARGINS)

    def go_to(self, page: Page) -> None:
        self.tabs.setCurrentIndex(self._pages.indexOf(page))

    def _evaluate(self) -> None:
        self.go_to(self.evaluate)
        self.evaluate.subject.setCurrentIndex(0)
        self.evaluate.run()
