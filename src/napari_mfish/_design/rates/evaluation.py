"""What a decoder will get right and wrong: TPR, FDR and rejection for each gene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._design.rates.blas import one_blas_thread
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import Reads
from napari_mfish._design.rates.tally import tally
from napari_mfish._model.paper.rules import Rule


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates for each word, NaN for blanks, and their summaries. A gene that is never called has no FDR."""

    tpr: Floats
    fdr: Floats
    rejected: Floats
    mean_tpr: float  # means are unweighted over genes
    mean_fdr: float
    reject_rate: float  # the share of all molecules
    rare_tpr: float  # means over the rarest quarter of the genes
    rare_fdr: float

    def reordered(self, rows: Ints) -> "Rates":
        return replace(self, tpr=self.tpr[rows], fdr=self.fdr[rows], rejected=self.rejected[rows])


@dataclass(frozen=True, eq=False)
class Performance:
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
    """The decoder's performance at each threshold q on the posterior. A call of a blank counts as rejected."""
    count, size = len(reads.batches), len(panel.words)
    sums = np.empty((count, 4, len(thresholds), size))
    confusion = np.zeros((size, size)) if with_confusion else None
    owners = []
    for index, batch in enumerate(reads.batches):
        share = part(progress, index / count, (index + 1) / count)
        with one_blas_thread():
            found = tally(
                panel, batch, reads.draws, decoder, thresholds, backend, with_confusion=with_confusion, progress=share
            )
        sums[index] = np.broadcast_arrays(found.sent, found.hits, found.rejected, found.calls)
        owners.append(found.owners)
        if confusion is not None and found.confusion is not None:
            confusion += found.confusion.T
    sent = sums[:, 0, 0].sum(axis=0)
    if confusion is not None:
        confusion /= np.where(sent > 0, sent, 1)[:, None]

    def performance(batches: Floats) -> Performance:
        rates = _rates(panel, batches.sum(axis=0))
        errors = None if reads.draws is None else _jackknife(panel, batches)
        never_called = int(np.isnan(rates.fdr[panel.is_gene]).sum())
        return Performance(rates, errors, never_called, len(reads), sent / count, np.concatenate(owners), confusion)

    return [performance(sums[:, :, index]) for index in range(len(thresholds))]


def rates_under(panel: Panel, performance: Performance) -> Rates:
    """The rates of a decoder that ignores the prior, under another assignment or prior, from its confusion matrix."""
    assert performance.confusion is not None
    sent, joint = performance.reached, performance.confusion * performance.reached[:, None]
    return _rates(panel, np.array([sent, joint.diagonal(), sent - joint @ panel.is_gene, panel.prior @ joint]))


def cost(panel: Panel, rates: Rates, tpr_weight: float) -> float:
    """What the searches lower. A gene that is never called counts as FDR 1, or silencing rare genes would pay."""
    fdr = np.nan_to_num(rates.fdr[panel.is_gene], nan=1.0).mean()
    return float((1 - tpr_weight) * fdr + tpr_weight * (1 - rates.mean_tpr))


def known_mean(values: Floats) -> float:
    """The mean of the values that are not NaN, or NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else float("nan")


def _rates(panel: Panel, sums: Floats) -> Rates:
    sent, hits, rejected, calls = sums
    tpr, fdr, lost = (
        np.where(panel.is_gene, np.clip(values, 0, 1), np.nan)
        for values in (_ratio(hits, sent), 1 - _ratio(panel.prior * hits, calls), _ratio(rejected, sent))
    )
    rare = panel.is_rare
    reject_rate = float(_ratio(panel.prior @ rejected, panel.prior @ sent))
    return Rates(
        tpr, fdr, lost, known_mean(tpr), known_mean(fdr), reject_rate, known_mean(tpr[rare]), known_mean(fdr[rare])
    )


def _jackknife(panel: Panel, batches: Floats) -> Rates:
    """Standard errors, from how the rates move when each batch is left out."""
    without = [vars(_rates(panel, np.delete(batches, index, axis=0).sum(axis=0))) for index in range(len(batches))]
    scale = np.sqrt(len(batches) - 1)
    return Rates(**{name: scale * np.std([rates[name] for rates in without], axis=0) for name in without[0]})


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), np.nan)
