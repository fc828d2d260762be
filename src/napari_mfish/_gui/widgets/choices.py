"""Controls that pick one of several things."""

from collections.abc import Sequence

from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox, QTabBar

from napari_mfish._gui.widgets.forms import steady
from napari_mfish._gui.widgets.parts import tooltip

_LEAST_CHARACTERS = 6  # of a list's width; a long entry must not widen the dock


def tabs(*names: str) -> QTabBar:
    bar = QTabBar()
    bar.setDrawBase(False)
    bar.setUsesScrollButtons(False)
    for name in names:
        bar.addTab(name)
    return bar


class Choice(QComboBox):
    """A list whose entries may be long and may change. Listen to `activated`, which only the user sets off."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(_LEAST_CHARACTERS)
        self._entries: list[str] = []
        steady(self)

    def offer(self, entries: Sequence[str], current: int) -> None:
        """Set the entries and the index of the chosen one, without a signal."""
        with QSignalBlocker(self):
            if list(entries) != self._entries:
                self._entries = list(entries)
                self.clear()
                self.addItems(self._entries)
            self.setCurrentIndex(current)
