"""How the plugin's docks take their place in napari's window."""

from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from napari_mfish._gui.widgets.tasks import Pause

MARGINS = (6, 4, 6, 4)  # screen pixels: left, top, right and bottom
# Screen pixels, which leave room for the canvas on a screen of 1366 x 768.
_LEAST_WIDTH = 400
_USUAL_SIZE = (410, 600)


class Dock(QWidget):
    """Shares one place with the plugin's other docks, as tabs, since stacked they would not fit a small screen."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(_LEAST_WIDTH)
        self._docking = Pause(self, 0, self._join_the_others)

    def on_close(self) -> None:
        """A docked widget gets no close event: it is only taken out of its dock."""
        self.deleteLater()  # left to Python's collector, Qt would call slots that are already gone

    def sizeHint(self) -> QSize:
        return QSize(*_USUAL_SIZE)

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self.on_close()
            else:
                self._docking.start()
        return bool(super().event(event))

    def _join_the_others(self) -> None:
        window = self.window()
        holder = self.parent()
        if not isinstance(window, QMainWindow) or not isinstance(holder, QDockWidget):
            return
        for other in (dock.parent() for dock in window.findChildren(Dock) if dock is not self):
            if isinstance(other, QDockWidget) and window.dockWidgetArea(other) == window.dockWidgetArea(holder):
                window.tabifyDockWidget(other, holder)
                holder.show()
                holder.raise_()
                return
