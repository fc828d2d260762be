"""Pairing some landmarks, the moving ones, with fixed ones in which the same molecules shine.

A moving landmark either has a partner, off by a small error, or is unrelated to the fixed ones. Against the second,

    ratio = sum over the nearest fixed landmarks of t(distance; scale) / their local density
    log likelihood ratio of all = sum over the moving landmarks of log(1 - share + share x ratio)

with t a Student density. The scale, and the share of the landmarks that have a partner, are fitted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.nodes import NODE_STEP, at_points, nearest_nodes, node_counts
from napari_mfish._imaging.registration.flow import Flow
from napari_mfish._imaging.registration.landmarks import point_tree

# The mixture.
_SCALES = np.geomspace(0.2, 3.2, 7)  # pixels; from the error of a bright spot to about the distance between spots
_SHARES = np.array([0.1, 0.3, 0.6, 0.9])  # the last is also the limit, since some landmarks are always non-specific
_FREEDOM = 6  # of the Student density, whose tails allow for faint spots
_CANDIDATES = 4  # nearest fixed landmarks that may be the partner; further ones add next to nothing
_MOST_FITTED = 1500  # landmarks; enough to fit two numbers
_DENSITY_SIGMA = 0.8  # nodes; follows the outline of a cell
_LEAST_DENSITY = 2e-4  # landmarks for each pixel; a lone one does not make its place unique
_NEIGHBOURHOOD = 50  # landmarks; enough for a local share
_SHARE_STEPS = 6  # of expectation-maximisation for that share

# A flow is tried where partners are not close, or where more than a few neighbourhoods have none.
_FEWEST_FOR_FLOW = 12  # landmarks, so that each half has a few
_CLOSE = 0.7  # pixels of scale
_CLEARLY_UNPAIRED = -2.0  # log likelihood ratio of a neighbourhood
_FEW_UNPAIRED = 0.005  # share of the landmarks that lie in such neighbourhoods

_SAME_SPOT = 1.5  # pixels between the landmarks of one spot in two bits of a round
_IN_REGISTER = 0.25  # pixels; the scale of bright partners when no offset is left
_OFFSET_BIN = 0.1  # pixels; well below that
_LEAST_PROBABILITY = 0.05  # of having a partner; a landmark with less would hardly weigh in a fit
_SEARCHES_PER_THREAD = 8000  # for nearest landmarks; about 10 ms of work, which is worth starting a thread for


@dataclass(frozen=True, eq=False)
class Pairs:
    indices: Ints  # (pairs,) of the moving landmarks that may have a partner
    partners: Floats  # (pairs, 2) where it lies in the common frame, as a weighted mean of the candidates
    probabilities: Floats  # that there is one
    weights: Floats  # that probability over the variance of the pair's offset along one axis

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The pairs of all the `parts`."""
        return cls(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(cls)))


class _Mixture(NamedTuple):
    scale: float  # pixels
    share: float
    log_ratio: float  # of the landmarks to which it was fitted


