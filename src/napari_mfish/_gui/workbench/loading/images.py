"""The part of step 1 that shows how the images were read, and lets the user read them otherwise."""

from functools import partial
from typing import get_args

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLayout, QPushButton, QWidget

from napari_mfish._core.reading import Alternative, PartRole, PathPart, Reading, UnclearLayout
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.layout_options import with_options, without_choices
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.widgets.choices import Choice
from napari_mfish._gui.widgets.parts import Note, Text, breakable, button, column, row
from napari_mfish._gui.workbench.loading.grid import MOST_TILES, ImageGrid
from napari_mfish._gui.workbench.loading.roles import with_part_role

_ROLE_WORDS: dict[PartRole, str] = {
    "well": "Well", "fov": "Field", "round": "Round", "colour": "Colour", "z": "Plane", "bit": "Bit",
    "ignored": "Ignored",
}  # fmt: skip
_NOTHING_READ = Reading("")
_SMALL = "font-size: 11px;"
_ROLE_WIDTH = 90  # screen pixels, for the longest of those words


class ImagesPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._shown: object = None  # the reading and the refusal that the rows were built for
        self.sentence = Text()
        self.refusal = Note()
        self.alternative_buttons: list[QPushButton] = []
        self._alternatives = QGridLayout()
        self._alternatives.setColumnStretch(0, 1)
        self.grid = ImageGrid()
        self.grid.chosen.connect(self._use)
        self.hint = Text()
        self.hint.setStyleSheet(_SMALL)
        self.part_roles: list[Choice] = []
        self._parts = QGridLayout()
        self._parts.setColumnStretch(1, 1)
        self.reset_button = button("Forget my choices", "Work the layout out from the files again.", self._reset)
        above_grid = row(self.hint, self.reset_button)
        above_grid.setStretch(0, 1)
        column(self.sentence, self.refusal, self._alternatives, above_grid, self.grid, self._parts, None, parent=self)

    @property
    def has_content(self) -> bool:
        session = self._session
        return session.reading is not None or session.unclear is not None or self._has_choices

    @property
    def _has_choices(self) -> bool:
        settings = self._session.settings.input
        return self._session.source is not None and settings != without_choices(settings)

    def refresh(self) -> None:
        session = self._session
        reading = session.reading or _NOTHING_READ
        unclear = session.unclear
        # While the images are read again, what is on show is the earlier reading, and no ground for another choice.
        self.setEnabled(not session.task.busy or session.is_current(Stage.READ))
        self.sentence.setText(breakable(reading.sentence))
        self.sentence.setVisible(bool(reading.sentence) and unclear is None)
        self.refusal.say(_without_alternatives(unclear) if unclear else "", "warm")
        self.grid.present(reading, session.settings.input)
        self.hint.setText(_hint(self.grid.reading))
        self.hint.setVisible(bool(self.hint.text()))
        self.reset_button.setVisible(self._has_choices)
        if self._shown != (reading, unclear):
            self._shown = (reading, unclear)
            self._list_alternatives(unclear.alternatives if unclear else ())
            self._list_parts(reading.parts)

    def _list_alternatives(self, alternatives: tuple[Alternative, ...]) -> None:
        _empty(self._alternatives)
        self.alternative_buttons = []
        for index, alternative in enumerate(alternatives):
            options = [f"{name} {value}" for name, value in alternative.options.items()]
            tip = "Read the images in this way."
            choose = button("Use this", tip, partial(self._choose_alternative, alternative), primary=True)
            self.alternative_buttons.append(choose)
            self._alternatives.addWidget(Text(breakable(" ".join([alternative.sentence, *options]))), index, 0)
            self._alternatives.addWidget(choose, index, 1)

    def _list_parts(self, parts: tuple[PathPart, ...]) -> None:
        _empty(self._parts)
        self.part_roles = []
        for index, part in enumerate(parts):
            roles = [role for role in get_args(PartRole) if role == part.role or role in part.patterns]
            choice = Choice("What this part of the paths counts.")
            choice.offer([_ROLE_WORDS[role] for role in roles], roles.index(part.role))
            choice.setFixedWidth(_ROLE_WIDTH)
            choice.setEnabled(len(roles) > 1)
            choice.activated.connect(partial(self._choose_part_role, part, roles))
            self.part_roles.append(choice)
            about = Text(breakable(f"{part.span} ({part.count:,}): {part.evidence}"))
            about.setStyleSheet(_SMALL)
            self._parts.addWidget(choice, index, 0, Qt.AlignmentFlag.AlignVCenter)
            self._parts.addWidget(about, index, 1)

    def _choose_alternative(self, alternative: Alternative) -> None:
        self._use(with_options(self._session.settings.input, alternative.options))

    def _choose_part_role(self, part: PathPart, roles: list[PartRole], index: int) -> None:
        self._use(with_part_role(self._session.settings.input, part, roles[index]))

    def _reset(self) -> None:
        self._use(without_choices(self._session.settings.input))

    def _use(self, settings: InputSettings) -> None:
        self._session.update(input=settings)


def _without_alternatives(unclear: UnclearLayout) -> str:
    """Its message, without the lines that give the command's options for what has a button here."""
    offered = tuple(alternative.sentence for alternative in unclear.alternatives)
    return "\n".join(line for line in str(unclear).splitlines() if not line.startswith(offered))


def _hint(reading: Reading) -> str:
    sentences = []
    if len(reading.images) > MOST_TILES:
        sentences.append(f"These are the first {MOST_TILES} of {len(reading.images):,} images.")
    if reading.images and reading.takes_options:
        has_bases = bool(reading.colours) and all(map(str.isalpha, reading.colours))
        check = "Check each channel's base. " if has_bases else ""
        sentences.append(f"{check}Click a heading to change its role.")
    return " ".join(sentences)


def _empty(layout: QLayout) -> None:
    while (item := layout.takeAt(0)) is not None:
        if (widget := item.widget()) is not None:
            widget.hide()
            widget.deleteLater()
