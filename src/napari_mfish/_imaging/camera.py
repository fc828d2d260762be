"""The camera's hot, warm and dead pixels: they stay put while the tissue drifts, and are narrower than any spot."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints, Volume
from napari_mfish._core.experiment import Field
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.filters import NOISE_STRIDE, SIGMA_PER_MAD, sorted_median
from napari_mfish._imaging.pixels import Crop, Piece, corner_of, pieces, read_middle_plane, shape_of

_REACH = 2  # pixels: a pixel's eight neighbours, and the ring of sixteen beyond them
_OFFSETS = np.array(list(product(range(-_REACH, _REACH + 1), repeat=2)))
_NEIGHBOURS = _OFFSETS[np.abs(_OFFSETS).max(axis=1) == 1]
_RING = _OFFSETS[np.abs(_OFFSETS).max(axis=1) == _REACH]

_FEWEST_FRAMES = 3  # of one colour, for a pixel to be seen staying put
_CANDIDATE = 4.0  # standard deviations from its neighbours in the mean frame, from which a pixel is examined
_SIGNIFICANT = 6.0  # standard errors of its median excess; among millions of pixels, noise reaches five
_HARMLESS = 2.5  # standard deviations of one frame; a smaller excess makes no peak
_MEDIAN_ERROR = 1.25  # the standard error of a median over that of a mean
_WIDEST = 0.15  # the neighbours' excess over a faulty pixel's own; a spot with a sigma of 0.6 px has 0.18
_LEAST_STEADY = 0.25  # of its median excess, which a faulty pixel shows in all but a few frames
_FEW_FRAMES = 0.15  # their share; in those, a spot on the neighbours may hide the excess


class _Profiles(NamedTuple):
    """The light around some pixels. Each is (frame, pixel), in counts."""

    excess: Floats  # of the pixel over the median of its neighbours
    neighbours_excess: Floats  # of that median over the ring's
    noise: Floats  # the robust standard deviation within the ring


def find_faulty_pixels(field: Field, region: Crop) -> Ints:
    """(pixels, 2) as (y, x): the faulty pixels in a `region` of the `field`, from the middle plane of each bit."""
    colours = np.array([bit.colour for bit in field.bits])
    if len(colours) < _FEWEST_FRAMES or min(shape_of(region)) <= 2 * _REACH:
        return np.zeros((0, 2), np.intp)
    # Each colour is also judged alone, since it may have its own camera or exposure.
    by_colour = [colours == colour for colour in np.unique(colours)]
    groups = [group for group in by_colour if _FEWEST_FRAMES <= group.sum() < len(group)]
    groups.append(np.ones(len(colours), bool))
    # Whole numbers hide any noise below one count.
    least_noise = 1.0 if np.dtype(field.images[0].dtype).kind in "iu" else 0.0

    def search(piece: Piece) -> Ints:
        frames = [_read_with_margin(volume, piece) for volume in field.images]
        faulty = [_faulty(list(compress(frames, group)), least_noise) for group in groups]
        yx: Ints = np.concatenate(faulty) + corner_of(piece.core) - _REACH
        return yx

    return np.unique(np.concatenate(list(on_threads(search, pieces(region, _REACH)))), axis=0)


def _read_with_margin(volume: Volume, piece: Piece) -> Floats:
    """With a margin of _REACH all round, which is mirrored where the image ends."""
    missing = [
        (_REACH - (core.start - read.start), _REACH - (read.stop - core.stop))
        for core, read in zip(piece.core, piece.with_margin, strict=True)
    ]
    return np.pad(read_middle_plane(volume, piece.with_margin), missing, "reflect")


def _faulty(frames: Sequence[Floats], least_noise: float) -> Ints:
    """The candidates whose excess is significant, steady over the frames, and not shared by their neighbours."""
    yx = _candidates(frames)
    profiles = _profiles(frames, yx)
    excess = np.median(profiles.excess, axis=0)
    noise = np.maximum(np.median(profiles.noise, axis=0), least_noise)
    threshold = max(_SIGNIFICANT * _MEDIAN_ERROR / np.sqrt(len(frames)), _HARMLESS)
    is_significant = np.abs(excess) > threshold * noise
    weakest = np.quantile(profiles.excess * np.sign(excess), _FEW_FRAMES, axis=0, method="lower")
    is_steady = weakest > _LEAST_STEADY * np.abs(excess)
    is_narrow = _is_narrow(excess, np.median(profiles.neighbours_excess, axis=0))
    faulty: Ints = yx[is_significant & is_steady & is_narrow]
    return faulty


def _candidates(frames: Sequence[Floats]) -> Ints:
    """The pixels, outside the margin, that stand out from their four nearest neighbours in the mean frame."""
    mean = frames[0].copy()
    for frame in frames[1:]:  # stacking them would copy each
        mean += frame
    mean /= len(frames)
    neighbours = (mean[1:-3, 2:-2] + mean[3:-1, 2:-2] + mean[2:-2, 1:-3] + mean[2:-2, 3:-1]) / 4
    laplacian = np.abs(mean[2:-2, 2:-2] - neighbours)
    sigma = SIGMA_PER_MAD * sorted_median(laplacian[::NOISE_STRIDE, ::NOISE_STRIDE].ravel())
    outliers = np.flatnonzero(laplacian > _CANDIDATE * sigma)
    yx = np.column_stack(np.unravel_index(outliers, laplacian.shape)) + _REACH
    profiles = _profiles([mean], yx)
    # Twice the width passes here, since a spot may lie on the pixel in some frames.
    candidates: Ints = yx[_is_narrow(profiles.excess[0], profiles.neighbours_excess[0] / 2)]
    return candidates


def _profiles(frames: Sequence[Floats], yx: Ints) -> _Profiles:
    strides = np.array([frames[0].shape[1], 1])
    pixels = yx @ strides

    def values_at(indices: Ints) -> Floats:
        return np.array([frame.take(indices) for frame in frames])

    neighbours = sorted_median(values_at(pixels[:, None] + _NEIGHBOURS @ strides))
    ring = values_at(pixels[:, None] + _RING @ strides)
    ring_level = sorted_median(ring)
    noise = SIGMA_PER_MAD * sorted_median(np.abs(ring - ring_level[..., None]))
    return _Profiles(values_at(pixels) - neighbours, neighbours - ring_level, noise)


def _is_narrow(excess: Floats, neighbours_excess: Floats) -> Bools:
    return np.abs(neighbours_excess) < _WIDEST * np.abs(excess)


def repaired(field: Field, faulty: Ints) -> Field:
    """The `field` with the `faulty` pixels, (pixels, 2) as (y, x), replaced in every image as it is read."""
    if not len(faulty):
        return field
    return replace(
        field,
        images=tuple(RepairedVolume(volume, faulty) for volume in field.images),
        beads={index: RepairedVolume(volume, faulty) for index, volume in field.beads.items()},
        stains=tuple(replace(stain, volume=RepairedVolume(stain.volume, faulty)) for stain in field.stains),
    )


class RepairedVolume:
    """Gives the median of a faulty pixel's sound neighbours in its place. It is read as `volume[z, rows, columns]`.

    Parameters
    ----------
    volume
        (z, y, x), as imaged.
    faulty
        (pixels, 2) as (y, x), in every plane.
    """

    def __init__(self, volume: Volume, faulty: Ints) -> None:
        self._volume = volume
        self._faulty = faulty
        self.shape = volume.shape
        self.dtype = np.result_type(volume.dtype, np.float32)

    def __getitem__(self, key: Sequence[Any]) -> Floats:
        z, rows, columns = key
        _, height, width = self.shape
        top, bottom, _ = rows.indices(height)
        left, right, _ = columns.indices(width)
        # One pixel more is read all round, so that a pixel has the same neighbours in any window.
        low = np.maximum([top - 1, left - 1], 0)
        high = np.minimum([bottom + 1, right + 1], [height, width])
        pixels = np.array(self._volume[z, low[0] : high[0], low[1] : high[1]], self.dtype)
        is_read = ((self._faulty >= low) & (self._faulty < high)).all(axis=1)
        _repair(pixels, self._faulty[is_read] - low)
        return pixels[top - low[0] : bottom - low[0], left - low[1] : right - low[1]]


def _repair(pixels: Floats, yx: Ints) -> None:
    pixels[tuple(yx.T)] = np.nan
    neighbours = yx[:, None] + _NEIGHBOURS
    inside = ((neighbours >= 0) & (neighbours < pixels.shape)).all(axis=2)
    values = np.full(inside.shape, np.nan, pixels.dtype)
    values[inside] = pixels[tuple(neighbours[inside].T)]
    # NumPy's nanmedian would warn of a pixel that has no sound neighbour.
    values.sort(axis=1)  # what is not a number goes last
    sound = np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    pixels[tuple(yx.T)] = (values[rows, (sound - 1) // 2] + values[rows, sound // 2]) / 2
