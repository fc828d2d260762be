"""Small parts that every dock is built from."""

import html
from collections.abc import Callable, Iterable
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QFrame,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from napari_mfish._gui.widgets.theme import DARK

PRIMARY_STYLE = """
QPushButton:enabled { background-color: #3b66d4; color: white; font-weight: bold; }
QPushButton:enabled:hover { background-color: #527be6; }
QPushButton { padding: 5px 14px; border-radius: 3px; }
"""
FILL = 1000  # a stretch factor that leaves next to nothing to the gaps beside it
_LONGEST_WORD = 40  # characters that fit a dock's width
_SPACING = 5  # screen pixels between parts


def tooltip(text: str) -> str:
    """A tooltip that wraps, and in which a user's text stays text."""
    return f"<p>{html.escape(text)}</p>".replace("\n", "<br>") if text else ""


class Text(QLabel):
    """A label that wraps and never reads its text as markup."""

    def __init__(self, text: str = "", *, bold: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long path must not widen the dock
        self.setText(text)
        if bold:
            self.setStyleSheet("font-weight: bold;")


class BackendLine(Text):
    """Says which back ends ran and why, from their descriptions, such as "cpu: as asked"."""

    def __init__(self) -> None:
        super().__init__()
        self.setStyleSheet("font-size: 11px;")
        self.say(())

    def say(self, descriptions: Iterable[str]) -> None:
        sentences = []
        for description in dict.fromkeys(descriptions):
            if description:
                name, _, reason = description.partition(": ")
                processor = "GPU" if name == "cuda" else "CPU"
                sentences.append(f"Ran on the {processor}: {reason}.")
        self.setText(" ".join(sentences))
        self.setHidden(not self.text())


class Note(Text):
    """A tinted sentence that takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self._tone = ""
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def say(self, text: str, tone: str = "accent") -> None:
        """`tone` is a role of the theme: accent, good, warm or bad."""
        if tone != self._tone:
            self._tone = tone
            tint = QColor(DARK[tone])
            self.setStyleSheet(
                f"QLabel {{ background-color: rgba({tint.red()}, {tint.green()}, {tint.blue()}, 45);"
                f" border-left: 3px solid {tint.name()}; border-radius: 2px; padding: 4px; }}"
            )
        self.setText(breakable(text))
        self.setVisible(bool(text))

    def clear(self) -> None:
        super().clear()
        self.hide()


def breakable(text: str) -> str:
    """Lets a long path wrap."""
    return " ".join(map(_in_pieces, text.split(" ")))


def _in_pieces(word: str) -> str:
    return "\u200b".join(word[start : start + _LONGEST_WORD] for start in range(0, len(word), _LONGEST_WORD))


def button(text: str, tip: str, clicked: Callable[[], object], *, primary: bool = False) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tooltip(tip))
    widget.setStyleSheet(PRIMARY_STYLE if primary else "QPushButton { padding: 5px 8px; border-radius: 3px; }")
    widget.clicked.connect(lambda *_: clicked())
    return widget


def row(*parts: QWidget | QLayout | None, parent: QWidget | None = None) -> QBoxLayout:
    """Parts side by side. None is a gap that stretches."""
    return _box(QBoxLayout.Direction.LeftToRight, parts, parent)


def column(*parts: QWidget | QLayout | None, parent: QWidget | None = None) -> QBoxLayout:
    """Parts from top to bottom. None is a gap that stretches."""
    return _box(QBoxLayout.Direction.TopToBottom, parts, parent)


def _box(
    direction: QBoxLayout.Direction, parts: tuple[QWidget | QLayout | None, ...], parent: QWidget | None
) -> QBoxLayout:
    layout = QBoxLayout(direction, parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def scrolling(layout: QLayout) -> QScrollArea:
    """A page that scrolls up and down where the window is too low for it."""
    content = QWidget()
    content.setLayout(layout)
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def ask_open(parent: QWidget, title: str, kinds: str = "") -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, "", kinds)
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def ask_save(parent: QWidget, title: str, suggestion: str, kinds: str = "") -> Path | None:
    name, _ = QFileDialog.getSaveFileName(parent, title, suggestion, kinds)
    if not name:
        return None
    path = Path(name)
    # Not every system's dialog adds the suffix, and none has asked before replacing a file that has it.
    whole = path if path.suffix else path.with_suffix(Path(suggestion).suffix)
    return path if whole.exists() else whole
