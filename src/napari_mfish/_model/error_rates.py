"""Yield and error as curves over the threshold q."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints

Q_GRID = np.arange(1001) / 1000  # the thresholds among which a target error rate chooses
_SHOWN_STEP = 0.001  # rates are shown in tenths of a percent


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """Totals over the calls with a posterior of at least q, for each q of Q_GRID. Fields add up."""

    gene_calls: Ints
    blank_calls: Ints
    expected_errors: Floats  # among the gene calls
    checked_errors: Floats  # likewise, as the checks count them; 0 where none were made
    gene_words: int
    blank_words: int

    def __add__(self, other: "ErrorCurve") -> "ErrorCurve":
        return ErrorCurve(
            self.gene_calls + other.gene_calls,
            self.blank_calls + other.blank_calls,
            self.expected_errors + other.expected_errors,
            self.checked_errors + other.checked_errors,
            self.gene_words,
            self.blank_words,
        )

    @property
    def expected_fdr(self) -> Floats:
        """The mean of 1 - posterior over the gene calls; NaN where there are none."""
        return _ratio(self.expected_errors, self.gene_calls)

    @property
    def checked_fdr(self) -> Floats:
        """The share of the gene calls that the checks count as wrong, whatever their posteriors say."""
        return _ratio(self.checked_errors, self.gene_calls)

    @property
    def larger_fdr(self) -> Floats:
        """Of the expected and the checked."""
        return _ratio(np.maximum(self.expected_errors, self.checked_errors), self.gene_calls)

    @property
    def blank_rate(self) -> Floats:
        """Calls per blank word over calls per gene word; NaN without blank words or gene calls."""
        return _ratio(self.blank_calls * self.gene_words, self.gene_calls * self.blank_words)

    def q_for(self, target_fdr: float) -> float | None:
        """The lowest q at which the expected and the checked FDR both meet the target, or None if none does."""
        meets = np.flatnonzero(self.larger_fdr <= target_fdr)
        return float(Q_GRID[meets[0]]) if len(meets) else None


def checks_show_more(expected_fdr: float | None, checked_fdr: float | None) -> bool:
    """Whether the checked FDR is the larger, as both are shown. It then stands beside the expected one."""
    return expected_fdr is not None and checked_fdr is not None and checked_fdr >= expected_fdr + _SHOWN_STEP


def q_step(q: float) -> int:
    """The index of q in Q_GRID."""
    return round(q * (len(Q_GRID) - 1))


def error_curve(word: Ints, posterior: Floats, is_blank: Bools, doubt: Floats | None = None) -> ErrorCurve:
    """`doubt` is as in `Calls`."""
    step = np.searchsorted(Q_GRID.astype(posterior.dtype), posterior, side="right") - 1
    blank = is_blank[word]

    def at_least_q(chosen: Bools, weights: Floats | None = None) -> Ints:
        return np.bincount(step[chosen], weights, len(Q_GRID))[::-1].cumsum()[::-1]

    errors = at_least_q(~blank, 1 - posterior[~blank]).astype(float)
    checked = np.zeros(len(Q_GRID)) if doubt is None else at_least_q(~blank, doubt[~blank]).astype(float)
    gene_words = int((~is_blank).sum())
    return ErrorCurve(at_least_q(~blank), at_least_q(blank), errors, checked, gene_words, int(is_blank.sum()))


def _ratio(top: Floats | Ints, bottom: Ints) -> Floats:
    return np.where(bottom > 0, top / np.maximum(bottom, 1), np.nan)
