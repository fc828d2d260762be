"""Pairing one round's landmarks with those of the others, where the same molecules shine.

A landmark either is one of the others' molecules, off by a small error, or is unrelated to them. Against the second,

    likelihood ratio = sum over the others' landmarks of t(gap / spread) / their local density

with t a Student density. The spread, and the share of landmarks that have a partner, are fitted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from scipy.special import rel_entr

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.nodes import NODE_STEP, at_points, nearest_nodes, node_counts
from napari_mfish._imaging.smooth_maps import SmoothMap

_SPREADS = np.geomspace(0.2, 3.2, 7)  # pixels
_SHARES = np.array([0.1, 0.3, 0.6, 0.9])
_FREEDOM = 6  # of the Student density
_CANDIDATES = 4  # nearest landmarks that may be the partner
_SAME_SPOT = 1.5  # pixels
_MOST_JUDGED = 1500  # landmarks from which the spread is fitted
_SHARE_STEPS = 6
_VOTE_REACH = 10  # pixels by which a part of the tissue may lie away from where the rest would put it
_VOTERS = 50  # landmarks in a neighbourhood
_SMALLEST_SQUARE = 24  # pixels; a neighbourhood is three by three squares
_CLEAR_VOTE = 11.0  # log likelihood ratio; chance reaches it in about one neighbourhood in a thousand
_LEAST_CHANCE = 0.05  # of being a pair, for a landmark to be fitted


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a round lies, and how well that is known."""

    motion: Floats
    transform: str = "none"
    error: float | None = None
    landmarks: int = 0


def placement_from(fitted: SmoothMap, chances: Floats) -> Placement:
    distances = np.linalg.norm(fitted.misses, axis=1)
    error = float(np.quantile(distances, 0.5, weights=chances, method="inverted_cdf")) if len(chances) > 2 else None
    return Placement(fitted.nodes, fitted.name, error, round(float(chances.sum())))


@dataclass(frozen=True, eq=False)
class Pairs:
    rows: Ints  # the landmarks that may have a partner
    partners: Floats  # where it lies
    chances: Floats
    weights: Floats  # 1 / the variance of the gap along one axis, lowered for doubt
    evidence: float  # the log likelihood ratio of all the landmarks


