"""Forms built by magicgui from the settings dataclasses, so that a new setting appears by itself."""

import re
from collections.abc import Collection
from dataclasses import Field, fields, replace
from functools import partial
from typing import Any, Literal, get_args, get_origin

from magicgui import widgets as magic
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import QAbstractSpinBox, QLabel, QPushButton, QWidget

from napari_mfish._core.errors import InputError
from napari_mfish._gui.widgets.parts import Note, column, tooltip

_LIMITS = ("min", "max", "step")
_FORM_LABEL = "form-label"
# The fewest decimals of a number's box, so that a loaded setting shows as it is.
_DECIMALS_WITH_STEP = 2
_DECIMALS_WITHOUT_STEP = 4


class Fold(QWidget):
    """A section that starts folded away."""

    def __init__(self, title: str, *parts: QWidget) -> None:
        super().__init__()
        self._title = title
        self._content = QWidget()
        self.toggle = QPushButton()
        self.toggle.setCheckable(True)
        self.toggle.setStyleSheet("QPushButton { background: none; border: none; text-align: left; padding: 2px; }")
        self.toggle.setCursor(Qt.CursorShape.PointingHandCursor)
        self.toggle.toggled.connect(self._unfold)
        column(*parts, parent=self._content)
        column(self.toggle, self._content, parent=self)
        self._unfold(False)

    def _unfold(self, unfolded: bool) -> None:
        self.toggle.setText(f"{'▾' if unfolded else '▸'} {self._title}")
        self._content.setVisible(unfolded)


class _WheelGuard(QObject):
    """Scrolling a page must not change the setting that passes under the mouse."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


class _LineUp(QObject):
    """Waits until the labels wear napari's font, which is wider than magicgui reckons."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Show:
            labels = watched.findChildren(QLabel, _FORM_LABEL)
            widths = [max(label.sizeHint().width(), label.minimumWidth()) for label in labels]
            for label in labels:
                label.setMinimumWidth(max(widths))
        return False


def line_up(widget: Any) -> None:
    """Give the labels of all the forms in a widget one width."""
    widget.installEventFilter(_LineUp(widget))


def steady(widget: Any) -> None:
    """Make a control change only when it is meant to: not on a passing wheel, nor on half a typed number."""
    widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    widget.installEventFilter(_WheelGuard(widget))
    if isinstance(widget, QAbstractSpinBox):
        widget.setKeyboardTracking(False)


def form_of(*controls: Any) -> Any:
    """A magicgui container of labelled controls, without margins."""
    container = magic.Container(widgets=controls)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    names = {control.label for control in controls}
    for label in container.native.findChildren(QLabel):
        if label.text() in names:
            label.setObjectName(_FORM_LABEL)
    line_up(container.native)
    for control in controls:
        steady(control.native)
    return container


class SettingsForm(QWidget):
    """Edits a frozen dataclass. Fields marked advanced are folded away."""

    edited = Signal(object)  # the new value, after a change by the user

    def __init__(self, value: Any, *, skip: Collection[str] = (), fold: bool = True) -> None:
        super().__init__()
        self._value = value
        self._showing = False  # the controls are being set by `show_value`, not by the user
        specs = [spec for spec in fields(value) if spec.name not in skip]
        self.controls = {spec.name: self._control(spec) for spec in specs}
        folded = [spec.name for spec in specs if fold and spec.metadata.get("advanced")]
        self._plain = form_of(*(control for name, control in self.controls.items() if name not in folded))
        self._folded = form_of(*(self.controls[name] for name in folded))
        self.advanced = Fold("Advanced", self._folded.native)
        self.note = Note()
        column(self._plain.native, self.advanced, self.note, parent=self)
        line_up(self)
        self.advanced.setHidden(not folded)
        self._plain.native.setHidden(len(folded) == len(specs))
        self.show_value(value)

    def show_value(self, value: Any) -> None:
        self._value = value
        self._showing = True
        try:
            for name, control in self.controls.items():
                shown = getattr(value, name)
                control.value = ", ".join(map(str, shown)) if isinstance(shown, tuple) else shown
        finally:
            self._showing = False

    def _control(self, spec: Field[Any]) -> Any:
        about = spec.metadata
        value = getattr(self._value, spec.name)
        options = {"label": about.get("label", spec.name.replace("_", " ").capitalize()), "name": spec.name}
        control: Any
        if isinstance(value, str | tuple) and get_origin(spec.type) is not Literal:
            control = magic.LineEdit(**options)
            control.native.setPlaceholderText(about.get("placeholder", "automatic"))
            control.native.editingFinished.connect(partial(self._edit, spec.name))
        else:
            options |= {key: about[key] for key in _LIMITS if key in about}
            if get_origin(spec.type) is Literal:
                control = magic.ComboBox(choices=get_args(spec.type), **options)
            else:
                control = magic.create_widget(value, spec.type, options=options)
            control.changed.connect(lambda _: self._edit(spec.name))
        if isinstance(value, float):
            decimals = _DECIMALS_WITH_STEP if "step" in about else _DECIMALS_WITHOUT_STEP
            control.native.setDecimals(max(control.native.decimals(), decimals))
        control.tooltip = tooltip(about.get("tooltip", ""))
        return control

    def _edit(self, name: str) -> None:
        if self._showing:
            return
        control = self.controls[name]
        old = getattr(self._value, name)
        try:
            new = _whole_numbers(control.value, control.label) if isinstance(old, tuple) else control.value
            value = replace(self._value, **{name: new})
        except InputError as error:
            self.note.say(str(error), "bad")
            return
        self.note.clear()
        if new != old:
            self._value = value
            self.edited.emit(value)


def _whole_numbers(text: str, label: str) -> tuple[int, ...]:
    try:
        return tuple(int(word) for word in re.split(r"[\s,;+]+", text) if word)
    except ValueError:
        raise InputError(f"{label} takes whole numbers with commas between them, not {text!r}.") from None
