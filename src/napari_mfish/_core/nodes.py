"""Smooth maps over a field, such as a displacement or a gain, held on a coarse grid of nodes.

An array of nodes is (row, column, ...). Node (i, j) lies on pixel (i, j) x NODE_STEP, and the last ones lie on or
beyond the last pixel. Between and beyond them a map is linear, so a rotation or a scale is held exactly.
"""

import numpy as np

from napari_mfish._core.arrays import Floats, Ints

NODE_STEP = 16  # pixels


def node_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of nodes for an image whose last two axes are y and x."""
    rows, columns = (max(-(-(size - 1) // NODE_STEP), 1) + 1 for size in shape[-2:])
    return rows, columns


def node_positions(shape: tuple[int, ...]) -> Floats:
    """(row, column, 2): each node's (y, x) in pixels."""
    positions: Floats = np.moveaxis(np.indices(node_counts(shape), float), 0, -1) * NODE_STEP
    return positions


def at_points(nodes: Floats, yx: Floats) -> Floats:
    """The map at each (y, x) along the last axis of `yx`."""
    row, down = _between(yx[..., 0], nodes.shape[0])
    column, across = _between(yx[..., 1], nodes.shape[1])
    spread = (..., *[None] * (nodes.ndim - 2))
    flat = nodes.reshape(-1, *nodes.shape[2:])
    above = row * nodes.shape[1] + column
    below = above + nodes.shape[1]
    upper = _blend(flat.take(above, axis=0), flat.take(above + 1, axis=0), across[spread])
    lower = _blend(flat.take(below, axis=0), flat.take(below + 1, axis=0), across[spread])
    return _blend(upper, lower, down[spread])


def on_grid(nodes: Floats, ys: Floats | Ints, xs: Floats | Ints) -> Floats:
    """The map at every pair of these rows and columns."""
    row, down = _between(ys, nodes.shape[0])
    column, across = _between(xs, nodes.shape[1])
    spread = (..., *[None] * (nodes.ndim - 2))
    part = nodes[:, column.min() : column.max() + 2]
    column = column - column.min()
    lines = _blend(part[row], part[row + 1], down.astype(nodes.dtype)[:, None][spread])
    return _blend(lines[:, column], lines[:, column + 1], across.astype(nodes.dtype)[spread])


def nearest_nodes(yx: Floats, counts: tuple[int, ...]) -> Ints:
    """For each (y, x), the flat index of the nearest node."""
    row, column = np.rint(yx / NODE_STEP).astype(np.intp).clip(0, np.subtract(counts[:2], 1)).T
    index: Ints = row * counts[1] + column
    return index


def _between(pixels: Floats | Ints, count: int) -> tuple[Ints, Floats]:
    """The node before each pixel, and the weight of the next."""
    place = pixels / NODE_STEP
    first = np.floor(place).clip(0, count - 2)
    return first.astype(np.intp), place - first


def _blend(first: Floats, second: Floats, share: Floats) -> Floats:
    return first + share * (second - first)
