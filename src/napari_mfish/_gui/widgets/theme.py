"""Colours that read well in napari's dark and light themes."""

from qtpy.QtGui import QPalette
from qtpy.QtWidgets import QWidget

from napari_mfish._charts.chart import LIGHT

DARK = {
    "text": "#f0f1f2", "muted": "#9aa3ad", "faint": "#4c5561", "accent": "#6fa8ff", "warm": "#ffb454",
    "good": "#5fd0a0", "bad": "#ff7b86",
}  # fmt: skip


def colours_of(widget: QWidget) -> dict[str, str]:
    """The colours, by role, for the theme that this widget's window wears."""
    window = widget.window()
    window.ensurePolished()
    return DARK if window.palette().color(QPalette.ColorRole.Window).lightness() < 128 else LIGHT
