"""The part of step 1 that says how each round was registered, and chooses the arrows on the canvas."""

from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_mfish._core.planes import z_step
from napari_mfish._core.results import AlignedField, RoundRegistration
from napari_mfish._gui.canvas.arrows import Arrows
from napari_mfish._gui.canvas.displacement import Displacement, Part, first_bit
from napari_mfish._gui.session import Session
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Text, column, row, tooltip
from napari_mfish._gui.widgets.tables import LEAST_TABLE_HEIGHT, plain_table
from napari_mfish._gui.workbench.findings import shift_text

_COLUMNS = {
    "Round": "Select a round to see its arrows.",
    "Transform": "The simplest that the round called for. A similarity shifts, turns and scales; an affine also "
    "shears; a warp also bends.",
    "Shift y, x\n(px)": "How far the centre of the field moved.",
    "Rotation\n(°)": "Positive is clockwise on the screen.",
    "Warp\n(px)": "The largest displacement beyond the shift, rotation and scale.",
    "Error\n(px)": "What is left after registration: the median distance between spots that were held out of the fit "
    "and their partners in other rounds. Noise alone can give 0.3 px. A dash means that it was not measured.",
    "Focus": "How much further up the stack the tissue lies than in the reference round.",
}
_PARTS: dict[Part, str] = {
    "without shift": "Movement without the shift",
    "warp": "Warp alone",
    "whole": "Whole movement",
}
_LEFT_OUT: dict[Part, str] = {
    "without shift": ", leaving out its shift",
    "warp": ", leaving out its shift, rotation and scale",
    "whole": "",
}
_NO_ARROWS: dict[Part, str] = {
    "without shift": "only shifted, so it has no arrows. Whole movement draws the shift",
    "warp": "did not bend, so it has no arrows",
    "whole": "did not move, so it has no arrows",
}
_TRANSFORM = 1  # its column
_FOCUS = list(_COLUMNS).index("Focus")


