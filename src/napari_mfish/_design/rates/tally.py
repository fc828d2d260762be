"""Sums the probability of each outcome over a batch of reads, on either back end.

A sampled read is weighted by its likelihood under every word, not just under the one that sent it. The rare
accidents of an abundant gene, which make a rare gene's false calls, are then measured on the rare gene's own reads.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.progress import Progress
from napari_mfish._design.rates.panel import Panel
from napari_mfish._model.paper.rules import Rule, assumed_log_prior, nearness_terms

REJECTED = -1
SHARED = -2

_HOST_CHUNK = 2**15  # scores at a time, which stay in a core's cache
_DEVICE_CHUNK = 2**23
_LEAST_READS = 64
_ROUNDING = 1 - 1e-9  # so that a posterior of exactly q, such as a two-way tie at 0.5, is accepted


@dataclass(frozen=True, eq=False)
class Tally:
    """Probabilities for each word: `sent`, `hits` and `rejected` given that it was sent, `calls` of any molecule."""

    sent: Floats  # (words,) read as one of these reads
    hits: Floats  # (thresholds, words) and decoded rightly
    rejected: Floats  # (thresholds, words) and rejected, or decoded to a blank
    calls: Floats  # (thresholds, words) decoded to this word
    owners: Ints  # (reads,) the word that each read is decoded to at the first threshold, REJECTED or SHARED
    confusion: Floats | None  # (decoded, sent) at the first threshold


def tally(
    panel: Panel,
    reads: Bools,
    draws: Floats | None,
    decoder: Rule,
    thresholds: Sequence[float],
    backend: Backend,
    *,
    with_confusion: bool,
    progress: Progress,
) -> Tally:
    """Words that tie for a read share it evenly, as they would if a coin decided; `moffitt` rejects it instead."""

    def matrix(terms: tuple[Floats, Floats]) -> Any:
        return backend.upload(np.column_stack([terms[0].T, terms[1]]))

    xp, size = backend.xp, len(panel.words)
    # A last bit that is always 1 adds each word's offset within the matrix product.
    extended = backend.upload(np.vstack([reads.T, np.ones(len(reads), bool)]))
    channel = matrix(panel.channel.log_likelihood_terms(panel.words))
    nearness = matrix(nearness_terms(panel.words))
    log_assumed = assumed_log_prior(panel.prior, decoder)
    bias, assumed = backend.upload(log_assumed[:, None]), backend.upload(np.exp(log_assumed))
    prior, sources = backend.upload(panel.prior), None if draws is None else backend.upload(draws)
    counters = backend.upload(np.array([np.ones(size), panel.is_gene, np.arange(size)]))
    least = backend.upload(np.array(thresholds, float)[:, None] * _ROUNDING)

    sent = xp.zeros(size)
    hits, rejected, calls = (xp.zeros((len(thresholds), size)) for _ in range(3))
    confusion = xp.zeros((size, size)) if with_confusion else None
    owners = xp.zeros(len(reads))
    step = max(_LEAST_READS, (_HOST_CHUNK if xp is np else _DEVICE_CHUNK) // size)
    for start in range(0, len(reads), step):
        progress(start / len(reads), "Evaluating")
        chunk = extended[:, start : start + step].astype("float64")
        scores = channel @ chunk  # (words, reads), like the other large arrays here
        merit = nearness @ chunk if decoder == "moffitt" else scores + bias
        wins = (merit == merit.max(axis=0)).astype("float64")
        likelihood = xp.exp(scores, out=scores)
        own = xp.multiply(wins, likelihood, out=merit)
        ties, tied_genes, winner = counters @ wins

        accepted = assumed @ own >= least * (ties * (assumed @ likelihood))  # (thresholds, reads)
        if decoder == "moffitt":
            accepted &= ties == 1
        weight = xp.ones(len(ties)) if sources is None else 1 / (sources @ likelihood)
        share = accepted * (weight / ties)
        sent += likelihood @ weight
        hits += share @ own.T
        calls += (share * (prior @ likelihood)) @ wins.T
        rejected += (weight * (1 - accepted * tied_genes / ties)) @ likelihood.T
        owners[start : start + step] = xp.where(accepted[0], xp.where(ties == 1, winner, SHARED), REJECTED)
        if confusion is not None:
            present = xp.flatnonzero(wins @ share[0])
            confusion[present] += (wins[present] * share[0]) @ likelihood.T

    return Tally(
        sent=backend.download(sent),
        hits=backend.download(hits),
        rejected=backend.download(rejected),
        calls=backend.download(calls),
        owners=backend.download(owners).astype(np.int32),
        confusion=None if confusion is None else backend.download(confusion),
    )
