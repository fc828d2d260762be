"""The first field's images as thumbnails, rounds by channels. A click on any opens a menu of roles."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QGridLayout, QMenu, QWidget

from napari_mfish._core.arrays import Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import FoundImage, Reading
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.widgets.tasks import Task
from napari_mfish._gui.workbench.loading.arrangement import Arrangement, Line, Places
from napari_mfish._gui.workbench.loading.roles import (
    Offer,
    as_chosen,
    code_rounds,
    colour_name,
    colour_offers,
    ordinal,
    round_offers,
)
from napari_mfish._gui.workbench.loading.thumbnails import choose_crop, read_thumbnails
from napari_mfish._gui.workbench.loading.tiles import LINE_HEIGHT, Heading, Tile
from napari_mfish._imaging.pixels import Crop

MOST_TILES = 400  # 20 rounds of 20 colours; more would hold up the window, and nobody would look at them
_AT_ONCE = 20  # thumbnails that are read before any is shown
# Screen pixels.
_WIDTH = 370  # what the narrowest dock leaves beside its scroll bar
_HEIGHT = 330  # what a laptop's screen leaves; a higher grid scrolls with the page
_GAP = 2
_NARROWEST_HEADING = 62  # beside a row
_WIDEST_HEADING = 120
_HEADING_HEIGHT = 2 * LINE_HEIGHT + 2
_SMALLEST_SIDE = 42  # of a thumbnail in which spots can still be seen
_LARGEST_SIDE = 64
_MOST_ACROSS = (_WIDTH - _NARROWEST_HEADING) // (_SMALLEST_SIDE + _GAP)


class ImageGrid(QWidget):
    chosen = Signal(object)  # the InputSettings that give the role that was chosen

    def __init__(self) -> None:
        super().__init__()
        self.task = Task(self)
        self.task.failed.connect(self._show_failure)
        self.menu = QMenu(self)
        self.tiles: dict[FoundImage, Tile] = {}
        self.headings: list[Heading] = []
        self._given: Reading | None = None
        self.reading = Reading("")
        self._settings = InputSettings()
        self._arrangement = Arrangement.of(())
        self._unread: list[FoundImage] = []
        self._layout = QGridLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(_GAP)
        self._layout.setAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop)

    def present(self, reading: Reading, settings: InputSettings) -> None:
        """`settings` are those that the menus change."""
        self._settings = settings
        if reading is self._given:
            return
        # So that a change of role does not blank the grid while the thumbnails are read again.
        earlier = {image.source: tile.picture for image, tile in self.tiles.items()}
        self._clear()
        self._given = reading
        self.reading = as_chosen(reading, settings)
        self._arrangement = Arrangement.of(self.reading.images[:MOST_TILES])
        if reading.images:
            self._build()
        for image, tile in self.tiles.items():
            if (picture := earlier.get(image.source)) is not None:
                tile.show_picture(picture)
        self._unread = list(self.tiles)
        self._start_reading()

    def showEvent(self, event: Any) -> None:
        self._start_reading()

    def _clear(self) -> None:
        self.task.cancel()
        self.menu.close()
        for button in (*self.tiles.values(), *self.headings):
            self._layout.removeWidget(button)
            button.hide()
            button.deleteLater()
        self.tiles = {}
        self.headings = []

    def _build(self) -> None:
        places = self._arrangement.places(_MOST_ACROSS)
        size = _tile_size(places)
        above = QSize(size.width(), _HEADING_HEIGHT)
        beside = QSize(min(_WIDEST_HEADING, _WIDTH - places.across * (size.width() + _GAP)), size.height())
        for line, row, column in places.headings:
            is_round = line in self._arrangement.rounds
            heading = self._round_heading(line) if is_round else self._channel_heading(line)
            heading.setFixedSize(above if column else beside)
            self.headings.append(heading)
            self._layout.addWidget(heading, row, column)
        for image, row, column in places.images:
            tile = Tile(image.role, _caption(self.reading, image), _describe(image))
            tile.setFixedSize(size)
            self._connect(tile, partial(self._fill_image_menu, image))
            self.tiles[image] = tile
            self._layout.addWidget(tile, row, column)

    def _round_heading(self, line: Line) -> Heading:
        code = code_rounds(self.reading)
        role = "?" if any(image.role == "undecided" for image in line.images) else "stains"
        if line.label in code:
            role = ordinal(code.index(line.label))
        heading = Heading(line.label, role, f"Round {line.label}" if line.label else "The images of no round")
        if line.label:
            self._connect(heading, lambda: self._add(self.menu, self._round_offers(line.label)))
        return heading

    def _channel_heading(self, line: Line) -> Heading:
        heading = Heading(line.label, _channel_role(self.reading, line), f"Channel {line.label}")
        self._connect(heading, lambda: self._add(self.menu, self._colour_offers(line.images)))
        return heading

    def _connect(self, button: Heading | Tile, fill_menu: Callable[[], None]) -> None:
        if self.reading.takes_options:
            button.offer_menu()
            button.clicked.connect(lambda *_: self._open_menu(button, fill_menu))

    def _open_menu(self, button: QWidget, fill_menu: Callable[[], None]) -> None:
        self.menu.deleteLater()
        self.menu = QMenu(self)
        fill_menu()
        if self.menu.isEmpty():
            _add_title(self.menu, "This lies in no round of the code")
        self.menu.popup(button.mapToGlobal(button.rect().bottomLeft()))

    def _fill_image_menu(self, image: FoundImage) -> None:
        """Its channel's roles come first, since a dye seldom changes its meaning from round to round."""
        in_round = self._round_offers(image.round)
        alone = self._colour_offers([image])
        if not alone:
            if in_round:
                self._add(self.menu, in_round, f"All of round {image.round}")
            return
        channel = self._arrangement.channel_of(image)
        self._add(self.menu, self._colour_offers(channel.images), f"Channel {channel.label} in every round")
        self.menu.addSeparator()
        if image.role != "undecided":
            self._add(self.menu.addMenu("This image only"), alone)
        self._add(self.menu.addMenu(_literal(f"All of round {image.round}")), in_round)

    def _colour_offers(self, images: Sequence[FoundImage]) -> list[Offer]:
        return colour_offers(self._settings, self.reading, images)

    def _round_offers(self, round_: str) -> list[Offer]:
        return round_offers(self._settings, self.reading, round_)

    def _add(self, menu: Any, offers: Sequence[Offer], title: str = "") -> None:
        if title:
            _add_title(menu, title)
        for offer in offers:
            action = menu.addAction(_literal(offer.text))
            action.setCheckable(offer.is_current)
            action.setChecked(offer.is_current)
            action.triggered.connect(lambda *_, settings=offer.settings: self.chosen.emit(settings))

    def _start_reading(self) -> None:
        """Only while the grid can be seen."""
        if self._unread and self.isVisible() and not self.task.busy:
            fullest = max((line.images for line in self._arrangement.rounds), key=len)
            self.task.start(partial(choose_crop, fullest), self._read_next)

    def _read_next(self, crop: Crop) -> None:
        if images := self._unread[:_AT_ONCE]:
            self.task.start(partial(read_thumbnails, images, crop), partial(self._show_pictures, crop))

    def _show_failure(self, cause: str) -> None:
        while self._unread:
            self.tiles[self._unread.pop()].show_picture(InputError(cause))

    def _show_pictures(self, crop: Crop, pictures: Sequence[Ints | InputError]) -> None:
        for picture in pictures:
            self.tiles[self._unread.pop(0)].show_picture(picture)
        self._read_next(crop)


