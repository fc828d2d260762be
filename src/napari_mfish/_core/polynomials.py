"""Cubic polynomials over an image, in coordinates that are 0 at its centre and 1 at the middle of its far edge."""

import numpy as np

from napari_mfish._core.arrays import Floats

POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))  # of y and x in each term
TERMS = len(POWERS)


def centre_of(shape: tuple[int, ...]) -> Floats:
    return np.array([(size - 1) / 2 for size in shape[-2:]])


def radius_of(shape: tuple[int, ...]) -> float:
    return max(shape[-2:]) / 2


def terms_at(yx: Floats, shape: tuple[int, ...]) -> Floats:
    """(..., TERMS) for each (y, x) along the last axis."""
    y, x = np.moveaxis((yx - centre_of(shape)) / radius_of(shape), -1, 0)
    of_y = (np.ones_like(y), y, y * y, y * y * y)
    of_x = (1, x, x * x, x * x * x)
    return np.stack([of_y[down] * of_x[across] for down, across in POWERS], axis=-1)
