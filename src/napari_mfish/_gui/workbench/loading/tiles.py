"""The grid's buttons: an image's thumbnail over its role, and the heading of a round or a channel."""

from typing import Any

from qtpy.QtCore import QBuffer, QEvent, QPoint, QRect, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QAbstractButton

from napari_mfish._core.arrays import Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import ImageRole
from napari_mfish._gui.widgets.parts import tooltip
from napari_mfish._gui.widgets.theme import DARK, colours_of
from napari_mfish._gui.workbench.loading.thumbnails import shrunk

LINE_HEIGHT = 14  # screen pixels for a line of text
_FONT_SIZE = 11  # screen pixels
_PADDING = 2  # screen pixels beside a text
_HEADING_GROUND = QColor(128, 128, 128, 50)  # which suits both themes
_INK = QColor("#15191f")  # on a bright ground
# The ground and the ink of a role's words. Bits and stains differ in lightness too, to need no colour vision.
_LOOKS: dict[ImageRole, tuple[QColor, QColor]] = {
    "bit": (QColor(DARK["accent"]), _INK),
    "stain": (QColor(DARK["faint"]), QColor(DARK["text"])),
    "beads": (QColor(DARK["faint"]), QColor(DARK["text"])),
    "undecided": (QColor(DARK["warm"]), _INK),
}


class _Button(QAbstractButton):
    """It paints its own text, in which Qt would take an ampersand for a shortcut."""

    def __init__(self, text: str, tip: str) -> None:
        super().__init__()
        self.setText(text.replace("&", "&&"))
        self.setToolTip(tooltip(tip))
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.has_menu = False

    def offer_menu(self) -> None:
        self.has_menu = True
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def _write(self, painter: QPainter, box: QRect, text: str, ink: QColor, *, bold: bool = False) -> None:
        font = self.font()
        font.setPixelSize(_FONT_SIZE)
        font.setBold(bold)
        painter.setFont(font)
        painter.setPen(ink)
        # Names that are alike mostly differ at their ends.
        fitting = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideLeft, box.width() - _PADDING)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, fitting)

    def _outline(self, painter: QPainter) -> None:
        if self.has_menu and self.isEnabled() and (self.underMouse() or self.hasFocus()):
            painter.setPen(QPen(QColor(colours_of(self)["text"])))
            painter.drawRect(self.rect().adjusted(0, 0, -1, -1))


class Heading(_Button):
    """A label as the files give it, over what it is taken for."""

    def __init__(self, label: str, role: str, tip: str) -> None:
        super().__init__(label, tip)
        self.label = label
        self.role = role

    def paintEvent(self, event: Any) -> None:
        ink = QColor(colours_of(self)["text"])
        role = f"{self.role} ▾" if self.has_menu else self.role
        with QPainter(self) as painter:
            if self.has_menu:
                painter.fillRect(self.rect(), _HEADING_GROUND)
            upper = QRect(0, self.height() // 2 - LINE_HEIGHT, self.width(), LINE_HEIGHT)
            self._write(painter, upper, self.label, ink, bold=True)
            self._write(painter, upper.translated(0, LINE_HEIGHT), role, ink)
            self._outline(painter)


class Tile(_Button):
    def __init__(self, role: ImageRole, caption: str, tip: str) -> None:
        super().__init__(caption, tip)
        self.role = role
        self.caption = caption
        self.picture: Ints | None = None
        self._tip = tip
        self._small = QImage()

    def show_picture(self, picture: Ints | InputError) -> None:
        if isinstance(picture, InputError):
            self.picture = None
            self.setToolTip(tooltip(f"{self._tip}\n{picture}"))
            self._small = QImage()
        else:
            self.picture = picture
            self._small = _as_image(shrunk(picture, round(self.width() * self.devicePixelRatioF())))
        self.update()

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.ToolTip and self.picture is not None:
            self.setToolTip(tooltip(self._tip) + _as_markup(self.picture))
        return bool(super().event(event))

    def paintEvent(self, event: Any) -> None:
        ground, ink = _LOOKS[self.role]
        square = self.rect().adjusted(0, 0, 0, -LINE_HEIGHT)
        strip = QRect(0, square.height(), self.width(), LINE_HEIGHT)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            if self._small.isNull():
                painter.fillRect(square, _HEADING_GROUND)
            else:
                part = QRect(QPoint(), square.size().scaled(self._small.size(), Qt.AspectRatioMode.KeepAspectRatio))
                part.moveCenter(self._small.rect().center())
                painter.drawImage(square, self._small, part)
            painter.fillRect(strip, ground)
            self._write(painter, strip, self.caption, ink)
            self._outline(painter)


def _as_image(picture: Ints) -> QImage:
    height, width = picture.shape
    return QImage(picture.tobytes(), width, height, width, QImage.Format.Format_Grayscale8).copy()


def _as_markup(picture: Ints) -> str:
    """At full size, for a tooltip."""
    buffer = QBuffer()
    _as_image(picture).save(buffer, "PNG")
    return f'<img src="data:image/png;base64,{buffer.data().toBase64().data().decode()}">'
