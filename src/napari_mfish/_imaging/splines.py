"""Smooth surfaces through noisy values at a field's nodes: cubic B-splines with a penalty on bending.

The method is Eilers and Marx's P-splines, in the array form of Currie, Durban and Eilers. With r the correlation length
over the distance between knots, the coefficients c minimise

    sum of weight x (value - surface)^2  +  (r^2 |second differences of c|^2 + |c|^2 / r^2) / (8 amplitude^2)

which takes the surface for a random one that strays from zero by about `amplitude`, over about that length. Far from
any value it therefore returns smoothly to zero.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from napari_mfish._core.arrays import Floats
from napari_mfish._core.nodes import NODE_STEP

_CORRELATION_LENGTH = 200.0  # pixels over which tissue and staining vary
_KNOT_STEP = 48.0  # pixels; finer detail than this is not followed
_MOST_KNOTS = 40  # along a side, which bounds the time of a fit
_DEGREE = 3
_PRIOR_SCALE = 8  # makes the prior's standard deviation about equal to the amplitude


class NormalEquations(NamedTuple):
    """(B' W B) c = B' W values, for the basis B and the weights W. Knots are numbered row by row."""

    bands: Floats  # (band, knot): the matrix's diagonal and those below it
    right_side: Floats  # (knot, value)


class Spline:
    """The basis and the penalty for a grid of so many `rows` and `columns` of nodes."""

    def __init__(self, rows: int, columns: int) -> None:
        knot_step = max(_KNOT_STEP, NODE_STEP * (max(rows, columns) - 1) / _MOST_KNOTS)
        self._y_basis = _basis(rows, knot_step)
        self._x_basis = _basis(columns, knot_step)
        self._knots = (self._y_basis.shape[1], self._x_basis.shape[1])
        self._y_products = _products(self._y_basis, range(_DEGREE + 1))
        self._x_products = _products(self._x_basis, range(-_DEGREE, _DEGREE + 1))
        self._penalty = _banded_penalty(*self._knots, knot_step)

    def equations(self, weights: Floats, sums: Floats) -> NormalEquations:
        """From the nodes' `weights` (row, column), and their `sums` (row, column, value) of weight x value."""
        rows, columns = self._knots
        products = self._y_products.T @ weights @ self._x_products
        products = products.reshape(_DEGREE + 1, rows, 2 * _DEGREE + 1, columns)
        bands = np.zeros_like(self._penalty)
        for down, across in np.ndindex(_DEGREE + 1, 2 * _DEGREE + 1):
            band = down * columns + across - _DEGREE
            if band >= 0:
                bands[band] += products[down, :, across].ravel()
        right_side = self._y_basis.T @ np.moveaxis(sums, 2, 0) @ self._x_basis
        return NormalEquations(bands, right_side.reshape(len(right_side), -1).T)

    def solve(self, equations: NormalEquations, amplitude: float) -> Floats:
        """Nodes (row, column, value): the surface for these `equations`, with `amplitude` in the values' unit."""
        matrix = equations.bands + self._penalty / amplitude**2
        coefficients = solveh_banded(matrix, equations.right_side, overwrite_ab=True, lower=True, check_finite=False)
        surfaces: Floats = self._y_basis @ coefficients.T.reshape(-1, *self._knots) @ self._x_basis.T
        return np.moveaxis(surfaces, 0, 2)


spline_for = lru_cache(maxsize=4)(Spline)  # the fields of an experiment have one size, or very few


def _basis(nodes: int, knot_step: float) -> Floats:
    """(node, knot)."""
    positions = np.arange(nodes) * NODE_STEP / knot_step
    knots = np.arange(-_DEGREE, np.ceil(positions[-1]) + _DEGREE + 1)
    basis: Floats = BSpline.design_matrix(positions, knots, _DEGREE).toarray()
    return basis


def _products(basis: Floats, offsets: range) -> Floats:
    """(node, offset x knot): each basis function times the one that many knots on."""
    knots = basis.shape[1]
    padded = np.pad(basis, ((0, 0), (_DEGREE, _DEGREE)))
    return np.hstack([basis * padded[:, _DEGREE + offset : _DEGREE + offset + knots] for offset in offsets])


def _banded_penalty(rows: int, columns: int, knot_step: float) -> Floats:
    """For an amplitude of 1. The bending energy is  c_xx^2 + 2 c_xy^2 + c_yy^2."""
    bending = (
        sparse.kron(_roughness(rows, 0), _roughness(columns, 2))
        + 2 * sparse.kron(_roughness(rows, 1), _roughness(columns, 1))
        + sparse.kron(_roughness(rows, 2), _roughness(columns, 0))
    )
    ratio = _CORRELATION_LENGTH / knot_step
    penalty = (bending * ratio**2 + sparse.eye(rows * columns) / ratio**2) / _PRIOR_SCALE
    lower = sparse.tril(penalty, format="coo")
    lower.eliminate_zeros()
    bands = np.zeros((_DEGREE * (columns + 1) + 1, rows * columns), order="F")  # as LAPACK takes it
    bands[lower.row - lower.col, lower.col] = lower.data
    return bands


def _roughness(count: int, order: int) -> sparse.csr_array:
    """D' D, where D takes the differences of this order."""
    differences = np.diff(np.eye(count), order, axis=0)
    return sparse.csr_array(differences.T @ differences)
