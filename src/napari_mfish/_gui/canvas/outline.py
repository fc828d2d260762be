"""The layer that outlines the place or the field that a finding is about."""

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.findings import Place
from napari_mfish._gui.canvas.layers import OwnVectors, Rank
from napari_mfish._gui.canvas.viewport import Viewport
from napari_mfish._gui.session import Session
from napari_mfish._gui.source import Placement
from napari_mfish._gui.widgets.theme import DARK

_SIDES = 64  # of a circle, which then looks round
_LEAST_RADIUS = 4.0  # pixels, which clear a single spot
_LEAST_SURROUNDINGS = 20.0  # pixels in view around a circle, to compare it with
_SURROUNDINGS = 0.5  # likewise, in radii
_LINE_WIDTH = 2.5  # screen pixels, at the zoom that is set here


class Outline:
    def __init__(self, session: Session, viewport: Viewport) -> None:
        self._viewport = viewport
        self.own = OwnVectors(
            session.viewer, "Finding", rank=Rank.MARKER, selected=False, edge_color=DARK["warm"],
            vector_style="line", blending="translucent_no_depth", opacity=1.0,
        )  # fmt: skip

    def around_place(self, place: Place, shape: tuple[int, ...], placement: Placement) -> None:
        """Zoom to it, or to the field if that is smaller, and draw it in every plane. `shape` is (z, y, x)."""
        radius = max(place.radius, _LEAST_RADIUS)
        angles = np.linspace(0, 2 * np.pi, _SIDES + 1)
        corners = (place.y, place.x) + radius * np.column_stack([np.sin(angles), np.cos(angles)])
        reach = radius + max(_SURROUNDINGS * radius, _LEAST_SURROUNDINGS)
        view = np.add.outer([-reach, reach], (place.y, place.x))
        if 2 * reach > max(shape[1:]) > 0:
            view = np.array([(0, 0), shape[1:]])
        self._show(corners, view, placement, max(shape[0], 1))

    def around_field(self, shape: tuple[int, ...], placement: Placement) -> None:
        """Likewise."""
        planes, height, width = shape
        corners = np.array([(0, 0), (0, width), (height, width), (height, 0), (0, 0)]) - 0.5  # the pixels' edges
        self._show(corners, corners, placement, planes)

    def _show(self, corners: Floats, view: Floats, placement: Placement, planes: int) -> None:
        """`corners` is (corners, 2) as (y, x), and ends where it began. The points of `view` fill the canvas."""
        self._viewport.frame(placement, (0, *view.min(axis=0)), (planes - 1, *view.max(axis=0)))
        vectors = np.zeros((planes, len(corners) - 1, 2, 3))
        vectors[:, :, 0, 0] = np.arange(planes)[:, None]
        vectors[:, :, 0, 1:] = corners[:-1]
        vectors[:, :, 1, 1:] = np.diff(corners, axis=0)
        width = _LINE_WIDTH / self._viewport.view(placement).zoom
        self.own.show(vectors.reshape(-1, 2, 3), placement, edge_width=width, visible=True)
