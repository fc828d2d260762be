"""All that a session shows on the canvas. It outlives the dock, as the layers do."""

from typing import Any

from qtpy.QtCore import QObject

from napari_mfish._gui.canvas.arrows import Arrows
from napari_mfish._gui.canvas.backdrop import Backdrop
from napari_mfish._gui.canvas.layers import OwnPoints, Rank
from napari_mfish._gui.canvas.outline import Outline
from napari_mfish._gui.canvas.overlay import Overlay
from napari_mfish._gui.canvas.residual import Residual
from napari_mfish._gui.canvas.viewport import Viewport
from napari_mfish._gui.session import Session

_RINGS: dict[str, Any] = {"face_color": "transparent", "blending": "translucent_no_depth", "opacity": 1.0}
# A border's width is a share of its point's size, and the limits of that size are in screen pixels.
_PEAKS: dict[str, Any] = {"border_width": 0.14, "canvas_size_limits": (4, 30), **_RINGS}
_MARKER: dict[str, Any] = {
    "border_width": 0.07,
    "canvas_size_limits": (0, 200),
    "border_color": "white",
    "symbol": "square",
    **_RINGS,
}


class Display(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self.viewport = Viewport(session.viewer, self)
        self.backdrop = Backdrop(session, self.viewport)
        self.arrows = Arrows(session, self.backdrop)
        self.residual = Residual(session)
        self.overlay = Overlay(session, self.viewport)
        self.outline = Outline(session, self.viewport)
        self.peaks = OwnPoints(session.viewer, "Peaks", rank=Rank.ARROWS_AND_PEAKS, selected=False, **_PEAKS)
        self.marker = OwnPoints(session.viewer, "Inspected spot", rank=Rank.MARKER, selected=False, **_MARKER)


def display_for(session: Session) -> Display:
    return session.findChild(Display) or Display(session)
