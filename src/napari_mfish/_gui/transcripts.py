"""The calls on show, arranged so that a move of q costs a look-up."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.results import Calls
from napari_mfish._gui.source import Placement
from napari_mfish._model.error_rates import Q_GRID, ErrorCurve, error_curve

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


def q_step(q: float) -> int:
    """The index of q in Q_GRID."""
    return round(q * (len(Q_GRID) - 1))


@dataclass(frozen=True, eq=False)
class Transcripts:
    """Calls of one field or of a whole result, whatever their posterior, shuffled so that any head is a fair sample."""

    codebook: Codebook
    placement: Placement
    zyx: Floats
    word: Ints
    posterior: Floats
    bounds: Floats  # (2, 3) least and greatest position
    curve: ErrorCurve
    counts: Ints  # (words, Q_GRID) calls with a posterior of at least q

    @classmethod
    def build(cls, codebook: Codebook, placement: Placement, zyx: Floats, word: Ints, posterior: Floats) -> Self:
        order = np.random.default_rng(0).permutation(len(word))
        order = order[word[order] >= 0]
        zyx, word, posterior = zyx.take(order, axis=0), word[order], posterior[order]
        step = np.searchsorted(Q_GRID.astype(posterior.dtype), posterior, side="right") - 1
        shape = (len(codebook.names), len(Q_GRID))
        counts = np.bincount(word.astype(np.int64) * shape[1] + step, minlength=shape[0] * shape[1]).reshape(shape)
        bounds = np.array([[axis.min(), axis.max()] if len(axis) else [0, 0] for axis in zyx.T], dtype=float).T
        curve = error_curve(word, posterior, codebook.is_blank)
        return cls(codebook, placement, zyx, word, posterior, bounds, curve, counts[:, ::-1].cumsum(axis=1)[:, ::-1])

    @classmethod
    def of_calls(cls, codebook: Codebook, placement: Placement, calls: Calls) -> Self:
        return cls.build(codebook, placement, calls.zyx, calls.word, calls.posterior)

    @classmethod
    def of_result(cls, result: "Result", progress: Progress = silent) -> Self:
        """Positions are in pixels and planes of the whole experiment, which the placement turns into micrometres."""
        zyx, word, posterior = result.points(progress)
        facts, size = result.tissue.facts[result.fovs[0]], result.microns_per_pixel
        zyx[:, 1:] /= size
        if facts.z_microns:
            zyx[:, 0] = np.interp(zyx[:, 0], facts.z_microns, np.arange(len(facts.z_microns))).round(3)
        placement = Placement.on_stage(size, facts.z_microns, (0, 0), facts.shape[0] <= 1 and not zyx[:, 0].any())
        return cls.build(result.codebook, placement, zyx, word, posterior)

    def counts_at(self, q: float) -> Ints:
        return self.counts[:, q_step(q)]
