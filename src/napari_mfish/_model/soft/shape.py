"""The spot's shape. A molecule at (y0, x0) with the width w and the light L in a bit adds to that bit's image

    L G(y, x) / (2 pi w^2),      G = exp(-((y - y0)^2 + (x - x0)^2) / (2 w^2))

It is measured by four sums under G, which are linear in the image. So a neighbour's share of them has a closed form,
and is subtracted without touching the pixels. All is in camera counts and pixels.
"""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._model.constants import SHAPE_MISFIT, SPOT_REACH
from napari_mfish._model.soft.molecules import Molecules


class Moments(NamedTuple):
    """Of each bit's image I, with r the offset from the molecule. The 2 makes a matching spot give its light."""

    flux: Floats  # (bits,)     2 SUM G I
    first: Floats  # (bits, 2)  2 SUM G I r
    radial: Floats  # (bits,)   2 SUM G I |r|^2
    variance: Floats  # (bits,) of the flux
    free: Floats  # (bits,) the share of a change in the molecule's light that no neighbour would take up


def profile(distance: Floats, width: float) -> Floats:
    """G along one axis. It is cut off at the pixel that lies SPOT_REACH widths away."""
    within_reach = np.abs(distance) <= SPOT_REACH * width + 0.5
    values: Floats = np.exp(-0.5 * (distance / width) ** 2) * within_reach
    return values


def subtract_molecules(stack: Floats, molecules: Molecules) -> None:
    """Take each molecule's light out of a (y, x, bit) stack."""
    for (y, x), width, light in zip(molecules.yx, molecules.width, molecules.light, strict=True):
        down = profile(np.arange(stack.shape[0]) - y, width)
        across = profile(np.arange(stack.shape[1]) - x, width)
        stack -= np.outer(down, across)[:, :, None] * light / (2 * np.pi * width**2)


def measure_moments(stack: Floats, yx: Floats, width: float, pixel_variance: Floats) -> Moments:
    """The sums that `Moments` defines. With independent pixels, the flux has the variance 4 pi w^2 pixel_variance."""
    dy = np.arange(stack.shape[0]) - yx[0]
    dx = np.arange(stack.shape[1]) - yx[1]
    gaussian = np.outer(profile(dy, width), profile(dx, width))
    rows, columns = np.nonzero(gaussian)
    offsets = np.column_stack([dy[rows], dx[columns]])
    weighted = 2 * gaussian[rows, columns] * stack[rows, columns].T
    return Moments(
        flux=weighted.sum(axis=1),
        first=weighted @ offsets,
        radial=weighted @ (offsets**2).sum(axis=1),
        variance=4 * np.pi * width**2 * pixel_variance,
        free=np.ones(stack.shape[2]),
    )


def remove_neighbours(moments: Moments, yx: Floats, width: float, neighbours: Molecules) -> Moments:
    """Without the neighbours' light. For one at the offset r, with the width w' and the light L:

    k = w^2 / (w^2 + w'^2)        D = |r|^2 / (w^2 + w'^2)        c = 2 k exp(-D / 2)

    flux     -= c L
    first    -= c L k r
    radial   -= c L k (w^2 D + 2 w'^2)
    variance += (SHAPE_MISFIT c L)^2 (1 + D) + c^2 light_variance       a Gaussian fits worst in the skirt
    free     *= 1 - c^2 (w' / w)^2 leverage                             the squared correlation of the two fluxes
    """
    offsets = neighbours.yx - yx
    summed_squares = width**2 + neighbours.width**2
    own_share = width**2 / summed_squares
    squared_distance = (offsets**2).sum(axis=1) / summed_squares
    overlap = 2 * own_share * np.exp(-squared_distance / 2)
    light = overlap[:, None] * neighbours.light
    mean_squared_radius = own_share * (width**2 * squared_distance + 2 * neighbours.width**2)
    misfit = (SHAPE_MISFIT**2 * (1 + squared_distance)) @ light**2
    squared_correlation = (overlap * neighbours.width / width) ** 2
    return Moments(
        flux=moments.flux - light.sum(axis=0),
        first=moments.first - light.T @ (own_share[:, None] * offsets),
        radial=moments.radial - mean_squared_radius @ light,
        variance=moments.variance + misfit + overlap**2 @ neighbours.light_variance,
        free=moments.free * (1 - squared_correlation[:, None] * neighbours.leverage).prod(axis=0),
    )
