"""A smooth map through values measured at scattered points, only as flexible as cross-validation supports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._core.nodes import nearest_nodes, node_counts, node_positions
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._imaging.splines import NormalEquations, spline_for

_FOLDS = 4  # of the cross-validation; each costs one more fit of a spline
_LEAST_IMPROVEMENT = 2.5  # standard errors by which a more flexible map must predict the held-out values better
_FEWEST_GROUPS = 2 * _FOLDS  # for that standard error to mean anything
_FEWEST_FOR_SPLINE = 30  # samples; fewer cannot show more than a polynomial
_SQUARE_SIDES = (64, 160)  # pixels; a fine and a broad scale at which residuals may be correlated
_LEAST_CORRELATION = 2.5  # standard errors, for a spline to be worth trying
_ROW_KEY = 2**24  # more than any row has squares, so that row x this + column numbers them


@dataclass(frozen=True, eq=False)
class Samples:
    yx: Floats  # (samples, 2) pixels
    values: Floats  # (samples, 1) for a gain, and (samples, 2) for a displacement
    weights: Floats  # (samples,) 1 / the variance of each of a sample's values
    groups: Ints | None = None  # (samples,) labels of those that share their errors, and so are held out together

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The samples of all the `parts`, of which all or none have groups."""
        groups = [part.groups for part in parts if part.groups is not None]
        yx = np.concatenate([part.yx for part in parts])
        values = np.concatenate([part.values for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return cls(yx, values, weights, np.concatenate(groups) if groups else None)


@dataclass(frozen=True, eq=False)
class Family:
    """The polynomial maps that are weighted sums of a basis. Each weight has a standard normal prior."""

    name: str
    basis: Floats  # (polynomials, TERMS, value), each at its usual size; none at all for the map that is zero


@dataclass(frozen=True, eq=False)
class SmoothMap:
    name: str  # its polynomial's family
    coefficients: Floats  # (TERMS, value) of its polynomial
    nodes: Floats  # (row, column, value): the polynomial and any spline
    residuals: Floats  # (samples, value): each sample less what the map predicts when it is fitted without it
    without_spline: Floats | None = None  # the polynomial's nodes alone, where there is a spline


class _Polynomial(NamedTuple):
    name: str
    coefficients: Floats
    residuals: Floats  # held out


def fit_map(
    samples: Samples,
    shape: tuple[int, int],
    families: Sequence[Family],
    amplitudes: Sequence[float] = (),
    negligible: float = 0.0,
) -> SmoothMap:
    """The polynomial of the first family, or of a later one that clearly predicts better; or that plus a spline.

    With  loss = weight x |held-out residual|^2,  a map is clearly better if the losses fall, in sum, by more than 2.5
    standard errors of that sum, and by more than  negligible^2 x the sum of the weights.

    Parameters
    ----------
    samples
        The measured values.
    shape
        The image's height and width, in pixels.
    families
        From the stiffest to the most flexible.
    amplitudes
        The sizes of spline to try, ascending, in the values' unit. Without any, no spline is tried.
    negligible
        A root mean square error, in that unit, on which no flexibility is spent, however surely many samples show it.
    """
    count = len(samples.yx)
    groups = np.arange(count) if samples.groups is None else np.unique(samples.groups, return_inverse=True)[1]
    folds = groups % _FOLDS
    terms = terms_at(samples.yx, shape)

    def is_better(residuals: Floats, than: Floats) -> bool:
        improvements = np.bincount(groups, _losses(than, samples.weights) - _losses(residuals, samples.weights))
        standard_error = improvements.std() * np.sqrt(len(improvements))
        least = max(_LEAST_IMPROVEMENT * standard_error, negligible**2 * samples.weights.sum())
        return bool(improvements.sum() > least)

    polynomials = _fit_polynomials(samples, terms, folds, families)
    best = next(polynomials)
    if groups.max(initial=0) + 1 >= _FEWEST_GROUPS:
        for polynomial in polynomials:
            if is_better(polynomial.residuals, best.residuals):
                best = polynomial
    nodes = terms_at(node_positions(shape), shape) @ best.coefficients

    remainder = Samples(samples.yx, samples.values - terms @ best.coefficients, samples.weights)
    if len(amplitudes) and count >= _FEWEST_FOR_SPLINE and _is_spatially_correlated(remainder):
        with one_blas_thread():
            splines = _SplineFits(remainder, folds, shape)
            amplitude, residuals = splines.cross_validate(amplitudes)
            if is_better(residuals, best.residuals):
                return SmoothMap(best.name, best.coefficients, nodes + splines.fit(amplitude), residuals, nodes)
    return SmoothMap(best.name, best.coefficients, nodes, best.residuals)


def _fit_polynomials(samples: Samples, terms: Floats, folds: Ints, families: Sequence[Family]) -> Iterator[_Polynomial]:
    """Ridge regression for each family. With X its basis at the samples,  (X' W X + I) sizes = X' W values."""
    values = samples.values.shape[1]
    in_fold = [np.flatnonzero(folds == fold) for fold in range(_FOLDS)]
    fold_terms = [terms[rows] for rows in in_fold]
    fold_moments = np.empty((_FOLDS, TERMS, TERMS))
    fold_sums = np.empty((_FOLDS, TERMS, values))
    for fold, rows in enumerate(in_fold):
        weighted = fold_terms[fold].T * samples.weights[rows]
        fold_moments[fold] = weighted @ fold_terms[fold]
        fold_sums[fold] = weighted @ samples.values[rows]
    moments = _training_sums(fold_moments)
    sums = _training_sums(fold_sums)

    for family in families:
        basis = family.basis.reshape(len(family.basis), TERMS * values)
        normal_matrices = (moments[:, None] @ family.basis).reshape(len(moments), *basis.shape) @ basis.T
        right_sides = basis @ sums.reshape(len(sums), -1, 1)
        sizes = np.linalg.solve(normal_matrices + np.eye(len(basis)), right_sides)[..., 0]
        coefficients = (sizes @ basis).reshape(sums.shape)
        predicted = np.empty(samples.values.shape)
        for fold, rows in enumerate(in_fold):
            predicted[rows] = fold_terms[fold] @ coefficients[fold]
        yield _Polynomial(family.name, coefficients[-1], samples.values - predicted)


def _training_sums(by_fold: Floats) -> Floats:
    """Along the first axis: the sums that leave out each fold in turn, and then the sum that leaves out none."""
    total = by_fold.sum(axis=0, keepdims=True)
    return np.concatenate([total - by_fold, total])


def _is_spatially_correlated(residuals: Samples) -> bool:
    """Whether residuals in one square are alike. If not, no spline would pass, and trying one is slow.

    With u = weight x residual, and sums over the pairs i != j that share a square, the test's statistic is

        sum of u_i u_j / sqrt(2 sum of u_i^2 u_j^2)
    """
    weighted = (residuals.values * residuals.weights[:, None]).T

    def sum_over_pairs(values: Floats, squares: Ints) -> float:
        totals = np.array([np.bincount(squares, row) for row in values])
        own_products = np.array([np.bincount(squares, row**2) for row in values])
        return float((totals**2 - own_products).sum())

    for side in _SQUARE_SIDES:
        row, column = np.floor(residuals.yx / side).astype(np.int64).T
        _, squares = np.unique(row * _ROW_KEY + column, return_inverse=True)
        variance = 2 * max(sum_over_pairs(weighted**2, squares), 0)
        if sum_over_pairs(weighted, squares) > _LEAST_CORRELATION * np.sqrt(variance):
            return True
    return False


class _SplineFits:
    """Splines through samples, with and without each fold. Each sample counts at its nearest node."""

    def __init__(self, samples: Samples, folds: Ints, shape: tuple[int, int]) -> None:
        rows, columns = node_counts(shape)
        self._samples = samples
        self._spline = spline_for(rows, columns)
        # Each sample's index among the nodes of all folds.
        self._indices = folds * rows * columns + nearest_nodes(samples.yx, (rows, columns))

        def node_sums(values: Floats) -> Floats:
            by_fold = np.bincount(self._indices, values, _FOLDS * rows * columns).astype(float)
            return _training_sums(by_fold.reshape(_FOLDS, rows, columns))

        self._weights = node_sums(samples.weights)
        self._sums = np.stack([node_sums(values * samples.weights) for values in samples.values.T], axis=-1)

    def cross_validate(self, amplitudes: Sequence[float]) -> tuple[float, Floats]:
        """The amplitude after which the held-out residuals grow again, and those residuals."""
        equations = [self._spline.equations(self._weights[fold], self._sums[fold]) for fold in range(_FOLDS)]
        weights = self._samples.weights
        best = amplitudes[0]
        best_residuals = self._held_out_residuals(equations, best)
        for amplitude in amplitudes[1:]:
            residuals = self._held_out_residuals(equations, amplitude)
            if _losses(residuals, weights).sum() >= _losses(best_residuals, weights).sum():
                break
            best = amplitude
            best_residuals = residuals
        return best, best_residuals

    def fit(self, amplitude: float) -> Floats:
        """Nodes (row, column, value), from all the samples."""
        return self._spline.solve(self._spline.equations(self._weights[-1], self._sums[-1]), amplitude)

    def _held_out_residuals(self, equations: Sequence[NormalEquations], amplitude: float) -> Floats:
        values = self._samples.values
        surfaces = np.array([self._spline.solve(without_fold, amplitude) for without_fold in equations])
        residuals: Floats = values - surfaces.reshape(-1, values.shape[1])[self._indices]
        return residuals


def _losses(residuals: Floats, weights: Floats) -> Floats:
    losses: Floats = weights * np.einsum("sv,sv->s", residuals, residuals)
    return losses
