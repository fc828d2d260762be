"""What part of the world is on the canvas, and what the mouse does there, as Qt signals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._gui.source import Placement
from napari_mfish._gui.widgets.tasks import Pause

_SETTLE_MS = 80
_CLICK_SLACK = 4  # screen pixels that the mouse may slip during a click
_FAR = 1e9


@dataclass(frozen=True, eq=False)
class View:
    """The box in view, in one placement's data units."""

    low: Floats  # (z, y, x)
    high: Floats
    plane: int
    to_screen: Floats  # (2, 2): from a step in (y, x) to pixels down and across the screen
    canvas: Floats  # its height and width, in screen pixels
    from_above: bool  # False in 3D and in side views, where the box is everything

    @property
    def zoom(self) -> float:
        """Screen pixels to a data unit."""
        return float(np.sqrt(abs(np.linalg.det(self.to_screen))))

    def holds(self, zyx: Floats) -> Bools:
        inside = np.ones(len(zyx), bool)
        for axis, low, high in zip(zyx.T, self.low.tolist(), self.high.tolist(), strict=True):
            inside &= (axis >= low) & (axis <= high)
        return inside


class Viewport(QObject):
    moved = Signal()  # once the camera or a slider has come to rest
    layers_changed = Signal()
    clicked = Signal(object)  # the world's (z, y, x)

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__(parent)
        self._viewer, self._camera = viewer, viewer.scene.camera
        self._settling = Pause(self, _SETTLE_MS, self.moved)
        dims, layers = viewer.dims.events, viewer.layers.events
        for event in (self._camera.events.center, self._camera.events.zoom, viewer.canvas.events.size):
            event.connect(self._on_move)
        for event in (dims.point, dims.ndisplay, dims.order, dims.margin_left, dims.margin_right):
            event.connect(self._on_move)
        for event in (layers.inserted, layers.removed, layers.renamed):
            event.connect(self._on_layers)
        viewer.mouse_drag_callbacks.append(self._on_press)

    def view(self, placement: Placement) -> View:
        dims, zoom, canvas = self._viewer.dims, self._camera.zoom, np.array(self._viewer.canvas.size)
        to_screen = placement.matrix[1:3, 1:3] * zoom
        if tuple(dims.displayed) != (dims.ndim - 2, dims.ndim - 1):
            return View(np.full(3, -_FAR), np.full(3, _FAR), 0, to_screen, canvas, False)
        half = canvas / (2 * zoom)
        corners = np.array(self._camera.center[-2:]) + half * [[-1, -1], [-1, 1], [1, -1], [1, 1]]
        stacked = dims.ndim > 2 and not placement.flat
        box = placement.to_data(np.column_stack([np.full(4, dims.point[-3] if stacked else 0.0), corners]))
        low, high, plane = box.min(axis=0), box.max(axis=0), round(box[0, 0]) if stacked else 0
        low[0], high[0] = -_FAR, _FAR
        if stacked:
            below, above = (margin[-3] / abs(placement.scale[0]) for margin in (dims.margin_left, dims.margin_right))
            low[0], high[0] = plane - max(below, 0.5), plane + max(above, 0.5)
        return View(low, high, plane, to_screen, canvas, True)

    def nearest(self, zyx: Floats, placement: Placement, click: Floats, reach: float) -> Floats | None:
        """Where in the world the position in view nearest to a click lies, if within `reach` screen pixels."""
        view = self.view(placement)
        zyx = zyx[view.holds(zyx)]
        gaps = np.linalg.norm((zyx - placement.to_data(click))[:, 1:] @ view.to_screen.T, axis=1)
        return placement.to_world(zyx[gaps.argmin()]) if len(gaps) and gaps.min() <= reach else None

    def frame(self, placement: Placement, low: Any, high: Any) -> None:
        """Fill the canvas with a box of the data, and go to its middle plane."""
        (z0, y0, x0), (z1, y1, x1) = low, high
        corners = placement.to_world([[(z0 + z1) // 2, y, x] for y in (y0, y1) for x in (x0, x1)])
        centre, extent = corners.mean(axis=0), np.ptp(corners[:, 1:], axis=0).clip(min=20 * placement.scale[2])
        if not placement.flat and self._viewer.dims.ndim > 2:
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, centre[0])
        self._camera.center = tuple(centre)
        self._camera.zoom = 0.97 * float(min(np.array(self._viewer.canvas.size) / extent))

    def merge_planes(self, merged: bool) -> None:
        """Make the slice as thick as the whole stack, or one plane thin."""
        dims = self._viewer.dims
        if dims.ndim > 2:
            reach = (dims.range[-3].stop - dims.range[-3].start + dims.range[-3].step) * merged
            dims.margin_left = dims.margin_right = (*dims.margin_left[:-3], reach, 0, 0)

    def _on_move(self) -> None:
        self._settling.start()

    def _on_layers(self) -> None:
        self.layers_changed.emit()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        start, position, button = np.array(event.pos), tuple(event.position), event.button
        yield
        while event.type == "mouse_move":
            yield
        drawing = getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom"
        if button == 1 and not drawing and viewer.dims.ndisplay == 2 and abs(event.pos - start).max() <= _CLICK_SLACK:
            self.clicked.emit(np.array((0.0, *position)[-3:]))
