"""Colours that read well in napari's dark and light themes."""

from qtpy.QtGui import QPalette
from qtpy.QtWidgets import QWidget

from napari_mfish._charts.chart import LIGHT

DARK = {
    "text": "#f0f1f2", "muted": "#9aa3ad", "faint": "#4c5561", "accent": "#6fa8ff", "warm": "#ffb454",
    "good": "#5fd0a0", "bad": "#ff7b86",
}  # fmt: skip
_MID_GREY = 128  # lightness, of 255


def colours_of(widget: QWidget) -> dict[str, str]:
    """The colours, by role, for the theme that this widget's window wears."""
    window = widget.window()
    window.ensurePolished()
    background = window.palette().color(QPalette.ColorRole.Window)
    return DARK if background.lightness() < _MID_GREY else LIGHT