def pair(places: Floats, others: Floats, shape: tuple[int, int]) -> Pairs:
    """Both are in the common frame, and inside an image of this shape."""
    if not len(places) or not len(others):
        return Pairs(np.zeros(0, np.intp), np.zeros((0, 2)), np.zeros(0), np.zeros(0), 0.0)
    # A spot that shows in several of a round's bits is one witness, not several.
    twice = KDTree(places, balanced_tree=False).query_pairs(_SAME_SPOT, output_type="ndarray")[:, 1]
    distinct = np.delete(np.arange(len(places)), twice)
    places = places[distinct]
    around = _Neighbourhoods(places, shape)
    expected = places + _vote(places, others, around, shape)
    tree = KDTree(others, balanced_tree=False, compact_nodes=False)
    distances, nearest = tree.query(expected, range(1, min(_CANDIDATES, len(others)) + 1))
    squares = distances**2
    # A lone landmark still counts as one in its neighbourhood.
    density = np.maximum(_density(others, expected, shape), 1 / (_SMALLEST_SQUARE * 3) ** 2)[:, None]

    judged = slice(None, None, -(-len(places) // _MOST_JUDGED))
    ratios = (_student(squares[judged], _SPREADS[:, None, None]) / density[judged]).sum(axis=2)
    evidence = np.log1p(_SHARES[:, None, None] * (ratios - 1)).sum(axis=2)
    best_share, best_spread = np.unravel_index(evidence.argmax(), evidence.shape)
    spread = _SPREADS[best_spread]

    each = _student(squares, spread) / density
    ratio = each.sum(axis=1)
    # The share is fitted for each neighbourhood, so that a part which is out of register holds nothing back.
    share = np.full(len(places), _SHARES[best_share])
    for _ in range(_SHARE_STEPS):
        chances = share * ratio / (1 - share + share * ratio)
        share = np.minimum(around.mean(chances[:, None])[around.squares, 0], _SHARES[-1])
    rows = np.flatnonzero(chances > _LEAST_CHANCE)
    pulls = (each / ratio[:, None] * (_FREEDOM + 2) / (_FREEDOM * spread**2 + squares))[rows]
    partners = np.einsum("lc,lca->la", pulls, others[nearest[rows]]) / pulls.sum(axis=1, keepdims=True)
    return Pairs(distinct[rows], partners, chances[rows], chances[rows] * pulls.sum(axis=1), float(evidence.max()))


def _student(squares: Floats, spread: Floats | float) -> Floats:
    """In two dimensions."""
    kernel = 1 / (1 + squares / (_FREEDOM * spread**2))
    density: Floats = kernel ** (_FREEDOM / 2 + 1) / (2 * np.pi * spread**2)
    return density


def _density(points: Floats, places: Floats, shape: tuple[int, int]) -> Floats:
    """Points for each pixel, around these places."""
    rows, columns = node_counts(shape)
    counts = np.bincount(nearest_nodes(points, (rows, columns)), minlength=rows * columns).reshape(rows, columns)
    density = ndimage.gaussian_filter(counts / NODE_STEP**2, 0.8)
    return at_points(density, places.clip(0, np.subtract(shape, 1)))


class _Neighbourhoods:
    """Overlapping parts of the field, each with about _VOTERS landmarks where there is tissue."""

    def __init__(self, places: Floats, shape: tuple[int, int]) -> None:
        own = 1 / (2 * np.pi * NODE_STEP**2)  # about what a landmark adds to the density around itself
        density = max(float(np.median(_density(places, places, shape))) - own, len(places) / np.prod(shape))
        side = max(np.sqrt(_VOTERS / density) / 3, _SMALLEST_SQUARE)
        self._grid = tuple(int(size // side) + 1 for size in shape)
        self.squares = np.ravel_multi_index(tuple((places // side).astype(np.intp).T), self._grid, mode="clip")
        count = len(places)
        members = (np.ones(count, np.float32), (self.squares, np.arange(count)))
        self._members = sparse.csr_array(members, (np.prod(self._grid), count))
        self.counts = self._sum(np.ones((count, 1), np.float32))

    def mean(self, values: Floats) -> Floats:
        """(landmark, value) to (neighbourhood, value)."""
        return self._sum(values) / np.maximum(self.counts, 1)

    def _sum(self, values: Floats) -> Floats:
        sums = np.pad((self._members @ values).reshape(*self._grid, -1), ((1, 1), (1, 1), (0, 0)))
        sums = sums[:-2] + sums[1:-1] + sums[2:]
        total: Floats = (sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]).reshape(-1, values.shape[1])
        return total


def _vote(places: Floats, others: Floats, around: _Neighbourhoods, shape: tuple[int, int]) -> Floats:
    """For each landmark, the offset at which clearly most of its neighbourhood finds a partner, or else zero."""
    side = 2 * _VOTE_REACH + 1
    occupied = np.zeros(np.add(shape, side + 1), bool)
    y, x = np.rint(others).astype(np.intp).T + _VOTE_REACH
    for down, across in np.ndindex(3, 3):
        occupied[y + down - 1, x + across - 1] = True
    y, x = np.rint(places).astype(np.intp).T
    votes = around.mean(sliding_window_view(occupied, (side, side))[y, x].reshape(len(places), -1).astype(np.float32))
    chance = votes.mean(axis=1).clip(1e-3, 0.999)
    smooth = ndimage.gaussian_filter(votes.reshape(-1, side, side), (0, 0.8, 0.8), truncate=2).reshape(votes.shape)
    best = smooth.argmax(axis=1)
    rows = np.arange(len(votes))
    share = votes[rows, best].clip(chance, 1)
    surprise = around.counts[:, 0] * (rel_entr(share, chance) + rel_entr(1 - share, 1 - chance))
    offsets = np.column_stack(np.divmod(best, side)) - _VOTE_REACH
    # An offset of one pixel may be only rounding, and the pairing reaches that far by itself.
    offsets[(surprise < _CLEAR_VOTE) | (np.abs(offsets).max(axis=1) <= 1)] = 0
    voted: Floats = offsets[around.squares].astype(float)
    return voted
