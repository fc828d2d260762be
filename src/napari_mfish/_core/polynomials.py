"""Cubic polynomials over an image, in coordinates that are 0 at its centre and 1 at the middle of its far edge."""

import numpy as np

from napari_mfish._core.arrays import Floats

POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))  # of y and x in each term
TERMS = len(POWERS)


def centre_of(shape: tuple[int, ...]) -> Floats:
    """The (y, x) of the coordinates' origin, in pixels, for an image whose last two axes are y and x."""
    return np.array([(size - 1) / 2 for size in shape[-2:]])


def radius_of(shape: tuple[int, ...]) -> float:
    """The coordinates' unit, in pixels."""
    return max(shape[-2:]) / 2


def terms_at(yx: Floats, shape: tuple[int, ...]) -> Floats:
    """(..., TERMS): each term's value at `yx`, which is (..., 2) in the pixels of an image of this `shape`."""
    scaled = (yx - centre_of(shape)) / radius_of(shape)
    y, x = np.moveaxis(scaled, -1, 0)
    y_powers = (np.ones_like(y), y, y * y, y * y * y)
    x_powers = (1, x, x * x, x * x * x)
    return np.stack([y_powers[of_y] * x_powers[of_x] for of_y, of_x in POWERS], axis=-1)
