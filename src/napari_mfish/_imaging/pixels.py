"""Reading pixels, and choosing the parts of a field from which it is calibrated and registered.

A volume is (z, y, x). A crop is its rows and its columns, as two slices with explicit ends.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints, Volume

Crop = tuple[slice, slice]

_MOST_PROJECTED = 12  # planes; bounds the time that a deep stack takes to read
_PIECE_SIDE = 704  # pixels; small enough to hold for every bit at once

# Telling padding from data.
_SMALLEST_EXTENT = 32  # pixels along a side; fewer are too few to calibrate on
_LEAST_NONZERO = 0.99  # share of the pixels inside the padding; a camera's offset keeps real ones above zero
_LEAST_BACKGROUND = 1e-3  # of the brightest pixel; a lower median means that the background was subtracted
_BACKGROUND_SIDE = 512  # pixels; enough to take that median from

# Choosing a crop with tissue in it.
_CROPS_PER_SIDE = 3  # the corners, the edges and the centre
_CENTRE_PREFERENCE = 2  # times its own detail, which the centre is given on top, since the optics are best there
_DETAIL_STRIDE = 3  # pixels; about a spot's diameter, so that a spot shows as a step
_HALF_NORMAL_MEAN = 1.18  # medians: the mean of the absolute value of Gaussian noise


class Piece(NamedTuple):
    """A part of a larger crop."""

    core: Crop  # the cores of all pieces tile the crop
    with_margin: Crop


def read_pixels(volume: Volume, z: int, crop: Crop, fill: float | None = None, *, out: Floats | None = None) -> Floats:
    """A float32 copy of a part of one plane, as (y, x) in counts.

    Parameters
    ----------
    volume, z, crop
        The image, and the plane, rows and columns to read.
    fill
        Counts that replace what is not a number. By default, the median of the other pixels.
    out
        An array of the crop's shape to read into.
    """
    raw = np.asarray(volume[z, crop[0], crop[1]])
    pixels = np.empty(raw.shape, np.float32) if out is None else out
    pixels[:] = raw
    if raw.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
        if fill is None:
            fill = float(np.median(pixels[finite])) if finite.any() else 0.0
        pixels[~finite] = fill
    return pixels


def read_middle_plane(volume: Volume, crop: Crop, fill: float | None = None) -> Floats:
    """As `read_pixels`, halfway through the planes."""
    return read_pixels(volume, volume.shape[0] // 2, crop, fill)


def max_projection(volume: Volume, crop: Crop) -> Floats:
    """(y, x): the brightest value in the `crop` of evenly spaced planes of the `volume`."""
    planes = np.unique(np.linspace(0, volume.shape[0] - 1, _MOST_PROJECTED).round().astype(int))
    brightest = read_pixels(volume, int(planes[0]), crop)
    for z in planes[1:]:
        np.maximum(brightest, read_pixels(volume, int(z), crop), out=brightest)
    return brightest


def whole_plane(volume: Volume) -> Crop:
    """All the rows and columns of the `volume`."""
    return slice(0, volume.shape[1]), slice(0, volume.shape[2])


def extent(volume: Volume) -> Crop:
    """A plane of the `volume` without the zeros that stitching and registration leave along its edges."""
    whole = whole_plane(volume)
    if not _has_zero_edge(volume):
        return whole
    nonzero = np.nan_to_num(np.asarray(volume[volume.shape[0] // 2, :, :])) != 0
    rows = np.flatnonzero(nonzero.any(axis=1))
    columns = np.flatnonzero(nonzero.any(axis=0))
    if min(len(rows), len(columns)) < _SMALLEST_EXTENT:
        return whole
    inner = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
    sample = read_middle_plane(volume, central(inner, _BACKGROUND_SIDE))
    # Where the background itself is zero, zeros are data.
    has_background = nonzero[inner].mean() > _LEAST_NONZERO and np.median(sample) > _LEAST_BACKGROUND * sample.max()
    return inner if has_background else whole


def _has_zero_edge(volume: Volume) -> bool:
    rows, columns = whole_plane(volume)
    edges = [
        (slice(0, 1), columns),
        (slice(rows.stop - 1, rows.stop), columns),
        (rows, slice(0, 1)),
        (rows, slice(columns.stop - 1, columns.stop)),
    ]
    # The middle of each edge is enough, and a whole column would touch every row of the file.
    return not all(read_middle_plane(volume, central(edge, _SMALLEST_EXTENT), fill=0.0).any() for edge in edges)


def corner_of(crop: Crop) -> Ints:
    """The (y, x) of the first pixel of the `crop`."""
    return np.array([span.start for span in crop])


def shape_of(crop: Crop) -> tuple[int, int]:
    """The height and width of the `crop`, in pixels."""
    rows, columns = crop
    return rows.stop - rows.start, columns.stop - columns.start


def within(yx: Floats | Ints, crop: Crop, margin: int = 0) -> Bools:
    """Which of the points `yx`, (points, 2), lie at least `margin` pixels inside the outermost pixels of the `crop`."""
    inside = np.ones(len(yx), bool)
    for coordinates, span in zip(yx.T, crop, strict=True):
        inside &= (coordinates >= span.start + margin) & (coordinates <= span.stop - 1 - margin)
    return inside


def overlap(crops: Sequence[Crop]) -> Crop:
    """What the `crops` share, or the first if that is next to nothing."""

    def shared_span(axis: int) -> slice:
        return slice(max(crop[axis].start for crop in crops), min(crop[axis].stop for crop in crops))

    shared = shared_span(0), shared_span(1)
    return shared if min(shape_of(shared)) >= _SMALLEST_EXTENT else crops[0]


def central(crop: Crop, side: int) -> Crop:
    """The middle of the `crop`, at most `side` pixels high and wide."""

    def middle(span: slice) -> slice:
        start = (span.start + span.stop - side) // 2
        return slice(max(start, span.start), min(start + side, span.stop))

    return middle(crop[0]), middle(crop[1])


def sample_crop(volume: Volume, region: Crop, side: int) -> Crop:
    """A square of `side` pixels in a `region` of the `volume`: the central one, unless another has much more detail."""

    def starts(span: slice) -> Ints:
        last = max(span.stop - side, span.start)
        return np.unique(np.linspace(span.start, last, _CROPS_PER_SIDE).astype(int))

    crops = [central(region, side)]
    if max(shape_of(region)) >= 2 * side:
        for top, left in product(starts(region[0]), starts(region[1])):
            square = slice(top, top + side), slice(left, left + side)
            crops.append(overlap([region, square]))
    details = np.array([_detail(read_middle_plane(volume, crop)) for crop in crops])
    details[0] += _CENTRE_PREFERENCE * abs(details[0])
    return crops[int(details.argmax())]


def _detail(image: Floats) -> float:
    """mean |step| - 1.18 median |step| over the steps between rows, which is zero for Gaussian noise."""
    steps = np.abs(np.diff(image[::_DETAIL_STRIDE, ::_DETAIL_STRIDE], axis=0))
    return float(steps.mean() - _HALF_NORMAL_MEAN * np.median(steps)) if steps.size else 0.0


def split_evenly(start: int, stop: int, longest: int) -> list[tuple[int, int]]:
    """The ends of the fewest equal parts of the pixels from `start` to `stop` that are at most `longest` each."""
    count = math.ceil((stop - start) / longest)
    return list(pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()))


def pieces(crop: Crop, margin: int) -> list[Piece]:
    """The `crop` in parts of bounded size, each with a `margin` of pixels that stays within it."""

    def cores(span: slice) -> list[slice]:
        return [slice(*ends) for ends in split_evenly(span.start, span.stop, _PIECE_SIDE)]

    def widened(core: slice, limits: slice) -> slice:
        return slice(max(core.start - margin, limits.start), min(core.stop + margin, limits.stop))

    return [
        Piece((rows, columns), (widened(rows, crop[0]), widened(columns, crop[1])))
        for rows, columns in product(cores(crop[0]), cores(crop[1]))
    ]
