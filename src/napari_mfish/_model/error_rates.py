"""Yield and error as curves over the threshold q."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._model.constants import HIGHEST_BLANK_RATE, WARNING_LEVEL

Q_GRID = np.arange(1001) / 1000  # the thresholds among which a target error rate chooses


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """Totals over the calls with a posterior of at least q, for each q of Q_GRID. Fields add up."""

    gene_calls: Ints
    blank_calls: Ints
    expected_errors: Floats  # among the gene calls
    gene_words: int
    blank_words: int

    def __add__(self, other: "ErrorCurve") -> "ErrorCurve":
        return ErrorCurve(
            self.gene_calls + other.gene_calls,
            self.blank_calls + other.blank_calls,
            self.expected_errors + other.expected_errors,
            self.gene_words,
            self.blank_words,
        )

    @property
    def expected_fdr(self) -> Floats:
        """The mean of 1 - posterior over the gene calls; NaN where there are none."""
        return _ratio(self.expected_errors, self.gene_calls)

    @property
    def blank_rate(self) -> Floats:
        """Calls per blank word over calls per gene word; NaN without blank words or gene calls."""
        return _ratio(self.blank_calls * self.gene_words, self.gene_calls * self.blank_words)

    def q_for(self, target_fdr: float) -> float | None:
        """The lowest q whose expected FDR meets the target, or None if none does."""
        meets = np.flatnonzero(self.expected_fdr <= target_fdr)
        return float(Q_GRID[meets[0]]) if len(meets) else None


def q_step(q: float) -> int:
    """The index of q in Q_GRID."""
    return round(q * (len(Q_GRID) - 1))


def error_curve(word: Ints, posterior: Floats, is_blank: Bools) -> ErrorCurve:
    step = np.searchsorted(Q_GRID.astype(posterior.dtype), posterior, side="right") - 1
    blank = is_blank[word]

    def at_least_q(chosen: Bools, weights: Floats | None = None) -> Ints:
        return np.bincount(step[chosen], weights, len(Q_GRID))[::-1].cumsum()[::-1]

    errors = at_least_q(~blank, 1 - posterior[~blank]).astype(float)
    return ErrorCurve(at_least_q(~blank), at_least_q(blank), errors, int((~is_blank).sum()), int(is_blank.sum()))


def too_many_blanks(blank_calls: int, gene_calls: int, is_blank: Bools) -> bool:
    """Whether the blank rate is above HIGHEST_BLANK_RATE by more than sampling explains, in a binomial test."""
    tolerated = HIGHEST_BLANK_RATE * is_blank.sum()
    share = tolerated / (tolerated + (~is_blank).sum())
    return bool(blank_calls and share < 1 and bdtrc(blank_calls - 1, blank_calls + gene_calls, share) < WARNING_LEVEL)


def _ratio(top: Floats | Ints, bottom: Ints) -> Floats:
    return np.where(bottom > 0, top / np.maximum(bottom, 1), np.nan)
