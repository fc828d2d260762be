"""Reading images where registration says that their pixels lie."""

from collections.abc import Sequence

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Volume
from napari_mfish._core.nodes import NODE_STEP, on_grid
from napari_mfish._imaging.pixels import Crop, read_pixels

_BORDER = 3  # pixels that the interpolation may reach beyond a source, with one to spare for rounding


def resample(
    backend: Backend,
    volumes: Sequence[Volume],
    extents: Sequence[Crop],
    sources: Floats,
    z: int,
    rows: range,
    columns: range,
    fills: Floats,
) -> Array:
    """These rows and columns of the first bit's frame, as a stack. `sources` are nodes (row, column, volume, 2).

    Only the pixels needed are read. An image's edge is repeated, and `fills` stand in for what is not a number.
    """
    ys, xs = (np.arange(span.start, span.stop + NODE_STEP, NODE_STEP) for span in (rows, columns))
    local = on_grid(sources, ys, xs)
    corners = np.floor(local.min(axis=(0, 1))).astype(int) - _BORDER
    local -= corners
    planes = np.empty((len(volumes), *np.ceil(local.max(axis=(0, 1, 2))).astype(int) + _BORDER + 1), np.float32)
    for plane, volume, extent, corner, fill in zip(planes, volumes, extents, corners, fills, strict=True):
        _read_extended(volume, z, extent, corner, fill, plane)
    nodes = np.moveaxis(local, 2, 0).astype(np.float32)
    return backend.resample(backend.upload(planes), backend.upload(nodes), len(rows), len(columns))


def in_view(sources: Floats, extents: Sequence[Crop], slack: float = 0.0) -> Bools:
    """Which of these (..., volume, 2) lie in their images, or within `slack` pixels of them."""
    limits = np.array([[(span.start, span.stop) for span in extent] for extent in extents]) - 0.5
    inside = (sources >= limits[..., 0] - slack) & (sources < limits[..., 1] + slack)
    both: Bools = inside[..., 0] & inside[..., 1]
    return both


def _read_extended(volume: Volume, z: int, extent: Crop, corner: Ints, fill: float, out: Floats) -> None:
    starts = np.maximum(corner, [span.start for span in extent])
    stops = np.minimum(corner + out.shape, [span.stop for span in extent])
    if (stops <= starts).any():
        out[:] = fill
        return
    top, left = starts - corner
    bottom, right = stops - corner
    crop = slice(starts[0], stops[0]), slice(starts[1], stops[1])
    read_pixels(volume, z, crop, fill, out=out[top:bottom, left:right])
    out[top:bottom, :left] = out[top:bottom, left, None]
    out[top:bottom, right:] = out[top:bottom, right - 1, None]
    out[:top] = out[top]
    out[bottom:] = out[bottom - 1]
