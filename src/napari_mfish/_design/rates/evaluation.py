"""What a decoder will get right and wrong: TPR, FDR and rejection for each gene."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import Reads
from napari_mfish._design.rates.tally import tally
from napari_mfish._model.paper.rules import Rule


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates for each word, NaN for blanks, and their summaries. A gene that is never called has no FDR."""

    tpr: Floats  # (words,) the share of a gene's molecules that are called as that gene
    fdr: Floats  # (words,) the share of a gene's calls that came from other genes
    rejected: Floats  # (words,) the share of a gene's molecules that get no call, or a blank's
    mean_tpr: float  # means are unweighted over genes
    mean_fdr: float
    reject_rate: float  # the share of all molecules
    rare_tpr: float  # means over the rarest quarter of the genes
    rare_fdr: float

    def reordered(self, rows: Ints) -> "Rates":
        return replace(self, tpr=self.tpr[rows], fdr=self.fdr[rows], rejected=self.rejected[rows])


@dataclass(frozen=True, eq=False)
class Performance:
    """What one decoder does at one threshold."""

    rates: Rates
    errors: Rates | None  # the standard error of each rate; None where the rates are exact
    never_called: int  # genes
    reads: int
    reached: Floats  # (words,) how likely each word is to be read as one of the reads
    owners: Ints  # (reads,) the Voronoi sets at the first threshold, as in Tally
    confusion: Floats | None  # (sent, decoded) at the first threshold; a row lacks from 1 what is rejected outright


def evaluate(
    panel: Panel,
    reads: Reads,
    decoder: Rule,
    backend: Backend,
    *,
    thresholds: Sequence[float] = (0.0,),
    with_confusion: bool = False,
    progress: Progress = silent,
) -> list[Performance]:
    """The decoder's performance at each threshold. A call of a blank counts as rejected.

    Parameters
    ----------
    panel
        The words, their prior and the channel.
    reads
        The reads to sum over: all that are possible, or a sample.
    decoder
        The rule that turns a read into a word.
    backend
        Where to compute.
    thresholds
        Values of q, the least posterior that a call needs.
    with_confusion
        Whether to keep the confusion matrix, (words, words).
    progress
        Called with the share done.
    """
    batches = len(reads.batches)
    size = len(panel.words)
    batch_sums = []
    batch_owners = []
    confusion = np.zeros((size, size)) if with_confusion else None
    for index, batch in enumerate(reads.batches):
        share = part(progress, index / batches, (index + 1) / batches)
        with one_blas_thread():
            tallied = tally(
                panel, batch, reads.draws, decoder, thresholds, backend, with_confusion=with_confusion, progress=share
            )
        batch_sums.append(np.broadcast_arrays(tallied.sent, tallied.hits, tallied.rejected, tallied.calls))
        batch_owners.append(tallied.owners)
        if confusion is not None and tallied.confusion is not None:
            confusion += tallied.confusion.T
    sums = np.array(batch_sums)  # (batches, the four sums that `_rates` takes, thresholds, words)
    owners = np.concatenate(batch_owners)
    sent = sums[:, 0, 0].sum(axis=0)
    if confusion is not None:
        confusion /= np.where(sent > 0, sent, 1)[:, None]

    performances = []
    for threshold in range(len(thresholds)):
        by_batch = sums[:, :, threshold]
        rates = _rates(panel, *by_batch.sum(axis=0))
        errors = None if reads.draws is None else _jackknife(panel, by_batch)
        never_called = int(np.isnan(rates.fdr[panel.is_gene]).sum())
        performances.append(Performance(rates, errors, never_called, len(reads), sent / batches, owners, confusion))
    return performances


def rates_under(panel: Panel, performance: Performance) -> Rates:
    """The rates of a decoder that ignores the prior, under another assignment or prior, from its confusion matrix."""
    assert performance.confusion is not None
    sent = performance.reached
    decoded = performance.confusion * sent[:, None]  # (sent, decoded)
    return _rates(panel, sent, decoded.diagonal(), sent - decoded @ panel.is_gene, panel.prior @ decoded)


def cost(panel: Panel, rates: Rates, tpr_weight: float) -> float:
    """What the searches lower. A gene that is never called counts as FDR 1, or silencing rare genes would pay."""
    fdr = np.nan_to_num(rates.fdr[panel.is_gene], nan=1.0).mean()
    return float((1 - tpr_weight) * fdr + tpr_weight * (1 - rates.mean_tpr))


def known_mean(values: Floats) -> float:
    """The mean of the values that are not NaN, or NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else float("nan")


def _rates(panel: Panel, sent: Floats, hits: Floats, rejected: Floats, calls: Floats) -> Rates:
    """From the sums of a Tally at one threshold, each (words,)."""

    def of_genes(shares: Floats) -> Floats:
        return np.where(panel.is_gene, np.clip(shares, 0, 1), np.nan)

    tpr = of_genes(ratio(hits, sent))
    fdr = of_genes(1 - ratio(panel.prior * hits, calls))
    is_rare = panel.is_rare
    return Rates(
        tpr=tpr,
        fdr=fdr,
        rejected=of_genes(ratio(rejected, sent)),
        mean_tpr=known_mean(tpr),
        mean_fdr=known_mean(fdr),
        reject_rate=float(ratio(panel.prior @ rejected, panel.prior @ sent)),
        rare_tpr=known_mean(tpr[is_rare]),
        rare_fdr=known_mean(fdr[is_rare]),
    )


def _jackknife(panel: Panel, by_batch: Floats) -> Rates:
    """Standard errors, from how the rates move when each batch is left out. `by_batch` is (batches, 4, words)."""
    estimates = []
    for left_out in range(len(by_batch)):
        sums = np.delete(by_batch, left_out, axis=0).sum(axis=0)
        estimates.append(_rates(panel, *sums))
    scale = np.sqrt(len(by_batch) - 1)
    errors = {}
    for spec in fields(Rates):
        errors[spec.name] = scale * np.std([getattr(rates, spec.name) for rates in estimates], axis=0)
    return Rates(**errors)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is 0."""
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), np.nan)
