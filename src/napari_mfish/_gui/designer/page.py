"""What the designer's pages have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from qtpy.QtWidgets import QLayout, QWidget

from napari_mfish._core.progress import Progress
from napari_mfish._design.inputs import Design
from napari_mfish._gui.designer.parts import Gallery
from napari_mfish._gui.widgets.forms import line_up
from napari_mfish._gui.widgets.parts import FILL, Note, column, scrolling
from napari_mfish._gui.widgets.plots import Plot
from napari_mfish._gui.widgets.tasks import Task, TaskBar

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation

Loader = Callable[[Progress], Design]  # runs in the worker, and holds nothing of Qt's
Outcome = TypeVar("Outcome")

_STALE = "Out of date: the inputs have changed since this was computed."
_PLOT_HEIGHT = 150  # screen pixels, at least


class Page(QWidget):
    """Controls and results that scroll, with a gallery of plots, above a footer that is always in sight."""

    def __init__(self) -> None:
        super().__init__()
        self.task = Task(self)
        self.bar = TaskBar(self.task)
        self.gallery = Gallery(_PLOT_HEIGHT)
        self.stale = Note()
        self._changes = 0  # of the inputs, counted so as to notice one during the work

    def arrange(self, *parts: QWidget | QLayout, footer: QLayout) -> None:
        layout = column(*parts, None)
        for part in parts:
            if isinstance(part, Gallery | Plot):
                layout.setStretchFactor(part, FILL)
        self.scroller = scrolling(layout)
        line_up(self)
        column(self.scroller, self.stale, self.bar, footer, parent=self).setStretchFactor(self.scroller, 1)

    def outdate(self) -> None:
        self._changes += 1
        if self.gallery.charts:
            self.stale.say(_STALE, "warm")

    def compute(self, work: Callable[[Progress], Outcome], present: Callable[[Outcome], None]) -> None:
        changes = self._changes

        def done(outcome: Outcome) -> None:
            present(outcome)
            self.stale.say("" if changes == self._changes else _STALE, "warm")

        self.task.start(work, done)

    def write(self, work: Callable[[Progress], object], path: Path) -> None:
        self.task.start(work, lambda _: self.bar.message.say(f"Saved {path}.", "good"))

    def write_report(self, optimisation: "Optimisation", folder: Path) -> None:
        def work(progress: Progress) -> None:
            from napari_mfish._design.files import write_optimisation  # here, since pandas is slow to import

            write_optimisation(optimisation, folder, progress)

        self.write(work, folder)
