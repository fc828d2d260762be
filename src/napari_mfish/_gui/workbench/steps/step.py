"""What the seven steps have in common."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QHeaderView, QTabBar, QTableView, QWidget

from napari_mfish._gui.canvas.display import display_for
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.forms import steady
from napari_mfish._gui.widgets.parts import Note, tooltip
from napari_mfish._gui.widgets.tasks import Task

ROW_HEIGHT = 20


class Step(QWidget):
    """One page of the workbench. It is brought up to date only while it can be seen."""

    short: ClassVar[str]
    title: ClassVar[str]
    needs: ClassVar[Stage | None]  # the stage whose result it shows

    def __init__(self, session: Session, task: Task) -> None:
        super().__init__()
        self.session, self.task, self.display = session, task, display_for(session)
        session.changed.connect(self.refresh_if_visible)

    def refresh(self) -> None:
        raise NotImplementedError

    def refresh_if_visible(self) -> None:
        if self.isVisible():
            self.refresh()

    def showEvent(self, event: Any) -> None:
        self.refresh()


def show_warnings(note: Note, sentences: Iterable[str]) -> None:
    note.say("\n".join(dict.fromkeys(sentences)), "warm")


def plain_table(table: QTableView) -> QHeaderView:
    """Compact rows that are selected whole, under a header that fits the dock and is returned."""
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    rows, columns = table.verticalHeader(), table.horizontalHeader()
    assert rows is not None and columns is not None
    rows.hide()
    rows.setMinimumSectionSize(ROW_HEIGHT)
    rows.setDefaultSectionSize(ROW_HEIGHT)
    columns.setHighlightSections(False)
    columns.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
    columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    return columns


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
        self.setMinimumContentsLength(6)
        self._entries: list[str] = []
        steady(self)

    def offer(self, entries: Sequence[str], current: int) -> None:
        with QSignalBlocker(self):
            if list(entries) != self._entries:
                self._entries = list(entries)
                self.clear()
                self.addItems(self._entries)
            self.setCurrentIndex(current)
