"""Pairing one round's landmarks with those of the others, where the same molecules shine.

A landmark either is one of the others' molecules, off by a small error, or is unrelated to them. Against the second,

    likelihood ratio = sum over the others' landmarks of t(gap / spread) / their local density

with t a Student density. The spread, and the share of landmarks that have a partner, are fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.nodes import NODE_STEP, at_points, nearest_nodes, node_counts
from napari_mfish._imaging.registration.flow import Flow
from napari_mfish._imaging.smooth_maps import SmoothMap

_SPREADS = np.geomspace(0.2, 3.2, 7)  # pixels
_SHARES = np.array([0.1, 0.3, 0.6, 0.9])
_FREEDOM = 6  # of the Student density
_CANDIDATES = 4  # nearest landmarks that may be the partner
_SAME_SPOT = 1.5  # pixels
_MOST_JUDGED = 1500  # landmarks from which the spread is fitted
_SHARE_STEPS = 6
_NEIGHBOURS = 50
_LEAST_DENSITY = 2e-4  # landmarks for each pixel; a lone one does not make its place unique
# A flow is sought where partners are not close, or where more than a few neighbourhoods have none.
_FEWEST_TO_FLOW = 12
_CLOSE = 0.7  # pixels
_CLEARLY_LOST = 2.0  # log likelihood ratio
_FEW_LOST = 0.005
_NARROW = 0.25  # pixels; the spread of bright partners that are in register
_OFFSET_BIN = 0.1  # pixels
_LEAST_CHANCE = 0.05  # of being a pair, for a landmark to be fitted


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a round lies, and how well that is known."""

    motion: Floats
    unbent: Floats | None = None  # the motion without its warp, where it has one
    error: float | None = None
    landmarks: int = 0


def placement_from(fitted: SmoothMap, chances: Floats) -> Placement:
    distances = np.linalg.norm(fitted.misses, axis=1)
    error = float(np.quantile(distances, 0.5, weights=chances, method="inverted_cdf")) if len(chances) > 2 else None
    return Placement(fitted.nodes, fitted.unbent, error, round(float(chances.sum())))


@dataclass(frozen=True, eq=False)
class Pairs:
    rows: Ints  # the landmarks that may have a partner
    partners: Floats  # where it lies
    chances: Floats
    weights: Floats  # 1 / the variance of the gap along one axis, lowered for doubt

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(cls)))


def pair(places: Floats, others: Floats, shape: tuple[int, int], least_evidence: float, *, bent: bool) -> Pairs | None:
    """Both are in the common frame, and inside an image of this shape.

    None unless the log likelihood ratio of all the landmarks reaches `least_evidence`.
    `bent` says that they are already known to need a warp.
    """
    if not len(places) or not len(others):
        return None
    # A spot that shows in several of a round's bits is one witness, not several.
    twice = KDTree(places, balanced_tree=False).query_pairs(_SAME_SPOT, output_type="ndarray")[:, 1]
    distinct = np.delete(np.arange(len(places)), twice)
    places = places[distinct]
    tree = KDTree(others, balanced_tree=False, compact_nodes=False)
    density = _density(others, places, shape)
    gaps = _Gaps(tree, places, density)
    around = _Neighbourhoods(places, shape)
    chances = gaps.chances(around)
    in_doubt = gaps.spread > _CLOSE or gaps.evidence < least_evidence or gaps.lost(around) > _FEW_LOST
    is_clear = gaps.evidence >= least_evidence
    may_flow = in_doubt and len(places) >= _FEWEST_TO_FLOW
    to_beat = max(gaps.evidence, least_evidence)
    if may_flow and ((bent and is_clear) or _unseen_evidence(tree, places, density, shape) > to_beat):
        offsets, sureness = Flow(places, others, density, shape).at(places)
        gaps = _Gaps(tree, places + offsets, density)
        chances = gaps.chances(around) * sureness
    elif not is_clear:
        return None
    elif gaps.spread > _NARROW:
        # A wide spread takes in chance neighbours, and a fit to them would only creep towards the true partners.
        centred = _Gaps(tree, places + _commonest(others[gaps.nearest] - places[:, None]), density)
        if centred.evidence > gaps.evidence:
            gaps = centred
            chances = gaps.chances(around)
    rows = np.flatnonzero(chances > _LEAST_CHANCE)
    pulls = gaps.pulls()[rows]
    partners = np.einsum("lc,lca->la", pulls, others[gaps.nearest[rows]]) / pulls.sum(axis=1, keepdims=True)
    return Pairs(distinct[rows], partners, chances[rows], chances[rows] * pulls.sum(axis=1))