class RoundsPanel(QWidget):
    def __init__(self, session: Session, arrows: Arrows) -> None:
        super().__init__()
        self._session = session
        self._arrows = arrows
        self._aligned: AlignedField | None = None
        self._picked: int | None = None  # the user's round, which holds for other fields and settings
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.setMinimumHeight(LEAST_TABLE_HEIGHT)
        for place, (heading, meaning) in enumerate(_COLUMNS.items()):
            item = QTableWidgetItem(heading)
            item.setToolTip(tooltip(meaning))
            item.setTextAlignment(_alignment(place))
            self.table.setHorizontalHeaderItem(place, item)
        plain_table(self.table).setSectionResizeMode(_TRANSFORM, QHeaderView.ResizeMode.Stretch)
        self.table.hideColumn(_FOCUS)
        self.part = Choice("A large shift would hide a rotation, and a rotation would hide a warp.")
        self.part.offer(list(_PARTS.values()), 0)
        self.caption = Text()
        choice = row(Text("Arrows"), self.part)
        choice.setStretch(1, 1)
        column(self.table, choice, self.caption, parent=self).setStretchFactor(self.table, 1)

        self.table.itemSelectionChanged.connect(self._pick)
        self.table.cellClicked.connect(self._pick)  # on the selected row too, which brings a deleted layer back
        self.part.activated.connect(self._draw)

    def refresh(self) -> None:
        if self._aligned is self._session.aligned:
            return
        self._aligned = self._session.aligned
        with QSignalBlocker(self.table):
            self._fill_table()
        self.part.setEnabled(bool(self._rounds))
        self._draw()

    @property
    def selected(self) -> int | None:
        """The round's number. None where the rounds were not registered."""
        return self._rounds[self.table.currentRow()].round if self._rounds else None

    def select(self, round_: int) -> None:
        for index, each in enumerate(self._rounds):
            if each.round == round_:
                self.table.selectRow(index)

    def showEvent(self, event: Any) -> None:
        self._arrows.own.set(visible=True)

    def hideEvent(self, event: Any) -> None:
        self._arrows.own.set(visible=False)

    @property
    def _rounds(self) -> tuple[RoundRegistration, ...]:
        return self._aligned.registration.rounds if self._aligned else ()

    def _fill_table(self) -> None:
        aligned = self._aligned
        self.table.setRowCount(len(self._rounds))
        if aligned is None or not self._rounds:
            return
        self.table.setColumnHidden(_FOCUS, aligned.field.planes == 1)
        if heading := self.table.horizontalHeaderItem(_FOCUS):
            heading.setText("Focus\n(µm)" if z_step(aligned.field.z_microns or ()) else "Focus\n(planes)")
        for index, each in enumerate(self._rounds):
            names = ", ".join(bit.name for bit in aligned.field.bits if bit.round == each.round)
            tip = tooltip(f"{names}\nScale {each.scale:.4f}; {each.landmarks:,} spots matched.")
            for place, text in enumerate(_row_texts(aligned, each)):
                item = QTableWidgetItem(text)
                item.setToolTip(tip)
                item.setTextAlignment(_alignment(place))
                self.table.setItem(index, place, item)
        numbers = [each.round for each in self._rounds]
        self.table.selectRow(numbers.index(self._picked if self._picked in numbers else _most_moved(aligned)))

    def _pick(self) -> None:
        if self.table.currentRow() >= 0:
            self._picked = self._rounds[self.table.currentRow()].round
            self._draw()

    def _draw(self) -> None:
        if self._aligned is None or not self._rounds:
            self.caption.clear()
            return
        round_ = self._rounds[self.table.currentRow()].round
        part = list(_PARTS)[self.part.currentIndex()]
        displacement = Displacement.of_round(self._aligned, round_, part)
        self.caption.setText(_caption(self._aligned, round_, part, displacement))
        self._arrows.show(f"Round {round_} arrows (x{displacement.magnification:g})", displacement)
        self._arrows.own.set(visible=self.isVisible())


def _alignment(place: int) -> Qt.AlignmentFlag:
    across = Qt.AlignmentFlag.AlignLeft if place == _TRANSFORM else Qt.AlignmentFlag.AlignHCenter
    return across | Qt.AlignmentFlag.AlignVCenter


def _row_texts(aligned: AlignedField, each: RoundRegistration) -> tuple[str, ...]:
    bit = first_bit(aligned, each.round)
    focus = each.focus * (z_step(aligned.field.z_microns or ()) or 1)
    return (
        str(each.round),
        each.transform if bit else "reference",
        shift_text(aligned, bit),
        f"{round(each.rotation, 2) + 0.0:+.2f}",  # adding zero drops the sign of -0.0
        f"{each.largest_warp:.1f}",
        "\N{EN DASH}" if each.remaining_error is None else f"{each.remaining_error:.2f}",
        f"{focus:+z.2f}",
    )


def _most_moved(aligned: AlignedField) -> int:
    """The round with the most to see: beyond its shift, or else by it."""

    def movement(round_: int) -> tuple[float, float]:
        beyond = Displacement.of_round(aligned, round_, "without shift")
        return beyond.longest, Displacement.of_round(aligned, round_, "whole").longest

    return max((each.round for each in aligned.registration.rounds), key=movement)


def _caption(aligned: AlignedField, round_: int, part: Part, displacement: Displacement) -> str:
    if round_ == aligned.field.bits[0].round:
        return f"Round {round_} has no arrows: the others are measured against it."
    if not len(displacement.starts):
        return f"Round {round_} {_NO_ARROWS[part]}."
    factor = displacement.magnification
    length = "at their true length" if factor == 1 else f"{factor:g} times their true length"
    return (
        f"The arrows show how round {round_} moved{_LEFT_OUT[part]}. "
        f"They are drawn {length}; the longest stands for {displacement.longest:.1f} px."
    )
