"""Smooth maps over a field, such as a displacement or a gain, held on a regular grid of nodes.

An array of nodes is (row, column, ...). Node (i, j) lies on pixel (i, j) x NODE_STEP, and the last ones lie on or
beyond the last pixel. Between and beyond them a map is linear, so a rotation or a scale is held exactly.
"""

import math

import numpy as np

from napari_mfish._core.arrays import Floats, Ints

NODE_STEP = 16  # pixels; warps and gains change over several times this distance


def node_counts(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of nodes for an image whose last two axes are y and x."""
    height, width = shape[-2:]
    return _nodes_along(height), _nodes_along(width)


def node_positions(shape: tuple[int, ...]) -> Floats:
    """(row, column, 2): each node's (y, x) in pixels."""
    positions: Floats = np.moveaxis(np.indices(node_counts(shape), float), 0, -1) * NODE_STEP
    return positions


def at_points(nodes: Floats, yx: Floats) -> Floats:
    """The map `nodes`, (row, column, ...), at the points `yx`, (..., 2) in pixels. The points' axes come first."""
    rows, columns, *value_shape = nodes.shape
    row, down = _node_and_weight(yx[..., 0], rows)
    column, across = _node_and_weight(yx[..., 1], columns)
    down = _with_value_axes(down, nodes)
    across = _with_value_axes(across, nodes)
    flat = nodes.reshape(-1, *value_shape)
    upper_left = row * columns + column
    lower_left = upper_left + columns
    upper = _interpolate(flat.take(upper_left, axis=0), flat.take(upper_left + 1, axis=0), across)
    lower = _interpolate(flat.take(lower_left, axis=0), flat.take(lower_left + 1, axis=0), across)
    return _interpolate(upper, lower, down)


def on_grid(nodes: Floats, ys: Floats | Ints, xs: Floats | Ints) -> Floats:
    """(ys, xs, ...): the map `nodes`, (row, column, ...), at every pair of `ys` and `xs`, which are in pixels."""
    row, down = _node_and_weight(ys, nodes.shape[0])
    column, across = _node_and_weight(xs, nodes.shape[1])
    down = _with_value_axes(down.astype(nodes.dtype)[:, None], nodes)
    across = _with_value_axes(across.astype(nodes.dtype), nodes)
    needed = nodes[:, column.min() : column.max() + 2]
    column = column - column.min()
    at_ys = _interpolate(needed[row], needed[row + 1], down)
    return _interpolate(at_ys[:, column], at_ys[:, column + 1], across)


def nearest_nodes(yx: Floats, counts: tuple[int, ...]) -> Ints:
    """The flat index of the node nearest each of `yx`, (points, 2) in pixels. `counts` is as from `node_counts`."""
    last_node = np.subtract(counts[:2], 1)
    row, column = np.rint(yx / NODE_STEP).astype(np.intp).clip(0, last_node).T
    index: Ints = row * counts[1] + column
    return index


def _nodes_along(size: int) -> int:
    intervals = math.ceil((size - 1) / NODE_STEP)
    return max(intervals, 1) + 1


def _node_and_weight(pixels: Floats | Ints, count: int) -> tuple[Ints, Floats]:
    """Along an axis of `count` nodes: the node before each pixel, and the weight of the next."""
    in_steps = pixels / NODE_STEP
    before = np.floor(in_steps).clip(0, count - 2)
    return before.astype(np.intp), in_steps - before


def _with_value_axes(weights: Floats, nodes: Floats) -> Floats:
    """The weights, shaped to multiply whatever each node holds."""
    return weights.reshape(weights.shape + (1,) * (nodes.ndim - 2))


def _interpolate(first: Floats, second: Floats, weight: Floats) -> Floats:
    return first + weight * (second - first)
