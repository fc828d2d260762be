"""What a sample of an image's pixels shows: whether it is a field of spots, and which other images share them.

SciPy is imported where it is needed, since it takes a while to load and most inputs open without it.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import mode
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.planes import Plane

_SIDE = 384  # pixels of the central square that is read: some cells, and some hundred spots
_LEAST_SIDE = 48  # a smaller image shows nothing
_NOISE_SIGMA = 1.0  # pixels of a blur that spots survive
_SPOT_RADIUS = 4  # pixels within which a spot falls off in every direction, and the edge of a nucleus does not
_CELL_SIDE = 48  # pixels of a box that evens out cells, and leaves the illumination
_CLEAR_PEAK = 4.0  # times the noise
_CLEAR_SHAPES = 10.0  # likewise
_LEAST_SPOTS = 5
_BRIGHTEST = 30  # peaks, whose median is the height of a bright spot
_DIM = 0.3  # of that height; what is dimmer may have leaked from another colour
_BACKGROUND_PERCENTILES = (2, 98)
_MARGIN = 16  # pixels; a border that an earlier registration left black is the same in every field

ALIKE = 0.5  # the correlation of the spots in neighbouring planes, and of the cells; between fields it is about 0
_MOST_SHIFT = 0.25  # of a side, between rounds; neighbouring fields lie further apart
_PEAK_RADIUS = 8  # pixels, over which a slight turn smears the peak of a correlation
_CLEAR_MATCH = 2.0  # times the best correlation at any other shift
_REFERENCES_TRIED = 8  # rounds, since some may show other molecules
_MOST_SPOTS_SPELT = 300
# One count of spots clearly beats another if it is this many times as high, and this many more.
_CLEAR_RATIO = 1.5
_CLEAR_LEAD = 12


@dataclass(frozen=True, eq=False)
class Look:
    """The middle of one plane."""

    detail: Floats  # what is of a spot's size, with a bright spot at about 1
    shapes: Floats  # what is of a cell's size
    noise: float = 0.0  # in camera counts, as the shapes are
    peaks: int = 0  # that stand clear of the noise
    contrast: float = 0.0  # a bright spot's height over the range of what lies under the spots

    @property
    def has_spots(self) -> bool:
        return self.peaks >= _LEAST_SPOTS

    @property
    def has_shapes(self) -> bool:
        return bool(self.shapes.std() > _CLEAR_SHAPES * self.noise)

    @cached_property
    def spots(self) -> Floats:
        """The bright spots alone."""
        spots: Floats = (self.detail - _DIM).clip(0, 1)
        return spots


class Match(NamedTuple):
    correlation: float
    shift: tuple[int, int] = (0, 0)  # (y, x) that moves the second image onto the first
    is_clear: bool = False


class Registered(NamedTuple):
    spots: Floats  # (images, y, x): the bright spots of each
    matched: int  # how many of the rounds have spots in common, and at least 1


def middle_of(plane: Plane) -> Floats:
    rows, columns = (slice(max(size - _SIDE, 0) // 2, min((size + _SIDE) // 2, size)) for size in plane.shape)
    pixels: Floats = np.nan_to_num(plane.read(rows, columns).astype(np.float32), posinf=0, neginf=0)
    return pixels


def look_at(plane: Plane) -> Look:
    from scipy import ndimage

    from napari_mfish._imaging.filters import SIGMA_PER_MAD

    pixels = middle_of(plane)
    if min(pixels.shape) < _LEAST_SIDE or not np.ptp(pixels):
        return Look(np.zeros_like(pixels), np.zeros_like(pixels))
    pixels = ndimage.grey_opening(pixels - np.median(pixels), 2)  # hot pixels are the same in every field
    smooth = ndimage.gaussian_filter(pixels, _NOISE_SIGMA)
    detail = _rise_over_surround(smooth)
    background = ndimage.grey_opening(smooth, 2 * _SPOT_RADIUS + 1)
    inner = background[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    shapes = inner - ndimage.uniform_filter(inner, _CELL_SIDE)
    noise = SIGMA_PER_MAD * float(np.median(np.abs(detail - np.median(detail))))
    heights = np.sort(detail[_is_peak(detail) & (detail > _CLEAR_PEAK * noise)])
    if not len(heights):
        return Look(np.zeros_like(pixels), shapes, noise)
    bright = float(np.median(heights[-_BRIGHTEST:]))
    background_range = max(float(np.ptp(np.percentile(inner, _BACKGROUND_PERCENTILES))), np.finfo(float).eps)
    return Look(detail / bright, shapes, noise, len(heights), bright / background_range)


def _rise_over_surround(image: Floats) -> Floats:
    """How far each pixel stands above its neighbours on both sides, in the direction in which it does so least."""
    height, width = image.shape
    padded = np.pad(image, _SPOT_RADIUS, mode="edge")
    diagonal = round(_SPOT_RADIUS / np.sqrt(2))

    def moved(down: int, right: int) -> Floats:
        return padded[_SPOT_RADIUS + down :, _SPOT_RADIUS + right :][:height, :width]

    steps = ((_SPOT_RADIUS, 0), (0, _SPOT_RADIUS), (diagonal, diagonal), (diagonal, -diagonal))
    surround: Floats = np.max([moved(down, right) + moved(-down, -right) for down, right in steps], axis=0) / 2
    return image - surround


def correlation(first: Floats, second: Floats) -> float:
    """As they lie; 0 if either is flat."""
    first, second = (image - image.mean() for image in same_size([first, second]))
    scale = first.std() * second.std()
    return float(np.mean(first * second) / scale) if scale else 0.0


def best_match(first: Floats, second: Floats) -> Match:
    """Of two images of spots, at whatever shift."""
    from scipy import fft

    first, second = (image - image.mean() for image in same_size([first, second]))
    scale = first.std() * second.std() * first.size
    if not scale:
        return Match(0.0)
    reach = int(_MOST_SHIFT * min(first.shape))
    padded = [fft.next_fast_len(size + reach, real=True) for size in first.shape]
    products = fft.irfft2(fft.rfft2(first, padded) * fft.rfft2(second, padded).conj(), padded)
    shifts = np.arange(-reach, reach + 1)
    correlations = products[np.ix_(shifts, shifts)] / scale
    row, column = np.unravel_index(correlations.argmax(), correlations.shape)
    is_elsewhere = np.hypot(shifts[:, None] - shifts[row], shifts - shifts[column]) > _PEAK_RADIUS
    best = float(correlations[row, column])
    is_clear = best > _CLEAR_MATCH * correlations[is_elsewhere].max(initial=0)
    return Match(best, (int(shifts[row]), int(shifts[column])), bool(is_clear))


def same_size(images: Sequence[Floats]) -> list[Floats]:
    height = min(image.shape[0] for image in images)
    width = min(image.shape[1] for image in images)
    return [image[:height, :width] for image in images]


def in_register(looks: Sequence[Look], rounds: Sequence[Hashable]) -> Registered:
    """With every round moved onto those that share its spots."""
    spots = np.array(same_size([look.spots for look in looks]))
    members = list(indices_by(rounds).values())
    sums = [spots[indices].sum(axis=0) for indices in members]
    shifts: dict[int, tuple[int, int]] = {}
    for first in range(0, len(sums), math.ceil(len(sums) / _REFERENCES_TRIED)):
        if first not in shifts and 2 * len(shifts) <= len(sums):
            shifts = max(shifts, _shifts_onto(first, sums), key=len)
    for index, shift in shifts.items():
        spots[members[index]] = np.roll(spots[members[index]], shift, axis=(1, 2))
    return Registered(spots, len(shifts))


def _shifts_onto(first: int, rounds: Sequence[Floats]) -> dict[int, tuple[int, int]]:
    """Of the rounds that share spots with it. Each that is found adds its own, by which more may be found."""
    shifts = {first: (0, 0)}
    reference = rounds[first]
    before = 0
    while before < len(shifts):
        before = len(shifts)
        for index, spots in enumerate(rounds):
            if index not in shifts and (match := best_match(reference, spots)).is_clear:
                shifts[index] = match.shift
                reference = np.maximum(reference, np.roll(spots, match.shift, axis=(0, 1)))
    return shifts


def spot_heights(spots: Floats) -> Floats:
    """(spots, images): each of the brightest spots, in every one of these images, which are in register."""
    from scipy import ndimage

    total = spots.sum(axis=0)
    rows, columns = np.nonzero(_is_peak(total) & (total > 0))
    brightest = np.argsort(-total[rows, columns])[:_MOST_SPOTS_SPELT]
    heights: Floats = ndimage.maximum_filter(spots, (1, 3, 3))[:, rows[brightest], columns[brightest]].T
    return heights


def lit_bits(heights: Floats, words: Bools) -> Bools:
    """(spots, bits): each spot's brightest bits, as many as a codeword lights."""
    weight = mode(words.sum(axis=1).tolist())
    least_lit = np.sort(heights, axis=1)[:, -weight, None]
    lit: Bools = (heights >= least_lit) & (heights > 0)
    return lit


def spelt(lit: Bools, words: Bools) -> Bools:
    """(spots,): which spell a codeword."""
    known = {word.tobytes() for word in words}
    return np.array([spot.tobytes() in known for spot in lit], dtype=bool)


def clear_leaders(counts: Sequence[int]) -> list[int]:
    """The indices of the counts of spots that the highest does not clearly beat; all of them if it is low."""
    best = max(counts, default=0)
    return [index for index, count in enumerate(counts) if best < _CLEAR_RATIO * count + _CLEAR_LEAD]


def _is_peak(image: Floats) -> Bools:
    from scipy import ndimage

    is_peak: Bools = image == ndimage.maximum_filter(image, _SPOT_RADIUS + 1)
    return is_peak