def evidence_of(places: Floats, others: Floats, shape: tuple[int, int]) -> float:
    """The log likelihood ratio of the landmarks as they lie."""
    if not len(places) or not len(others):
        return 0.0
    return _Gaps(KDTree(others, balanced_tree=False), places, _density(others, places, shape)).evidence


def _commonest(offsets: Floats) -> Floats:
    """The mode of offsets (..., 2)."""
    edges = np.arange(-_SPREADS[-1], _SPREADS[-1], _OFFSET_BIN)
    counts = np.histogramdd(offsets.reshape(-1, 2), (edges, edges))[0]
    fullest = ndimage.gaussian_filter(counts, _NARROW / _OFFSET_BIN, mode="constant").argmax()
    mode: Floats = edges[np.array(np.unravel_index(fullest, counts.shape))] + _OFFSET_BIN / 2
    return mode


def _unseen_evidence(others: KDTree, places: Floats, density: Floats, shape: tuple[int, int]) -> float:
    """A flow always finds some partners, so each half of the landmarks is moved by the flow of the other."""
    offsets = np.zeros(places.shape)
    even = np.arange(len(places)) % 2 == 0
    for half in even, ~even:
        offsets[~half], _ = Flow(places[half], others.data, density[half], shape).at(places[~half])
    return _Gaps(others, places + offsets, density).evidence


class _Gaps:
    """From each landmark to the nearest few of the others."""

    def __init__(self, others: KDTree, places: Floats, density: Floats) -> None:
        distances, self.nearest = others.query(places, range(1, min(_CANDIDATES, others.n) + 1))
        self._squares = distances**2
        judged = slice(None, None, -(-len(places) // _MOST_JUDGED))
        ratios = _student(self._squares[judged], _SPREADS[:, None, None]).sum(axis=2) / density[judged]
        evidence = np.log1p(_SHARES[:, None, None] * (ratios - 1)).sum(axis=2)
        best_share, best_spread = np.unravel_index(evidence.argmax(), evidence.shape)
        self.evidence = float(evidence.max())
        self.spread = float(_SPREADS[best_spread])
        self._share = float(_SHARES[best_share])
        self._ratios = _student(self._squares, self.spread) / density[:, None]

    def lost(self, around: "_Neighbourhoods") -> float:
        """The share of the landmarks whose neighbourhood clearly has no partners."""
        evidence = np.log1p(self._share * (self._ratios.sum(axis=1) - 1))
        return float(np.mean(around.sum(evidence) < -_CLEARLY_LOST))

    def chances(self, around: "_Neighbourhoods") -> Floats:
        """That each landmark has a partner.

        The share that has is fitted locally, so that a part which is out of register holds nothing back.
        """
        ratios = self._ratios.sum(axis=1)
        shares = np.full(len(ratios), self._share)
        for _ in range(_SHARE_STEPS):
            chances: Floats = shares * ratios / (1 - shares + shares * ratios)
            shares = np.minimum(around.sum(chances) / around.counts, _SHARES[-1])
        return chances

    def pulls(self) -> Floats:
        """(landmark, candidate): the chance that it is the partner, over the variance of its gap."""
        precisions = (_FREEDOM + 2) / (_FREEDOM * self.spread**2 + self._squares)
        pulls: Floats = self._ratios / self._ratios.sum(axis=1, keepdims=True) * precisions
        return pulls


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
    return np.maximum(at_points(density, places), _LEAST_DENSITY)


class _Neighbourhoods:
    """Overlapping parts of the field, of three by three squares, each with about _NEIGHBOURS landmarks."""

    def __init__(self, places: Floats, shape: tuple[int, int]) -> None:
        own = 1 / (2 * np.pi * NODE_STEP**2)  # about what a landmark adds to the density around itself
        density = max(float(np.median(_density(places, places, shape))) - own, len(places) / np.prod(shape))
        side = np.sqrt(_NEIGHBOURS / density) / 3
        self._grid = tuple(int(size // side) + 1 for size in shape)
        self._squares = np.ravel_multi_index(tuple((places // side).astype(np.intp).T), self._grid, mode="clip")
        self.counts = self.sum(np.ones(len(places)))

    def sum(self, values: Floats) -> Floats:
        """For each landmark, over its neighbourhood."""
        sums = np.bincount(self._squares, values, np.prod(self._grid)).reshape(self._grid)
        total: Floats = ndimage.correlate(sums, np.ones((3, 3)), mode="constant").ravel()[self._squares]
        return total
