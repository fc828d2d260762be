"""Yield, error and counts at a threshold q."""

import numpy as np

from napari_mfish._charts.chart import Bars, Chart, Dots, Line, Mark
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._gui.transcripts import q_step
from napari_mfish._model.error_rates import ErrorCurve


def yield_against_error(curve: ErrorCurve, q: float) -> Chart:
    at, fdr, blank_rate = q_step(q), 100 * curve.expected_fdr, 100 * curve.blank_rate
    marks: list[Mark] = [Line(curve.gene_calls, fdr, "accent", "expected FDR")]
    if curve.blank_words:
        marks.append(Line(curve.gene_calls, blank_rate, "warm", "blank rate"))
    marks.append(Dots([curve.gene_calls[at]] * 2, [fdr[at], blank_rate[at]], "text", "this q", size=7))
    return Chart("Yield against error", marks, "Gene calls", "Error (%)")


def counts_per_gene(codebook: Codebook, counts: Ints) -> Chart:
    rank = np.argsort(np.argsort(-counts, kind="stable")) + 1
    labels = np.array([f"{name}: {count:,}" for name, count in zip(codebook.names, counts.tolist(), strict=True)])
    marks = [
        Bars(rank[chosen], counts[chosen], colour, name, 1.0, labels=labels[chosen].tolist())
        for chosen, colour, name in _kinds(codebook)
    ]
    across, up = (0, np.count_nonzero(counts) + 1.0), (0.7, 1.3 * max(counts.max(), 2))
    return Chart("Counts per gene", marks, "Rank, among those called", "Calls", log_y=True, x_range=across, y_range=up)


def counts_against_prior(codebook: Codebook, counts: Ints, prior: Floats, kind: str) -> Chart:
    source = {"estimate": "estimated ", "uniform": "uniform ", "": ""}.get(kind, "table's ")
    marks = _scatter(codebook, prior * counts.sum(), counts)
    return Chart("Counts against the prior", marks, f"Expected under the {source}prior", "Calls", True, True)


def counts_against_moffitt(codebook: Codebook, counts: Ints, moffitt: Ints) -> Chart:
    """Counts are raised by one, so that a gene which only one decoder calls stays on the log scales."""
    marks = _scatter(codebook, moffitt + 1.0, counts + 1.0, counts)
    return Chart("Counts against Moffitt's decoder", marks, "Moffitt's calls + 1", "Calls + 1", True, True)


def change_from_moffitt(codebook: Codebook, counts: Ints, moffitt: Ints) -> str:
    blank = codebook.is_blank
    ours, theirs, gain = counts[~blank].sum(), moffitt[~blank].sum(), (counts - moffitt)[~blank]
    change = f" ({ours / theirs - 1:+.0%})" if theirs else ""
    return (
        f"{ours:,} gene calls against Moffitt's {theirs:,}{change}, and {counts[blank].sum():,} blank calls against "
        f"{moffitt[blank].sum():,}. Genes with more calls: {(gain > 0).sum()}; with fewer: {(gain < 0).sum()}."
    )


def _scatter(codebook: Codebook, x: Floats, y: Floats | Ints, counts: Ints | None = None) -> list[Mark]:
    both = np.concatenate([x[(x > 0) & (y > 0)], y[y > 0]])
    ends = [both.min(), both.max()] if len(both) else [1, 10]
    numbers = (y if counts is None else counts).tolist()
    labels = np.array([f"{name}: {count:,}" for name, count in zip(codebook.names, numbers, strict=True)])
    dots = [
        Dots(x[chosen], y[chosen], colour, name, labels=labels[chosen].tolist())
        for chosen, colour, name in _kinds(codebook)
    ]
    return [Line(ends, ends, "muted", "equal", width=1), *dots]


def _kinds(codebook: Codebook) -> list[tuple[Bools, str, str]]:
    """The genes and any blanks, each with its colour and name."""
    kinds = [(~codebook.is_blank, "accent", "genes"), (codebook.is_blank, "warm", "blanks")]
    return [kind for kind in kinds if kind[0].any()]