def find_pairs(
    moving: Floats, fixed: Floats, shape: tuple[int, int], least_log_ratio: float, *, warped: bool
) -> Pairs | None:
    """The likely partner of each moving landmark, or None if the two sets do not match.

    Parameters
    ----------
    moving, fixed
        Each (landmarks, 2) as (y, x), inside the common frame.
    shape
        That frame's height and width, in pixels.
    least_log_ratio
        The log likelihood ratio from which they match, as they lie or after a flow.
    warped
        Whether the moving ones are already known to need a warp, so that a flow needs no cross-validation.
    """
    if not len(moving) or not len(fixed):
        return None
    # A spot that shows in several of a round's bits is one observation, not several.
    duplicates = point_tree(moving).query_pairs(_SAME_SPOT, output_type="ndarray")[:, 1]
    distinct = np.delete(np.arange(len(moving)), duplicates)
    moving = moving[distinct]
    tree = point_tree(fixed)
    density = _density(fixed, moving, shape)
    neighbourhoods = _Neighbourhoods(moving, shape)

    mixture = _fit_mixture(tree, moving, density)
    candidates = _Candidates(tree, moving, density, mixture)
    is_match = mixture.log_ratio >= least_log_ratio
    in_doubt = not is_match or mixture.scale > _CLOSE or candidates.unpaired_share(neighbourhoods) > _FEW_UNPAIRED
    needs_flow = False
    if in_doubt and len(moving) >= _FEWEST_FOR_FLOW:
        to_beat = max(mixture.log_ratio, least_log_ratio)
        needs_flow = (warped and is_match) or _held_out_flow_log_ratio(tree, moving, density, shape) > to_beat

    flow_probabilities: Floats | float = 1.0
    if needs_flow:
        flow = Flow(moving, fixed, density, shape)
        flowed = moving + flow.offsets_at(moving)
        candidates = _Candidates(tree, flowed, density, _fit_mixture(tree, flowed, density))
        flow_probabilities = flow.probabilities_at(moving)
    elif not is_match:
        return None
    elif mixture.scale > _IN_REGISTER:
        # A wide scale takes in unrelated neighbours, and a fit to them would only creep towards the true partners.
        centred = moving + _mode(fixed[candidates.indices] - moving[:, None])
        centred_mixture = _fit_mixture(tree, centred, density)
        if centred_mixture.log_ratio > mixture.log_ratio:
            candidates = _Candidates(tree, centred, density, centred_mixture)

    probabilities = candidates.pair_probabilities(neighbourhoods) * flow_probabilities
    likely = np.flatnonzero(probabilities > _LEAST_PROBABILITY)
    precisions = candidates.precisions()[likely]
    total_precisions = precisions.sum(axis=1)
    partners = np.einsum("lc,lca->la", precisions, fixed[candidates.indices[likely]]) / total_precisions[:, None]
    return Pairs(distinct[likely], partners, probabilities[likely], probabilities[likely] * total_precisions)


def log_likelihood_ratio(moving: Floats, fixed: Floats, shape: tuple[int, int]) -> float:
    """Of the landmarks as they lie. `moving`, `fixed` and `shape` are as `find_pairs` takes them."""
    if not len(moving) or not len(fixed):
        return 0.0
    return _fit_mixture(point_tree(fixed), moving, _density(fixed, moving, shape)).log_ratio


def _fit_mixture(fixed: KDTree, moving: Floats, density: Floats) -> _Mixture:
    """The maximum of the likelihood over a grid of scales and shares, on evenly chosen landmarks."""
    stride = math.ceil(len(moving) / _MOST_FITTED)
    distances, _ = _nearest(fixed, moving[::stride])
    ratios = _student(distances**2, _SCALES[:, None, None]).sum(axis=2) / density[::stride]  # (scale, landmark)
    log_ratios = np.log1p(_SHARES[:, None, None] * (ratios - 1)).sum(axis=2)  # (share, scale)
    share, scale = np.unravel_index(log_ratios.argmax(), log_ratios.shape)
    return _Mixture(float(_SCALES[scale]), float(_SHARES[share]), float(log_ratios[share, scale]))


def _held_out_flow_log_ratio(fixed: KDTree, moving: Floats, density: Floats, shape: tuple[int, int]) -> float:
    """A flow always finds some partners, so each half of the landmarks is moved by the flow of the other."""
    offsets = np.zeros(moving.shape)
    even = np.arange(len(moving)) % 2 == 0
    for half in even, ~even:
        offsets[~half] = Flow(moving[half], fixed.data, density[half], shape).offsets_at(moving[~half])
    return _fit_mixture(fixed, moving + offsets, density).log_ratio


def _mode(offsets: Floats) -> Floats:
    """The commonest of these offsets (..., 2), from their smoothed histogram."""
    edges = np.arange(-_SCALES[-1], _SCALES[-1], _OFFSET_BIN)
    y, x = offsets.reshape(-1, 2).T
    near = np.maximum(np.abs(y), np.abs(x)) <= _SCALES[-1]  # most are not, and binning is slow
    counts, _, _ = np.histogram2d(y[near], x[near], edges)
    fullest = ndimage.gaussian_filter(counts, _IN_REGISTER / _OFFSET_BIN, mode="constant").argmax()
    mode: Floats = edges[np.array(np.unravel_index(fullest, counts.shape))] + _OFFSET_BIN / 2
    return mode


