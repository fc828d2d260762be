"""What the seven steps have in common."""

from typing import Any, ClassVar

from qtpy.QtWidgets import QScrollArea, QWidget

from napari_mfish._gui.canvas.display import display_for
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.tasks import Pause, Task

_LAYOUT_MS = 50  # in which the dock settles on the page's height


class Step(QWidget):
    """One page of the workbench. It is brought up to date only while it can be seen."""

    short: ClassVar[str]  # on its tab
    title: ClassVar[str]
    needs: ClassVar[Stage | None] = None  # the stage whose result it shows
    tunes: ClassVar[Stage | None] = None  # the stage whose state its tab shows

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__()
        self.session = session
        self.task = task
        self.display = display_for(session)
        self._sought: QWidget = self
        self._scrolling = Pause(self, _LAYOUT_MS, self._scroll)
        session.changed.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        raise NotImplementedError

    def refresh_if_visible(self) -> None:
        if self.isVisible():
            self.refresh()

    def scroll_to(self, part: QWidget) -> None:
        self._sought = part
        self._scrolling.start()

    def _scroll(self) -> None:
        area = self.parentWidget()
        while area is not None and not isinstance(area, QScrollArea):
            area = area.parentWidget()
        if area is not None:
            area.ensureWidgetVisible(self._sought, 0, 0)

    def showEvent(self, event: Any) -> None:
        self.refresh()
