"""The part of step 1 that says which image holds each bit, and lets two bits swap theirs."""

from dataclasses import replace

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.results import AlignedField
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Text, column, row, tooltip
from napari_mfish._gui.widgets.tables import LEAST_TABLE_HEIGHT, plain_table
from napari_mfish._gui.workbench.findings import shift_text

_COLUMNS = ("Bit", "Round", "Image", "Shift y, x (px)")
_ROUND_COLUMN = 1
_IMAGE_COLUMN = 2


class BitsPanel(QWidget):
    picked = Signal()  # a bit, by the user

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._own_order: object = None  # the source, the settings and the reader's own order before the first swap
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        plain_table(self.table).setSectionResizeMode(_IMAGE_COLUMN, QHeaderView.ResizeMode.Stretch)
        self.table.setMinimumHeight(LEAST_TABLE_HEIGHT)
        self.table.itemSelectionChanged.connect(self._pick)

        self._label = Text()
        self._label.setWordWrap(False)
        self.image_of_bit = Choice("If the order is wrong, choose this bit's image. The two bits swap images.")
        self.image_of_bit.activated.connect(self._swap_images)
        reorder = row(self._label, self.image_of_bit)
        reorder.setStretch(1, 2)
        column(self.table, reorder, parent=self)

    @property
    def selected(self) -> int:
        return max(0, int(self.table.currentRow()))

    def select(self, bit: int) -> None:
        """Without a signal."""
        with QSignalBlocker(self.table):
            self.table.selectRow(bit)
        self._follow_selection()

    def refresh(self) -> None:
        experiment = self._session.experiment
        aligned = self._session.aligned
        if experiment is None:
            return
        bits = aligned.field.bits if aligned else experiment.bits
        self.table.setRowCount(len(bits))
        for index, bit in enumerate(bits):
            colour = f", colour {bit.colour}" if bit.colour else ""
            texts = (bit.name, str(bit.round), bit.source, _describe_shift(aligned, index))
            for place, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setToolTip(tooltip(f"{bit.name}: {bit.source}{colour}"))
                if place == _ROUND_COLUMN:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(index, place, item)
        self.image_of_bit.offer([bit.source or f"image {index}" for index, bit in enumerate(bits)], self.selected)
        self._follow_selection()

    def _pick(self) -> None:
        if self.table.selectedItems():
            self._follow_selection()
            self.picked.emit()

    def _follow_selection(self) -> None:
        if name := self.table.item(self.selected, 0):
            self.image_of_bit.setCurrentIndex(self.selected)
            self._label.setText(f"{name.text()} is in")

    def _swap_images(self, other: int) -> None:
        session = self._session
        assert session.experiment is not None
        settings = session.settings.input
        order = list(session.experiment.bit_order or settings.bit_order or range(self.table.rowCount()))
        if not settings.bit_order:
            self._own_order = (session.source, settings, tuple(order))
        order[self.selected], order[other] = order[other], order[self.selected]
        without = replace(settings, bit_order=())
        is_undone = self._own_order == (session.source, without, tuple(order))
        session.update(input=without if is_undone else replace(settings, bit_order=tuple(order)))


def _describe_shift(aligned: AlignedField | None, bit: int) -> str:
    if aligned is None:
        return "…"
    return shift_text(aligned, bit) if aligned.usable[bit] else "not usable"
