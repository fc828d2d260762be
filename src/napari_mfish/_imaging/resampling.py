"""Reading images where registration says that their pixels lie."""

from collections.abc import Sequence

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Bools, Floats, Ints, Volume
from napari_mfish._core.nodes import NODE_STEP, on_grid
from napari_mfish._imaging.pixels import Crop, corner_of, read_pixels

_BORDER = 3  # pixels that the interpolation may reach beyond a source, with one to spare for rounding


def resample(
    backend: Backend,
    volumes: Sequence[Volume],
    extents: Sequence[Crop],
    sources: Floats,
    z: int | Ints,
    rows: range,
    columns: range,
    fills: Floats,
) -> Array:
    """A part of the first bit's frame, as a stack (y, x, volume) in counts. Only the pixels needed are read.

    Parameters
    ----------
    backend
        Whose device gets the stack.
    volumes
        Each is (z, y, x).
    extents
        The part of each volume that holds data. Beyond it, its edge is repeated.
    sources
        Nodes (row, column, volume, 2): the (y, x) in each volume at which each node lies, in pixels.
    z, rows, columns
        The plane, or that of each volume, and the pixels of the first bit's frame.
    fills
        (volumes,) counts that stand in for what is not a number, and for a volume that is wholly out of view.
    """
    ys = np.arange(rows.start, rows.stop + NODE_STEP, NODE_STEP)
    xs = np.arange(columns.start, columns.stop + NODE_STEP, NODE_STEP)
    local_sources = on_grid(sources, ys, xs)
    corners = np.floor(local_sources.min(axis=(0, 1))).astype(int) - _BORDER
    local_sources -= corners
    height, width = np.ceil(local_sources.max(axis=(0, 1, 2))).astype(int) + _BORDER + 1
    planes = np.empty((len(volumes), height, width), np.float32)
    depths = np.broadcast_to(z, len(volumes)).tolist()
    for index, plane in enumerate(planes):
        _read_extended(volumes[index], depths[index], extents[index], corners[index], fills[index], plane)
    by_volume = np.moveaxis(local_sources, 2, 0).astype(np.float32)
    return backend.resample(backend.upload(planes), backend.upload(by_volume), len(rows), len(columns))


def in_view(sources: Floats, extents: Sequence[Crop], slack: float = 0.0) -> Bools:
    """(..., volume): which places lie in their images.

    Parameters
    ----------
    sources
        (..., volume, 2) as (y, x), in pixels of each volume.
    extents
        The part of each volume that holds data.
    slack
        Pixels beyond it that still count.
    """
    low = np.array([(rows.start, columns.start) for rows, columns in extents]) - 0.5 - slack
    high = np.array([(rows.stop, columns.stop) for rows, columns in extents]) - 0.5 + slack
    inside = (sources >= low) & (sources < high)
    both: Bools = inside[..., 0] & inside[..., 1]
    return both


def _read_extended(volume: Volume, z: int, extent: Crop, corner: Ints, fill: float, out: Floats) -> None:
    """Fill `out` with the pixels from `corner` on. The edge is repeated in place, where `np.pad` would copy."""
    starts = np.maximum(corner, corner_of(extent))
    stops = np.minimum(corner + out.shape, [span.stop for span in extent])
    if (stops <= starts).any() or not 0 <= z < volume.shape[0]:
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