class _Neighbourhoods:
    """Overlapping parts of the field, of three by three squares, each with about _NEIGHBOURHOOD landmarks."""

    def __init__(self, yx: Floats, shape: tuple[int, int]) -> None:
        own_density = 1 / (2 * np.pi * NODE_STEP**2)  # about what a landmark adds around itself
        density = max(float(np.median(_density(yx, yx, shape))) - own_density, len(yx) / np.prod(shape))
        side = np.sqrt(_NEIGHBOURHOOD / density) / 3
        self._grid = tuple(int(size // side) + 1 for size in shape)
        row, column = (yx // side).astype(np.intp).T
        self._squares = np.ravel_multi_index((row, column), self._grid, mode="clip")
        self.counts = self.sum(np.ones(len(yx)))

    def sum(self, values: Floats) -> Floats:
        """For each landmark, over its neighbourhood."""
        by_square = np.bincount(self._squares, values, np.prod(self._grid)).reshape(self._grid)
        sums: Floats = ndimage.correlate(by_square, np.ones((3, 3)), mode="constant").ravel()[self._squares]
        return sums


class _Candidates:
    """The nearest few fixed landmarks of each moving one, weighed by a mixture."""

    def __init__(self, fixed: KDTree, moving: Floats, density: Floats, mixture: _Mixture) -> None:
        distances, self.indices = _nearest(fixed, moving)
        self._mixture = mixture
        self._squared_distances = distances**2
        self._candidate_ratios = _student(self._squared_distances, mixture.scale) / density[:, None]
        self._ratios = self._candidate_ratios.sum(axis=1)

    def unpaired_share(self, neighbourhoods: _Neighbourhoods) -> float:
        """The share of the landmarks whose neighbourhood clearly has no partners."""
        log_ratios = np.log1p(self._mixture.share * (self._ratios - 1))
        return float(np.mean(neighbourhoods.sum(log_ratios) < _CLEARLY_UNPAIRED))

    def pair_probabilities(self, neighbourhoods: _Neighbourhoods) -> Floats:
        """That each landmark has a partner:  share x ratio / (1 - share + share x ratio).

        The share is fitted in each neighbourhood, so that a part which is out of register holds nothing back.
        """
        shares = np.full(len(self._ratios), self._mixture.share)
        for _ in range(_SHARE_STEPS):
            probabilities: Floats = shares * self._ratios / (1 - shares + shares * self._ratios)
            shares = np.minimum(neighbourhoods.sum(probabilities) / neighbourhoods.counts, _SHARES[-1])
        return probabilities

    def precisions(self) -> Floats:
        """(landmark, candidate):  P(it is the partner, if any is) x (n + 2) / (n scale^2 + distance^2).

        The second factor is the weight of a residual under a Student density with n degrees of freedom.
        """
        student_weights = (_FREEDOM + 2) / (_FREEDOM * self._mixture.scale**2 + self._squared_distances)
        precisions: Floats = self._candidate_ratios / self._ratios[:, None] * student_weights
        return precisions


def _nearest(fixed: KDTree, moving: Floats) -> tuple[Floats, Ints]:
    """Distances and indices, each (landmark, candidate)."""
    ranks = range(1, min(_CANDIDATES, fixed.n) + 1)
    distances, indices = fixed.query(moving, ranks, workers=math.ceil(len(moving) / _SEARCHES_PER_THREAD))
    return distances, indices


def _student(squared_distances: Floats, scale: Floats | float) -> Floats:
    """In two dimensions, with n degrees of freedom:  (1 + distance^2 / (n scale^2))^-(n / 2 + 1) / (2 pi scale^2)."""
    kernel = 1 / (1 + squared_distances / (_FREEDOM * scale**2))
    density: Floats = kernel ** (_FREEDOM / 2 + 1) / (2 * np.pi * scale**2)
    return density


def _density(points: Floats, yx: Floats, shape: tuple[int, int]) -> Floats:
    """Points for each pixel, around the places `yx`."""
    rows, columns = node_counts(shape)
    counts = np.bincount(nearest_nodes(points, (rows, columns)), minlength=rows * columns).reshape(rows, columns)
    density = ndimage.gaussian_filter(counts / NODE_STEP**2, _DENSITY_SIGMA)
    return np.maximum(at_points(density, yx), _LEAST_DENSITY)
