"""The clearer spots of each bit, by which the rounds are laid on each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Bools, Floats, Ints, Volume
from napari_mfish._imaging.filters import band_pass, band_pass_reach, local_maxima, robust_sigma, subpixel_offset
from napari_mfish._imaging.pixels import Crop, corner_of, max_projection, pieces, within

_FILTER_SIGMA = 0.8  # spot widths; a little narrower than a spot, which keeps close ones apart
_LEAST_FILTER_SIGMA = 1.0  # pixels; a narrower filter leaves too much noise
_LEAST_CONTRAST = 4.5  # standard deviations; noise hardly ever peaks so high
_MOST_ELONGATED = 3.0  # a peak's larger curvature over its smaller
_EDGE = 2  # pixels from an image's edge, within which a spot's centre is not to be trusted
_SQUARE = 32  # pixels; the side of the squares in each of which only the brightest landmarks are kept
_MOST_IN_SQUARE = 5  # of one bit; enough to follow a warp
_ROW_KEY = 2**12  # more than any row has squares, so that row x this + column numbers them
_LEAF_SIZE = 16  # points; quicker to build than SciPy's 10, and no slower to search


@dataclass(frozen=True, eq=False)
class Landmarks:
    yx: Floats  # (landmarks, 2) pixels in their own bit's image
    heights: Floats  # counts in the filtered image
    relative_heights: Floats  # the same, over the median of their bit
    bits: Ints

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The landmarks of all the `parts`, of which there may be none."""
        return cls(
            np.concatenate([np.zeros((0, 2)), *(part.yx for part in parts)]),
            np.concatenate([np.zeros(0), *(part.heights for part in parts)]),
            np.concatenate([np.zeros(0), *(part.relative_heights for part in parts)]),
            np.concatenate([np.zeros(0, np.intp), *(part.bits for part in parts)]),
        )


def find_landmarks(volume: Volume, extent: Crop, bit: int, spot_width: float) -> Landmarks:
    """The round local maxima of one bit's band-passed projection, thinned where they crowd.

    Parameters
    ----------
    volume
        The bit's image, (z, y, x).
    extent
        The part of it that holds data.
    bit
        Its index in the field.
    spot_width
        A spot's sigma, in pixels.
    """
    sigma = filter_sigma(spot_width)
    piece_positions = []
    piece_heights = []
    for piece in pieces(extent, band_pass_reach(sigma)):
        filtered = band_pass(max_projection(volume, piece.with_margin), sigma)
        y, x = local_maxima(filtered, _LEAST_CONTRAST * robust_sigma(filtered))
        peaks = filtered[y, x]
        y_offsets = subpixel_offset(np, filtered[y - 1, x], peaks, filtered[y + 1, x])
        x_offsets = subpixel_offset(np, filtered[y, x - 1], peaks, filtered[y, x + 1])
        pixels = np.column_stack([y, x]) + corner_of(piece.with_margin)
        kept = within(pixels, piece.core) & within(pixels, extent, _EDGE) & _is_round(filtered, y, x)
        piece_positions.append((pixels + np.column_stack([y_offsets, x_offsets]))[kept])
        piece_heights.append(peaks[kept])
    yx = np.concatenate(piece_positions)
    heights = np.concatenate(piece_heights)
    kept = brightest_in_squares(yx, heights, _MOST_IN_SQUARE)
    median_height = np.median(heights[kept]) if kept.any() else 1.0
    return Landmarks(yx[kept], heights[kept], heights[kept] / median_height, np.full(kept.sum(), bit))


def filter_sigma(spot_width: float) -> float:
    """That of the band-pass filter which brings out spots of this `spot_width`. Both are in pixels."""
    return max(_FILTER_SIGMA * spot_width, _LEAST_FILTER_SIGMA)


def brightest_in_squares(yx: Floats, heights: Floats, most: int) -> Bools:
    """Which points to keep, so that they cover the tissue evenly and few coincide by accident.

    Parameters
    ----------
    yx
        (points, 2) in pixels.
    heights
        (points,) positive, in any unit.
    most
        How many to keep in each square of 32 pixels.
    """
    row, column = np.floor(yx / _SQUARE).astype(np.int64).T
    squares = row * _ROW_KEY + column
    # One key sorts several times as fast as two. Its fraction puts the brightest first.
    order = np.argsort(squares + 1 / (2 + heights))
    sorted_squares = squares[order]
    has_enough_before = sorted_squares[most:] == sorted_squares[:-most]
    kept = np.ones(len(order), bool)
    kept[order[most:][has_enough_before]] = False
    return kept


def point_tree(yx: Floats) -> KDTree:
    """A tree of the points `yx`, (points, 2), built the quick way, since each is searched only a few times."""
    return KDTree(yx, leafsize=_LEAF_SIZE, balanced_tree=False, compact_nodes=False)


def _is_round(image: Floats, y: Ints, x: Ints) -> Bools:
    """A peak on a ridge, such as a fibre or the edge of padding, would match anywhere along it.

    The eigenvalues of the Hessian H differ by less than a factor r where  r trace(H)^2 < (1 + r)^2 det(H).
    """
    peaks = image[y, x].astype(float)
    yy = image[y - 1, x] - 2 * peaks + image[y + 1, x]
    xx = image[y, x - 1] - 2 * peaks + image[y, x + 1]
    yx = (image[y - 1, x - 1] + image[y + 1, x + 1] - image[y - 1, x + 1] - image[y + 1, x - 1]).astype(float) / 4
    is_round: Bools = _MOST_ELONGATED * (yy + xx) ** 2 < (1 + _MOST_ELONGATED) ** 2 * (yy * xx - yx**2)
    return is_round
