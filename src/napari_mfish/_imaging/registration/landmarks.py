"""The clearer spots of each bit, by which the rounds are laid on each other."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Volume
from napari_mfish._imaging.pixels import (
    Crop,
    band_pass,
    contrast_reach,
    local_maxima,
    pieces,
    project,
    spread_of,
    vertex,
)

_LEAST_CONTRAST = 4.5
_SQUARE = 32  # pixels; the side of the squares in each of which only the brightest landmarks are kept
_MOST_IN_SQUARE = 5  # of one bit
_MOST_ELONGATED = 3.0  # a peak's larger curvature over its smaller
_EDGE = 2  # pixels from an image's edge, within which a spot's centre is not to be trusted


@dataclass(frozen=True, eq=False)
class Landmarks:
    yx: Floats  # in their own bit's image
    counts: Floats  # their height in the filtered image
    heights: Floats  # the same, over the median of their bit
    bits: Ints

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(cls)))


def find_landmarks(volume: Volume, extent: Crop, bit: int, spot_width: float) -> Landmarks:
    width = max(0.8 * spot_width, 1.0)
    places, heights = [], []
    for own, wider in pieces(extent, contrast_reach(width)):
        contrast = band_pass(project(volume, wider), width)
        y, x = local_maxima(contrast, _LEAST_CONTRAST * spread_of(contrast))
        top = contrast[y, x]
        down = vertex(np, contrast[y - 1, x], top, contrast[y + 1, x])
        across = vertex(np, contrast[y, x - 1], top, contrast[y, x + 1])
        pixels = np.column_stack([y, x]) + np.array([span.start for span in wider])
        kept = _within(pixels, own, 0) & _within(pixels, extent, _EDGE) & _is_round(contrast, y, x)
        places.append((pixels + np.column_stack([down, across]))[kept])
        heights.append(top[kept])
    yx = np.concatenate(places)
    height = np.concatenate(heights)
    kept = brightest_in_squares(yx, height, _MOST_IN_SQUARE)
    usual = np.median(height[kept]) if kept.any() else 1.0
    return Landmarks(yx[kept], height[kept], height[kept] / usual, np.full(kept.sum(), bit))


def brightest_in_squares(yx: Floats, heights: Floats, most: int) -> Bools:
    """Thins the points where they crowd, so that they cover the tissue evenly and few coincide by chance."""
    squares = np.floor(yx / _SQUARE).astype(np.int64) @ np.array([2**12, 1])
    order = np.argsort(squares + 1 / (2 + heights))  # one key sorts several times as fast as two
    ranks = np.arange(len(order)) - np.searchsorted(squares[order], squares[order])
    kept = np.zeros(len(order), bool)
    kept[order[ranks < most]] = True
    return kept


def _is_round(contrast: Floats, y: Ints, x: Ints) -> Bools:
    """A peak on a ridge, such as a fibre or the edge of padding, would match anywhere along it."""
    top = contrast[y, x].astype(float)
    down = 2 * top - contrast[y - 1, x] - contrast[y + 1, x]
    across = 2 * top - contrast[y, x - 1] - contrast[y, x + 1]
    twist = (contrast[y - 1, x - 1] + contrast[y + 1, x + 1] - contrast[y - 1, x + 1] - contrast[y + 1, x - 1]) / 4
    determinant = down * across - twist.astype(float) ** 2
    is_round: Bools = (down + across) ** 2 * _MOST_ELONGATED < determinant * (1 + _MOST_ELONGATED) ** 2
    return is_round


def _within(pixels: Ints, crop: Crop, margin: int) -> Bools:
    low = [span.start + margin for span in crop]
    high = [span.stop - margin for span in crop]
    return np.asarray(((pixels >= low) & (pixels < high)).all(axis=1))