def _tile_size(places: Places) -> QSize:
    """With its caption. In a grid of many rows, the thumbnails are cut lower than they are wide."""
    width = min(_LARGEST_SIDE, (_WIDTH - _NARROWEST_HEADING) // places.across - _GAP)
    room = (_HEIGHT - _HEADING_HEIGHT) // len({row for _, row, _ in places.images}) - _GAP - LINE_HEIGHT
    return QSize(width, max(_SMALLEST_SIDE, min(width, room)) + LINE_HEIGHT)


def _role_word(reading: Reading, image: FoundImage) -> str:
    if image.role == "undecided":
        return "?"
    return image.role if image.colour is None else colour_name(reading, image.colour)


def _caption(reading: Reading, image: FoundImage) -> str:
    """A bit's name, unless the codebook knows it by its round and colour."""
    return image.name if image.role == "bit" and image.name and not reading.colours else _role_word(reading, image)


def _channel_role(reading: Reading, channel: Line) -> str:
    """In the rounds of the code, if it is in any."""
    code = code_rounds(reading)
    images = [image for image in channel.images if image.round in code] or channel.images
    roles = {_role_word(reading, image) for image in images}
    if len(roles) == 1:
        return roles.pop()
    return "bits" if all(image.role == "bit" for image in images) else "varies"


def _describe(image: FoundImage) -> str:
    role = {"bit": f"Bit {image.name}", "stain": f"Stain {image.name}", "beads": "Beads", "undecided": "Undecided"}
    return f"{role[image.role].strip()}\n{image.source}"


def _add_title(menu: Any, title: str) -> None:
    menu.addAction(_literal(title)).setEnabled(False)


def _literal(text: str) -> str:
    """A menu would take an ampersand for a shortcut."""
    return text.replace("&", "&&")
