"""Reading images at sub-pixel positions."""

from collections.abc import Sequence

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Volume
from napari_mfish._imaging.pixels import Crop, read_pixels

_BORDER = 2  # pixels that the four taps can reach beyond an edge, which is repeated there


def resample(
    backend: Backend, volumes: Sequence[Volume], extents: Sequence[Crop], z: int, ys: Floats, xs: Floats, fills: Floats
) -> Array:
    """A stack with each volume's plane at its row of `ys` and `xs`, by cubic interpolation.

    Only the pixels needed are read. `fills` stand in for what is not a number.
    """
    (tops, bottoms, rows, row_taps), (lefts, rights, columns, column_taps) = (
        _taps(source, limits) for source, limits in zip((ys, xs), span_limits(extents), strict=True)
    )
    heights, widths = bottoms - tops + _BORDER, rights - lefts + _BORDER
    planes = np.empty((len(volumes), heights.max() + _BORDER, widths.max() + _BORDER), np.float32)
    for index, (plane, height, width) in enumerate(zip(planes, heights, widths, strict=True)):
        crop = slice(tops[index], bottoms[index]), slice(lefts[index], rights[index])
        read_pixels(volumes[index], z, crop, fills[index], out=plane[_BORDER:height, _BORDER:width])
        plane[:_BORDER], plane[height:] = plane[_BORDER], plane[height - 1]
        plane[:, :_BORDER], plane[:, width:] = plane[:, _BORDER, None], plane[:, width - 1, None]
    return backend.resample(*(backend.upload(array) for array in (planes, rows, row_taps, columns, column_taps)))


def span_limits(extents: Sequence[Crop]) -> Ints:
    """As (axis, volume, start or stop)."""
    return np.array([[(span.start, span.stop) for span in extent] for extent in extents]).transpose(1, 0, 2)


def _taps(source: Floats, limits: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Where to start and stop reading, each output's first pixel in what was read, and its Catmull-Rom weights."""
    source = source.clip(limits[:, :1], limits[:, 1:] - 1)
    below = np.floor(source).astype(np.int32)
    starts, stops = np.maximum(below[:, 0] - 1, limits[:, 0]), np.minimum(below[:, -1] + 3, limits[:, 1])
    t = (source - below).astype(np.float32)
    before, after, last = ((2 - t) * t - 1) * t / 2, ((4 - 3 * t) * t + 1) * t / 2, (t - 1) * t * t / 2
    taps = np.stack([before, 1 - before - after - last, after, last], axis=1)
    return starts, stops, (below - 1 - starts[:, None] + _BORDER).astype(np.int32), taps
