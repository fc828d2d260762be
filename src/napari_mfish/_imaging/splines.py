"""Smooth surfaces through noisy values at a field's nodes: cubic B-splines with a penalty on bending.

The method is Eilers and Marx's P-splines, in the array form of Currie, Durban and Eilers. The coefficients c minimise

    sum of weight x (value - surface)^2  +  (|second differences of c|^2 x (BEND_LENGTH / knot step)^4 + |c|^2)
                                            x (knot step / BEND_LENGTH)^2 / (8 amplitude^2)

which takes the surface for a random one that strays from zero by about `amplitude`, over distances of BEND_LENGTH.
Far from any value it therefore returns smoothly to zero.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from napari_mfish._core.arrays import Floats
from napari_mfish._core.nodes import NODE_STEP

_BEND_LENGTH = 200.0  # pixels
_KNOT_STEP = 48.0  # pixels; finer bends than this are not followed
_MOST_KNOTS = 40  # along a side, which bounds the time of a fit
_DEGREE = 3


class Spline:
    """For one grid of nodes."""

    def __init__(self, rows: int, columns: int) -> None:
        step = max(_KNOT_STEP, NODE_STEP * (max(rows, columns) - 1) / _MOST_KNOTS)
        self._down = _basis(rows, step)
        self._across = _basis(columns, step)
        self._down_products = _products(self._down, range(_DEGREE + 1))
        self._across_products = _products(self._across, range(-_DEGREE, _DEGREE + 1))
        self._penalty = self._banded_penalty(step)

    def equations(self, weights: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """The banded normal equations, from each node's weight and its weighted sum (row, column, value)."""
        rows = self._down.shape[1]
        columns = self._across.shape[1]
        products = self._down_products.T @ weights @ self._across_products
        products = products.reshape(_DEGREE + 1, rows, 2 * _DEGREE + 1, columns)
        bands = np.zeros_like(self._penalty)
        for down, across in np.ndindex(_DEGREE + 1, 2 * _DEGREE + 1):
            if (band := down * columns + across - _DEGREE) >= 0:
                bands[band] += products[down, :, across].ravel()
        targets = self._down.T @ np.moveaxis(sums, 2, 0) @ self._across
        return bands, targets.reshape(len(targets), -1).T

    def solve(self, bands: Floats, targets: Floats, amplitude: float) -> Floats:
        """The surface at the nodes, as (row, column, value)."""
        coefficients = solveh_banded(bands + self._penalty / amplitude**2, targets, lower=True, check_finite=False)
        grids = coefficients.T.reshape(-1, self._down.shape[1], self._across.shape[1])
        surfaces: Floats = self._down @ grids @ self._across.T
        return np.moveaxis(surfaces, 0, 2)

    def _banded_penalty(self, step: float) -> Floats:
        rows = self._down.shape[1]
        columns = self._across.shape[1]
        bending = sum(
            count * sparse.kron(_roughness(rows, order), _roughness(columns, 2 - order))
            for order, count in enumerate((1, 2, 1))
        )
        ratio = _BEND_LENGTH / step
        matrix = ((bending * ratio**2 + sparse.eye(rows * columns) / ratio**2) / 8).tocoo()
        lower = matrix.row >= matrix.col
        bands = np.zeros((_DEGREE * (columns + 1) + 1, rows * columns))
        lower &= matrix.data != 0
        bands[(matrix.row - matrix.col)[lower], matrix.col[lower]] = matrix.data[lower]
        return bands


spline_for = lru_cache(maxsize=4)(Spline)


def _basis(nodes: int, step: float) -> Floats:
    """(node, knot)."""
    places = np.arange(nodes) * NODE_STEP / step
    knots = np.arange(-_DEGREE, np.ceil(places[-1]) + _DEGREE + 1)
    basis: Floats = BSpline.design_matrix(places, knots, _DEGREE).toarray()
    return basis


def _products(basis: Floats, offsets: range) -> Floats:
    """(node, offset x knot): each basis function times the one that many knots on."""
    padded = np.pad(basis, ((0, 0), (_DEGREE, _DEGREE)))
    return np.hstack([basis * padded[:, _DEGREE + offset :][:, : basis.shape[1]] for offset in offsets])


def _roughness(count: int, order: int) -> sparse.csr_array:
    differences = np.diff(np.eye(count), order, axis=0)
    return sparse.csr_array(differences.T @ differences)
