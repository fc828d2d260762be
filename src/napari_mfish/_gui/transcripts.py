"""The calls on show, arranged so that a move of q costs a look-up."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.planes import on_nearest_plane, plane_at
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.results import Calls
from napari_mfish._gui.source import Placement
from napari_mfish._model.error_rates import Q_GRID, ErrorCurve, error_curve, q_step

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

Q_DECIMALS = 3  # of Q_GRID


@dataclass(frozen=True, eq=False)
class Transcripts:
    """Calls of one field or of a whole result, whatever their posterior, shuffled so that the first are a sample."""

    codebook: Codebook
    placement: Placement
    zyx: Floats  # (calls, 3) in planes and pixels, each on its nearest plane
    depth: Floats  # (calls,) z with its fraction
    word: Ints  # (calls,) rows of the codebook
    posterior: Floats  # (calls,)
    bounds: Floats  # (2, 3) least and greatest position
    curve: ErrorCurve
    counts: Ints  # (genes, Q_GRID) calls with a posterior of at least q

    @classmethod
    def build(
        cls,
        codebook: Codebook,
        placement: Placement,
        zyx: Floats,
        word: Ints,
        posterior: Floats,
        planes: int = 0,
        doubt: Floats | None = None,
    ) -> Self:
        """`planes` is how many the stack has, or 0 for a table of spots. `doubt` is as in `Calls`."""
        order = np.random.default_rng(0).permutation(len(word))
        order = order[word[order] >= 0]
        zyx = zyx.take(order, axis=0)
        depth = zyx[:, 0].copy()
        zyx = on_nearest_plane(zyx, planes)
        word = word[order]
        posterior = posterior[order]
        curve = error_curve(word, posterior, codebook.is_blank, None if doubt is None else doubt[order])
        counts = _counts_by_q(codebook.genes.of_word[word], posterior, len(codebook.genes.names))
        return cls(codebook, placement, zyx, depth, word, posterior, _bounds(zyx), curve, counts)

    @classmethod
    def of_calls(cls, codebook: Codebook, placement: Placement, calls: Calls, planes: int) -> Self:
        return cls.build(codebook, placement, calls.zyx, calls.word, calls.posterior, planes, calls.doubt)

    @classmethod
    def of_result(cls, result: "Result", progress: Progress = silent) -> Self:
        """Positions are in pixels and planes of the whole experiment, which the placement turns into micrometres."""
        zyx, word, posterior, doubt = result.points(progress)
        zyx[:, 1:] /= result.microns_per_pixel
        facts = result.tissue.facts[result.fovs[0]]
        zyx[:, 0] = plane_at(zyx[:, 0], facts.z_microns)
        planes = facts.shape[0]
        flat = planes == 1 if planes else not zyx[:, 0].any()
        placement = Placement.on_stage(result.microns_per_pixel, facts.z_microns, (0, 0), flat)
        return cls.build(result.codebook, placement, zyx, word, posterior, planes, doubt)

    def in_depth(self, calls: Ints) -> Floats:
        """(calls, 3): the positions of these, between the planes."""
        return np.column_stack([self.depth[calls], self.zyx[calls, 1:]])

    def counts_at(self, q: float) -> Ints:
        """(genes,) the calls with a posterior of at least q."""
        return self.counts[:, q_step(q)]


def _counts_by_q(gene: Ints, posterior: Floats, genes: int) -> Ints:
    steps = len(Q_GRID)
    step = np.searchsorted(Q_GRID.astype(posterior.dtype), posterior, side="right") - 1
    histogram = np.bincount(gene * steps + step, minlength=genes * steps).reshape(genes, steps)
    return histogram[:, ::-1].cumsum(axis=1)[:, ::-1]


def _bounds(zyx: Floats) -> Floats:
    if not len(zyx):
        return np.zeros((2, 3))
    # Axis by axis, since NumPy is slow to reduce many short rows.
    return np.array([[axis.min() for axis in zyx.T], [axis.max() for axis in zyx.T]], dtype=float)
