"""A smooth map through values measured at scattered points, only as flexible as cross-validation supports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.nodes import nearest_nodes, node_counts, node_positions
from napari_mfish._core.polynomials import TERMS, terms_at
from napari_mfish._imaging.splines import spline_for

FOLDS = 4
_LEAST_GAIN = 2.5  # standard errors by which a more flexible map must predict the held-out values better
_FEWEST = 2 * FOLDS  # samples, for their standard error to mean anything
_FEWEST_TO_BEND = 30
_SQUARE_SIDES = (64, 160)  # pixels
_LEAST_AGREEMENT = 2.5  # standard errors


@dataclass(frozen=True, eq=False)
class Samples:
    yx: Floats  # (samples, 2)
    values: Floats  # (samples, 1) for a gain, and (samples, 2) for a displacement
    weights: Floats  # 1 / the variance of each of a sample's values
    groups: Ints | None = None  # samples that share their errors, and so are held out together

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        groups = [part.groups for part in parts if part.groups is not None]
        yx = np.concatenate([part.yx for part in parts])
        values = np.concatenate([part.values for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return cls(yx, values, weights, np.concatenate(groups) if groups else None)


@dataclass(frozen=True, eq=False)
class Family:
    """Polynomial maps that are sums of these shapes, each scaled to the size that is usual for it."""

    name: str
    shapes: Floats  # (shapes, TERMS, value); none at all for the map that is zero


@dataclass(frozen=True, eq=False)
class SmoothMap:
    name: str  # its polynomial's family
    coefficients: Floats  # (TERMS, value)
    nodes: Floats  # (row, column, value): the polynomial and any bends
    misses: Floats  # (samples, value): each sample less what the map predicts when it is fitted without it
    unbent: Floats | None = None  # the polynomial's nodes alone, where there are bends


def fit_map(
    samples: Samples,
    shape: tuple[int, int],
    families: Sequence[Family],
    amplitudes: Sequence[float] = (),
    negligible: float = 0.0,
) -> SmoothMap:
    """The first of the `families`, or a later one that clearly predicts better; or that with a spline added.

    `amplitudes` are the sizes of bend to try, ascending. No flexibility is spent on an error whose root mean square is
    `negligible`, however surely many samples show it.
    """
    count = len(samples.yx)
    groups = np.arange(count) if samples.groups is None else np.unique(samples.groups, return_inverse=True)[1]
    folds = groups % FOLDS
    terms = terms_at(samples.yx, shape)

    def is_better(misses: Floats, than: Floats) -> bool:
        gains = np.bincount(groups, _losses(than, samples.weights) - _losses(misses, samples.weights))
        least = max(_LEAST_GAIN * gains.std() * np.sqrt(len(gains)), negligible**2 * samples.weights.sum())
        return bool(gains.sum() > least)

    fits = _fit_polynomials(samples, terms, folds, families)
    name, coefficients, misses = next(fits)
    is_judged = groups.max(initial=0) + 1 >= _FEWEST
    for other in fits:
        if is_judged and is_better(other[2], misses):
            name, coefficients, misses = other
    nodes = terms_at(node_positions(shape), shape) @ coefficients
    left = samples.values - terms @ coefficients
    if len(amplitudes) and count >= _FEWEST_TO_BEND and _neighbours_agree(samples, left):
        bends = _Bends(samples, left, folds, shape)
        amplitude, bent_misses = bends.best(amplitudes)
        if is_better(bent_misses, misses):
            return SmoothMap(name, coefficients, nodes + bends.fit(amplitude), bent_misses, nodes)
    return SmoothMap(name, coefficients, nodes, misses)


def _fit_polynomials(
    samples: Samples, terms: Floats, folds: Ints, families: Sequence[Family]
) -> Iterator[tuple[str, Floats, Floats]]:
    """For each family: its name, its coefficients, and the held-out misses."""
    # One set of weights leaves out each fold, and the last leaves out none.
    weights = samples.weights * (folds != np.arange(FOLDS + 1)[:, None])
    weighted = terms.T * weights[:, None]
    moments = weighted @ terms
    sums = weighted @ samples.values
    for family in families:
        shapes = family.shapes.reshape(len(family.shapes), TERMS * samples.values.shape[1])
        normal = (moments[:, None] @ family.shapes).reshape(FOLDS + 1, *shapes.shape) @ shapes.T + np.eye(len(shapes))
        sizes = np.linalg.solve(normal, shapes @ sums.reshape(FOLDS + 1, -1, 1))[..., 0]
        coefficients = (sizes @ shapes).reshape(sums.shape)
        predicted = (terms @ coefficients[:FOLDS])[folds, np.arange(len(folds))]
        yield family.name, coefficients[FOLDS], samples.values - predicted


def _neighbours_agree(samples: Samples, left: Floats) -> bool:
    """Whether samples in one square miss alike. If not, no spline would pass, and trying one is slow."""
    pulls = left * samples.weights[:, None]
    for side in _SQUARE_SIDES:
        _, squares = np.unique((samples.yx // side).astype(np.int64) @ np.array([2**24, 1]), return_inverse=True)
        sums, squared, fourth = (np.array([np.bincount(squares, row) for row in pulls.T**power]) for power in (1, 2, 4))
        products = (sums**2 - squared).sum()
        if products > _LEAST_AGREEMENT * np.sqrt(2 * (squared**2 - fourth).sum().clip(0)):
            return True
    return False


class _Bends:
    """Splines through what a polynomial leaves. Each sample counts at its nearest node."""

    def __init__(self, samples: Samples, left: Floats, folds: Ints, shape: tuple[int, int]) -> None:
        counts = node_counts(shape)
        self._spline = spline_for(*counts)
        self._nodes = nearest_nodes(samples.yx, counts)
        self._left = left
        self._folds = folds
        self._weights = samples.weights
        size = counts[0] * counts[1]
        columns = np.column_stack([np.ones(len(left)), left]).T * samples.weights
        sums = np.stack([np.bincount(folds * size + self._nodes, column, FOLDS * size) for column in columns], axis=1)
        sums = sums.reshape(FOLDS, *counts, -1)
        whole = sums.sum(axis=0)
        self._equations = [self._spline.equations(part[..., 0], part[..., 1:]) for part in (*(whole - sums), whole)]

    def best(self, amplitudes: Sequence[float]) -> tuple[float, Floats]:
        """The amplitude after which the held-out misses grow again, and those misses."""
        best = amplitudes[0]
        misses = self._misses(best)
        for amplitude in amplitudes[1:]:
            other = self._misses(amplitude)
            if _losses(other, self._weights).sum() >= _losses(misses, self._weights).sum():
                break
            best = amplitude
            misses = other
        return best, misses

    def fit(self, amplitude: float) -> Floats:
        return self._spline.solve(*self._equations[FOLDS], amplitude)

    def _misses(self, amplitude: float) -> Floats:
        surfaces = np.array([self._spline.solve(*equations, amplitude) for equations in self._equations[:FOLDS]])
        misses: Floats = self._left - surfaces.reshape(FOLDS, -1, self._left.shape[1])[self._folds, self._nodes]
        return misses


def _losses(misses: Floats, weights: Floats) -> Floats:
    losses: Floats = weights * (misses**2).sum(axis=1)
    return losses
