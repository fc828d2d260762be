"""The verdict and its findings, as they head a dock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QFrame, QListWidget, QListWidgetItem, QPushButton, QWidget

from napari_mfish._core.findings import Finding, Grade, announced
from napari_mfish._gui.widgets.parts import Text, breakable, button, column, row, tooltip
from napari_mfish._gui.widgets.theme import DARK
from napari_mfish._io.wording import counted

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_COLOURS: dict[Grade | None, str] = {"pass": DARK["good"], "check": DARK["warm"], "fail": DARK["bad"], None: "#b9c0c8"}
_WORDS: dict[Grade, str] = {"pass": "Note", "check": "Check", "fail": "Fail"}
# Dark text on a bright ground, which reads the same in both themes.
_HEAD_STYLE = """
QFrame {{ background: {}; border-radius: 3px; }}
QLabel, QPushButton {{ background: none; border: none; color: #15191f; padding: 0px; font-size: 11px; }}
"""
_LIST_STYLE = """
QListWidget { background: #18808080; border: none; font-size: 11px; }
QListWidget::item { padding: 0px; border-bottom: 1px solid #40808080; }
QListWidget::item:hover { background: #28808080; }
QListWidget::item:selected { background: #486fa8ff; }
"""
_HEAD_MARGINS = (6, 2, 6, 2)  # screen pixels: left, top, right and bottom
_MARK = 9  # screen pixels across a finding's coloured square
_BESIDE_TEXT = 48  # screen pixels of a row's width: its square, its margins and a scroll bar
_ROW_GAP = 6  # screen pixels
_MOST_HEIGHT = 124  # screen pixels of findings, which leave a step its room on a screen of 1366 x 768


@dataclass(frozen=True)
class Standing:
    """A verdict, or why there is none, with what has been found."""

    grade: Grade | None = None
    about: str = ""  # what the verdict is of, or else why there is none
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of_result(cls, result: "Result") -> Self:
        if result.verdict is None:
            return cls(None, "This result was saved without one. Decode again to have it checked.", result.findings)
        about = f"The saved result: {counted(len(result.fovs), 'field')} at q {result.q:g}"
        return cls(result.verdict, about, result.findings)


class VerdictPanel(QWidget):
    """Takes no room while there is nothing to say."""

    chosen = Signal(object)  # a Finding
    order_chosen = Signal(object)  # a Finding's bit order

    def __init__(self) -> None:
        super().__init__()
        self.standing = Standing()
        self.headline = Text(bold=True)
        self.about = Text()
        self.toggle = QPushButton()
        self.toggle.setCheckable(True)
        self.toggle.setCursor(Qt.CursorShape.PointingHandCursor)
        self.toggle.setToolTip(tooltip("Fold the findings away, or show them."))
        details = row(self.about, self.toggle)
        details.setStretch(0, 1)
        self._head = QFrame()
        head = column(self.headline, details, parent=self._head)
        head.setContentsMargins(*_HEAD_MARGINS)
        head.setSpacing(0)
        self.list = _FindingList()
        self.order_button = button("Use this bit order, and decode again", "", self._choose_order, primary=True)
        column(self._head, self.list, self.order_button, parent=self).setSpacing(2)
        self.hide()

        self.toggle.toggled.connect(self._fold)
        self.list.itemClicked.connect(self._choose)
        self.list.itemActivated.connect(self._choose)

    def present(self, standing: Standing) -> None:
        """It is called at every move of q, so it does little unless the findings have changed."""
        earlier = self.standing
        self.standing = standing
        self.setVisible(bool(standing.about))
        self.about.setText(standing.about)
        if standing.grade != earlier.grade or not earlier.about:
            self.headline.setText(announced(standing.grade) if standing.grade else "No verdict.")
            self._head.setStyleSheet(_HEAD_STYLE.format(_COLOURS[standing.grade]))
        if standing.findings != earlier.findings or not earlier.about:
            self.list.fill(standing.findings)
            self.toggle.setChecked(any(finding.grade != "pass" for finding in standing.findings))
            self._fold()
            self.order_button.setVisible(bool(self._order))
            self.order_button.setToolTip(tooltip(f"Reads the images in the order {order_text(self._order)}."))

    def mark(self, finding: Finding | None) -> None:
        """As the one whose evidence is on show."""
        findings = self.standing.findings
        self.list.setCurrentRow(findings.index(finding) if finding in findings else -1)

    @property
    def _order(self) -> tuple[int, ...]:
        return next((finding.bit_order for finding in self.standing.findings if finding.bit_order), ())

    def _fold(self) -> None:
        findings = self.standing.findings
        notes = sum(finding.grade == "pass" for finding in findings)
        counts = {"warning": len(findings) - notes, "note": notes}
        text = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
        self.toggle.setText(f"{'▾' if self.toggle.isChecked() else '▸'} {text}")
        self.toggle.setVisible(bool(findings))
        self.list.setVisible(bool(findings) and self.toggle.isChecked())

    def _choose(self, item: QListWidgetItem) -> None:
        self.chosen.emit(self.standing.findings[self.list.row(item)])

    def _choose_order(self) -> None:
        self.order_chosen.emit(self._order)


def order_text(order: tuple[int, ...]) -> str:
    return ", ".join(map(str, order))


class _FindingList(QListWidget):
    """As high as its findings, up to a limit beyond which it scrolls."""

    def __init__(self) -> None:
        super().__init__()
        self.setWordWrap(True)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setStyleSheet(_LIST_STYLE)

    def fill(self, findings: tuple[Finding, ...]) -> None:
        self.clear()
        for finding in findings:
            is_note = finding.grade == "pass"
            mark = QPixmap(_MARK, _MARK)
            mark.fill(QColor(_COLOURS[None if is_note else finding.grade]))
            item = QListWidgetItem(QIcon(mark), f"{_WORDS[finding.grade]} · {breakable(finding.text)}")
            if is_note:
                font = item.font()
                font.setItalic(True)
                item.setFont(font)
            item.setToolTip(tooltip(f"{finding.text}\n\nClick to see the evidence."))
            self.addItem(item)
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        """Qt's own heights are for a wider row than it paints under a style sheet, so lines would overlap."""
        self.ensurePolished()
        width = self.width() - _BESIDE_TEXT
        content = 0
        for item in filter(None, map(self.item, range(self.count()))):
            text = self.fontMetrics().boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, item.text())
            item.setSizeHint(QSize(width, text.height() + _ROW_GAP))
            content += text.height() + _ROW_GAP
        self.setFixedHeight(min(content + 2 * self.frameWidth(), _MOST_HEIGHT))
