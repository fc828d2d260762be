"""The calls on the tissue: a bounded layer of points, and labels for those in view."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.progress import Progress
from napari_mfish._gui.canvas import drawing
from napari_mfish._gui.canvas.drawing import Showing
from napari_mfish._gui.canvas.layers import OwnPoints, placeholders, remove_one_misfit
from napari_mfish._gui.canvas.viewport import View, Viewport
from napari_mfish._gui.session import Session, Stage
from napari_mfish._gui.transcripts import Transcripts
from napari_mfish._gui.widgets.tasks import Task

_DOTS: dict[str, Any] = {
    "border_width": 0,
    "border_color": "transparent",
    "canvas_size_limits": (0, 12),
    "blending": "translucent_no_depth",
    "opacity": 1.0,
}
_PLATE_SIZES = (30, 66)  # screen pixels; a plate is a third as high as it is wide
_PLATES: dict[str, Any] = {"canvas_size_limits": (0, _PLATE_SIZES[1])}


@dataclass(frozen=True, eq=False)
class _Frame:
    """All that one redraw needs."""

    transcripts: Transcripts
    drawn: Ints
    whole: bool
    dot_size: float
    points: dict[str, Any]
    label_positions: Floats
    labels: dict[str, Any]


class Overlay(QObject):
    redrawn = Signal()

    def __init__(self, session: Session, viewport: Viewport) -> None:
        super().__init__(session)  # type: ignore[arg-type]  # PyQt's stubs want a parent of the same class
        self._session, self._viewport = session, viewport
        self.task = Task(self)
        self.showing = Showing()
        self.points = OwnPoints(session.viewer, "Transcripts", rank=5, **_DOTS)
        self.labels = OwnPoints(session.viewer, "Gene labels", rank=6, selected=False, **_DOTS | _PLATES)
        self.points.takes_over = Points
        self.is_sample = False
        self._frame: _Frame | None = None
        self._transcripts: Transcripts | None = None
        self._points_due = self._aside = self._stale = False
        session.changed.connect(self._follow_session)
        session.q_changed.connect(self.redraw)
        viewport.moved.connect(self._follow_view)
        self._follow_session()

    def show(self, **changes: Any) -> None:
        """Change what is shown, by the names in Showing."""
        self.showing = replace(self.showing, **changes)
        self.redraw()

    def step_aside(self, aside: bool) -> None:
        """Make way for the peak preview, or come back."""
        if aside != self._aside:
            self._aside = aside
            self.points.set(visible=not aside)
            self.labels.set(visible=not aside)
            self._follow_view()

    def redraw(self) -> None:
        self._points_due = True
        self._request()

    def nearest(self, world: Floats, reach: float) -> Floats | None:
        """The world position of the drawn call nearest to a click, within `reach` screen pixels."""
        if self._frame is None or self._aside or self.points.layer is None:
            return None
        transcripts = self._frame.transcripts
        return self._viewport.nearest(transcripts.zyx[self._frame.drawn], transcripts.placement, world, reach)

    def _follow_session(self) -> None:
        if self._stale != self._session.is_stale(Stage.DECODE):
            self._stale = not self._stale
            self.points.set(opacity=0.35 if self._stale else 1.0)
        if self._session.transcripts is not self._transcripts:
            self._transcripts, self._frame = self._session.transcripts, None
            self.redraw()

    def _follow_view(self) -> None:
        if not self._aside and (self.points.layer is not None or self.labels.layer is not None):
            self._request()

    def _request(self) -> None:
        transcripts, q, showing = self._transcripts, self._session.q, self.showing
        if transcripts is None:
            self.task.cancel()
            for own in (self.points, self.labels):
                own.clear()
            return
        view = self._viewport.view(transcripts.placement)
        self.task.start(lambda _: _frame(transcripts, q, showing, view), self._draw_points)

    def _draw_points(self, frame: _Frame) -> None:
        """A move of the camera brings back no layer that the user has deleted; any other change does."""
        if remove_one_misfit(self._session.viewer, frame.transcripts.placement):
            self.task.later(partial(self._draw_points, frame))
            return
        due, old, self._frame = self._points_due, self._frame, frame
        is_new = self.points.layer is None
        is_same = old is None or (np.array_equal(old.drawn, frame.drawn) and old.dot_size == frame.dot_size)
        if due or not (is_new or is_same):
            self.points.show(frame.transcripts.zyx[frame.drawn], frame.transcripts.placement, **frame.points)
            if self.is_sample == frame.whole:
                self.is_sample = not frame.whole
                self.points.set(name="Transcripts (subset)" if self.is_sample else "Transcripts")
        if is_new and due:  # adding a layer is slow, so the next one waits for another turn of the event loop
            self.task.later(partial(self._draw_labels, frame))
        else:
            self._draw_labels(frame)

    def _draw_labels(self, frame: _Frame) -> None:
        if self._points_due or self.labels.layer is not None:
            self.labels.show(frame.label_positions, frame.transcripts.placement, **frame.labels)
        for layer in placeholders(self._session.viewer):
            if isinstance(layer, Points) and self._session.result is not None:
                self._session.viewer.layers.remove(layer)
        self._points_due = False
        self.redrawn.emit()


def _frame(transcripts: Transcripts, q: float, showing: Showing, view: View) -> _Frame:
    drawn, whole = drawing.choose(transcripts, q, showing, view)
    labelled = drawing.choose_labels(transcripts, drawn if showing.labels else drawn[:0], q, view)
    drawn = drawn[::-1]  # the labelled calls are among the first, and napari draws the last on top
    word, positions = transcripts.word[labelled], transcripts.zyx[labelled].astype(float)
    positions[:, 1:] -= np.linalg.solve(view.to_screen, [drawing.LABEL_HEIGHT - 3, 0])
    # Each label's point is the dark plate under its text. The names go in as values, never as a format.
    text = {
        "string": {"array": [transcripts.codebook.names[index] for index in word]},
        "color": {"array": 0.35 + 0.65 * drawing.word_colours(transcripts.codebook)[word]},
        "size": 8,
        "blending": "translucent_no_depth",
    }
    sizes = drawing.label_widths(transcripts, labelled).clip(*_PLATE_SIZES) / view.zoom
    labels = {"text": text, "size": sizes, "symbol": "hbar", "face_color": "#000000c8"}
    dot = drawing.dot_size(view)
    return _Frame(
        transcripts, drawn, whole, dot, drawing.point_properties(transcripts, drawn, q, dot), positions, labels
    )


def all_calls_layer(transcripts: Transcripts, q: float, progress: Progress) -> Any:
    """Every accepted call, blanks included. It starts hidden, since napari is slow to draw many points."""
    progress(0.3, "Making the layer")
    chosen, placement = np.flatnonzero(transcripts.posterior >= q), transcripts.placement
    look = _DOTS | {"canvas_size_limits": (6, 15)} | placement.layer_options()
    return Points(
        transcripts.zyx[chosen, int(placement.flat) :],
        name=f"Calls at q {q:g}",
        visible=False,
        **look | (drawing.point_properties(transcripts, chosen, q) if len(chosen) else {}),
    )
