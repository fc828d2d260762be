"""The codebook designer's dock."""

from functools import partial

import napari
from qtpy.QtWidgets import QStackedWidget

from napari_mfish._gui.designer.evaluation_pages import AnalysesPage, EvaluatePage
from napari_mfish._gui.designer.inputs_page import InputsPage
from napari_mfish._gui.designer.page import Page
from napari_mfish._gui.designer.search_pages import BuildPage, OptimisePage
from napari_mfish._gui.session import session_for
from napari_mfish._gui.widgets.docking import Dock
from napari_mfish._gui.widgets.parts import column
from napari_mfish._gui.workbench.steps.step import tabs


class DesignerDock(Dock):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self.inputs = InputsPage(session_for(napari_viewer), self._evaluate)
        self.evaluate, self.analyses = EvaluatePage(self.inputs.loader), AnalysesPage(self.inputs.loader)
        self.optimise, self.build = OptimisePage(self.inputs), BuildPage(self.inputs)
        self.tabs, self._pages = tabs("Inputs", "Evaluate", "Analyses", "Optimise", "Build"), QStackedWidget()
        self._pages.addWidget(self.inputs)
        for page in (self.evaluate, self.analyses, self.optimise, self.build):
            self._pages.addWidget(page)
            self.inputs.changed.connect(page.outdate)
        for report in (self.evaluate, self.analyses):
            self.optimise.found.connect(partial(report.offer, "The optimised codebook"))
            self.build.found.connect(partial(report.offer, "The built codebook"))
        self.tabs.currentChanged.connect(self._pages.setCurrentIndex)
        column(self.tabs, self._pages, parent=self).setContentsMargins(6, 4, 6, 4)

    def go_to(self, page: Page) -> None:
        self.tabs.setCurrentIndex(self._pages.indexOf(page))

    def _evaluate(self) -> None:
        self.go_to(self.evaluate)
        self.evaluate.subject.setCurrentIndex(0)
        self.evaluate.run()
