"""Reading the parts of a field from which it is calibrated and registered."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from napari_mfish._backends.selection import run_on
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.experiment import Volume

Crop = tuple[slice, slice]
_MOST_PROJECTED = 12  # planes
_SMALLEST_EXTENT = 32  # pixels
_PIECE_SIDE = 704  # pixels
_SPOT_REACH = 3  # widths of the filter for spots
_BACKGROUND_REACH = 5


def read_pixels(volume: Volume, z: int, crop: Crop, fill: float | None = None, *, out: Floats | None = None) -> Floats:
    """A float32 copy, with `fill`, or else the median, in place of what is not a number."""
    raw = np.asarray(volume[z, crop[0], crop[1]])
    pixels = np.empty(raw.shape, np.float32) if out is None else out
    pixels[:] = raw
    if raw.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
        if fill is None:
            fill = float(np.median(pixels[finite])) if finite.any() else 0.0
        pixels[~finite] = fill
    return pixels


def project(volume: Volume, crop: Crop) -> Floats:
    """The brightest value along z."""
    planes = np.unique(np.linspace(0, volume.shape[0] - 1, _MOST_PROJECTED).round().astype(int))
    brightest = read_pixels(volume, int(planes[0]), crop)
    for z in planes[1:]:
        np.maximum(brightest, read_pixels(volume, int(z), crop), out=brightest)
    return brightest


def extent(volume: Volume) -> Crop:
    """The plane without the zeros that stitching and registration leave along its edges."""
    planes, height, width = volume.shape
    whole = slice(0, height), slice(0, width)
    edges = (
        (slice(0, 1), whole[1]),
        (slice(height - 1, height), whole[1]),
        (whole[0], slice(0, 1)),
        (whole[0], slice(width - 1, width)),
    )
    # The middle of each edge is enough, and a whole column would touch every row of the file.
    if all(read_pixels(volume, planes // 2, central(edge, _SMALLEST_EXTENT), 0.0).any() for edge in edges):
        return whole
    filled = np.nan_to_num(np.asarray(volume[planes // 2, :, :])) != 0
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if min(len(rows), len(columns)) < _SMALLEST_EXTENT:
        return whole
    inner = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
    middle = read_pixels(volume, planes // 2, central(inner, 512))
    # Where the background itself is zero, zeros are data.
    return inner if filled[inner].mean() > 0.99 and np.median(middle) > 1e-3 * middle.max() else whole


def overlap(crops: Sequence[Crop]) -> Crop:
    """What the crops share, or the first if that is next to nothing."""
    rows, columns = (
        slice(max(span.start for span in spans), min(span.stop for span in spans)) for spans in zip(*crops, strict=True)
    )
    return (
        (rows, columns) if min(rows.stop - rows.start, columns.stop - columns.start) >= _SMALLEST_EXTENT else crops[0]
    )


def central(crop: Crop, side: int) -> Crop:
    rows, columns = (
        slice(
            max((span.start + span.stop - side) // 2, span.start), min((span.start + span.stop + side) // 2, span.stop)
        )
        for span in crop
    )
    return rows, columns


def busy_crop(volume: Volume, within: Crop, side: int) -> Crop:
    """The central crop, unless one of those around it shows much more."""
    crops = [central(within, side)]
    if max(span.stop - span.start for span in within) >= 2 * side:
        tops, lefts = (
            np.unique(np.linspace(span.start, max(span.stop - side, span.start), 3).astype(int)) for span in within
        )
        crops += [
            overlap([within, (slice(top, top + side), slice(left, left + side))]) for top in tops for left in lefts
        ]

    def detail(crop: Crop) -> float:
        steps = np.abs(np.diff(read_pixels(volume, volume.shape[0] // 2, crop)[::3, ::3], axis=0))
        return float(steps.mean() - 1.18 * np.median(steps)) if steps.size else 0.0  # zero for Gaussian noise

    details = np.array([detail(crop) for crop in crops])
    details[0] += 2 * abs(details[0])
    return crops[int(details.argmax())]


def pieces(crop: Crop, margin: int) -> list[tuple[Crop, Crop]]:
    """Parts small enough to hold for every bit at once: each, and it with a margin that stays within the crop."""

    def split(span: slice) -> list[tuple[slice, slice]]:
        edges = np.linspace(span.start, span.stop, -(-(span.stop - span.start) // _PIECE_SIDE) + 1).astype(int).tolist()
        return [
            (slice(start, stop), slice(max(start - margin, span.start), min(stop + margin, span.stop)))
            for start, stop in pairwise(edges)
        ]

    return [((rows[0], columns[0]), (rows[1], columns[1])) for rows in split(crop[0]) for columns in split(crop[1])]


def contrast_reach(width: float) -> int:
    return round(_SPOT_REACH * width) + round(_BACKGROUND_REACH * width)


def spot_contrast(image: Floats) -> Floats:
    """As `band_pass`, in units of the image's own robust spread."""
    band = band_pass(image, 1.0)
    return band / spread_of(band)


def band_pass(image: Floats, width: float) -> Floats:
    """The image without its background, and without noise finer than `width`.

    Edges are mirrored as far as the two filters reach. Repeating them would move the spot width of small fields.
    """
    reach = contrast_reach(width)
    offsets = np.arange(-round(_SPOT_REACH * width), round(_SPOT_REACH * width) + 1)
    smooth = _blurred(np.pad(image, reach, "symmetric"), np.exp(-0.5 * (offsets / width) ** 2))
    background = _blurred(smooth, np.ones(2 * round(_BACKGROUND_REACH * width) + 1))
    return (smooth - background)[reach:-reach, reach:-reach]


def spread_of(band: Floats) -> float:
    spread = 1.48 * float(np.median(np.abs(band[::3, ::3])))
    return max(spread, 1e-3 * float(band.max()), 1e-30)  # an image without noise still needs a scale


def gaussian_taps(width: float) -> Floats:
    """With a peak of 1."""
    radius = max(round(2.6 * width), 1)
    return np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2).astype(np.float32)


def _blurred(image: Floats, weights: Floats) -> Floats:
    stack, taps = np.ascontiguousarray(image[:, :, None], np.float32), (weights / weights.sum()).astype(np.float32)
    blurred: Floats = run_on("cpu", lambda backend: backend.blur(stack, taps))[:, :, 0]
    return blurred


def local_maxima(image: Floats, least: float) -> tuple[Ints, Ints]:
    tallest = np.maximum(np.maximum(image[:-2], image[1:-1]), image[2:])
    tallest = np.maximum(np.maximum(tallest[:, :-2], tallest[:, 1:-1]), tallest[:, 2:])
    middle = image[1:-1, 1:-1]
    y, x = np.divmod(np.flatnonzero((middle > least) & (middle >= tallest)), middle.shape[1])
    return y + 1, x + 1


def vertex(xp: Any, before: Any, peak: Any, after: Any) -> Any:
    """How far from the middle of three samples a parabola through them peaks."""
    bend = xp.minimum(before - 2 * peak + after, -1e-30)
    return xp.clip(0.5 * (before - after) / bend, -0.5, 0.5)
