"""Charts of the calls: yield and error over the threshold q, and counts for each gene.

`counts` is always (words,): the accepted calls of each row of the genes.
"""

from typing import NamedTuple

import numpy as np

from napari_mfish._charts.chart import Bars, Chart, Dots, Line, Mark, Rule
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Genes
from napari_mfish._model.error_rates import Q_GRID, ErrorCurve, checks_show_more, q_step

GENE_COLOUR = "accent"
BLANK_COLOUR = "warm"
_CHECKED_COLOUR = "bad"

_LARGE_DOT = 7  # pixels
_LOWEST_COUNT = 0.7  # on a log scale, so that a single call has a bar
_HEADROOM = 1.3  # a factor above the tallest bar
_MARGIN = 0.04  # a share of a linear range, so that a line at its end is seen whole
_EMPTY_RANGE = (1, 10)  # of a log scale with nothing on it
_PRIOR_NAMES = {"estimate": "estimated prior", "uniform": "uniform prior", "": "prior"}


class _Kind(NamedTuple):
    """The genes, or the blanks."""

    name: str
    colour: str
    rows: Bools  # (genes,)


class _Rate(NamedTuple):
    """One measure of error."""

    name: str
    colour: str
    percent: Floats  # at each q of Q_GRID


def calls_over_q(curve: ErrorCurve, q: float) -> Chart:
    """How many calls each threshold would accept, with `q` marked."""
    marks: list[Mark] = [Line(Q_GRID, curve.gene_calls, GENE_COLOUR, "genes")]
    if curve.blank_words:
        marks.append(Line(Q_GRID, curve.blank_calls, BLANK_COLOUR, "blanks"))
    marks.append(Rule(q, name="this q"))
    y_range = _from_zero(curve.gene_calls, curve.blank_calls)
    return Chart("Calls over q", marks, "Threshold q", "Calls", x_range=(0, 1), y_range=y_range)


def errors_over_q(curve: ErrorCurve, q: float) -> Chart:
    """The error rates at each threshold, with `q` marked."""
    rates = _error_rates(curve, q)
    marks: list[Mark] = [Line(Q_GRID, rate.percent, rate.colour, rate.name) for rate in rates]
    marks.append(Rule(q, name="this q"))
    y_range = _from_zero(*(rate.percent for rate in rates))
    return Chart("Error over q", marks, "Threshold q", "Error (%)", x_range=(0, 1), y_range=y_range)


def yield_against_error(curve: ErrorCurve, q: float) -> Chart:
    """The error rates against the number of gene calls as the threshold moves, with `q` marked."""
    step = q_step(q)
    rates = _error_rates(curve, q)
    marks: list[Mark] = [Line(curve.gene_calls, rate.percent, rate.colour, rate.name) for rate in rates]
    errors = [rate.percent[step] for rate in rates]
    marks.append(Dots([curve.gene_calls[step]] * len(rates), errors, "text", "this q", size=_LARGE_DOT))
    return Chart("Yield against error", marks, "Gene calls", "Error (%)")


def shows_checked_fdr(curve: ErrorCurve, q: float) -> bool:
    """Whether the checks count more errors at `q` than the posteriors expect."""
    step = q_step(q)
    return checks_show_more(float(curve.expected_fdr[step]), float(curve.checked_fdr[step]))


def counts_per_gene(genes: Genes, counts: Ints) -> Chart:
    """Genes and blanks ranked together, so that a gene which does no better than the blanks shows."""
    most_first = np.argsort(-counts, kind="stable")
    rank = np.argsort(most_first) + 1
    marks = [
        Bars(rank[rows], counts[rows], colour, name, width=1.0, labels=_labels(genes, counts, rows))
        for name, colour, rows in _kinds(genes)
    ]
    return Chart(
        "Counts per gene",
        marks,
        "Rank, among those called",
        "Calls",
        log_y=True,
        x_range=(0, np.count_nonzero(counts) + 1.0),
        y_range=(_LOWEST_COUNT, _HEADROOM * max(counts.max(), 2)),
    )


def counts_against_prior(genes: Genes, counts: Ints, prior: Floats, source: str) -> Chart:
    """`prior` is (genes,) and sums to 1. `source` is the setting that it came from, or "" if that is unknown."""
    marks = _scatter(genes, prior * counts.sum(), counts, counts)
    prior_name = _PRIOR_NAMES.get(source, "table's prior")
    return Chart("Counts against the prior", marks, f"Expected under the {prior_name}", "Calls", log_x=True, log_y=True)


def counts_against_moffitt(genes: Genes, counts: Ints, moffitt: Ints) -> Chart:
    """`moffitt` is that decoder's counts. Both are raised by one, so that a zero stays on the log scales."""
    marks = _scatter(genes, moffitt + 1.0, counts + 1.0, counts)
    return Chart("Counts against Moffitt's decoder", marks, "Moffitt's calls + 1", "Calls + 1", log_x=True, log_y=True)


def change_from_moffitt(genes: Genes, counts: Ints, moffitt: Ints) -> str:
    """The caption of `counts_against_moffitt`."""
    blank = genes.is_blank
    ours = counts[~blank].sum()
    theirs = moffitt[~blank].sum()
    change = f" ({ours / theirs - 1:+.0%})" if theirs else ""
    gain = (counts - moffitt)[~blank]
    return (
        f"{ours:,} gene calls against Moffitt's {theirs:,}{change}, and {counts[blank].sum():,} blank calls against "
        f"{moffitt[blank].sum():,}. Genes with more calls: {(gain > 0).sum()}; with fewer: {(gain < 0).sum()}."
    )


def _error_rates(curve: ErrorCurve, q: float) -> list[_Rate]:
    rates = [_Rate("expected FDR", GENE_COLOUR, 100 * curve.expected_fdr)]
    if shows_checked_fdr(curve, q):
        rates.append(_Rate("checked FDR", _CHECKED_COLOUR, 100 * curve.checked_fdr))
    if curve.blank_words:
        rates.append(_Rate("blank rate", BLANK_COLOUR, 100 * curve.blank_rate))
    return rates


def _from_zero(*curves: Floats | Ints) -> tuple[float, float]:
    """A range that reaches at least 1, with a margin at each end."""
    highest = np.nan_to_num(curves).max(initial=1)
    return -_MARGIN * highest, (1 + _MARGIN) * highest


def _scatter(genes: Genes, x: Floats, y: Floats | Ints, counts: Ints) -> list[Mark]:
    """A dot for each gene and blank on log scales, over the line on which x equals y."""
    positive = np.concatenate([x[(x > 0) & (y > 0)], y[y > 0]])
    ends = (positive.min(), positive.max()) if len(positive) else _EMPTY_RANGE
    dots = [
        Dots(x[rows], y[rows], colour, name, labels=_labels(genes, counts, rows))
        for name, colour, rows in _kinds(genes)
    ]
    return [Line(ends, ends, "muted", "equal", width=1), *dots]


def _labels(genes: Genes, counts: Ints, rows: Bools) -> list[str]:
    indices = np.flatnonzero(rows).tolist()
    return [f"{genes.names[row]}: {count:,}" for row, count in zip(indices, counts[rows].tolist(), strict=True)]


def _kinds(genes: Genes) -> list[_Kind]:
    kinds = [_Kind("genes", GENE_COLOUR, ~genes.is_blank), _Kind("blanks", BLANK_COLOUR, genes.is_blank)]
    return [kind for kind in kinds if kind.rows.any()]
