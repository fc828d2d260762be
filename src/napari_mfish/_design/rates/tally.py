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

# In place of a word, as the owner of a read.
REJECTED = -1
SHARED = -2  # by words that tie

_HOST_CHUNK = 2**15  # scores at a time, which stay in a core's cache
_DEVICE_CHUNK = 2**23  # scores at a time, enough to keep a GPU busy
_LEAST_READS = 64  # in a chunk, so that a large code's products are still of matrices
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
    """Words that tie for a read share it evenly, as they would if a coin decided; `moffitt` rejects it instead.

    Parameters
    ----------
    panel
        The words, their prior and the channel.
    reads
        (reads, bits) one batch.
    draws
        (words,) how many of the reads each word sent, or None if the reads are enumerated.
    decoder
        The rule that turns a read into a word.
    thresholds
        Values of q, the least posterior that a call needs.
    backend
        Where to compute.
    with_confusion
        Whether to sum the confusion matrix.
    progress
        Called with the share done.
    """

    def as_matrix(weights: Floats, offsets: Floats) -> Any:
        """(words, bits + 1) for reads that end in an extra 1, so that one matrix product adds the offsets too."""
        return backend.upload(np.column_stack([weights.T, offsets]))

    xp = backend.xp
    size = len(panel.words)
    extended_reads = backend.upload(np.vstack([reads.T, np.ones(len(reads), bool)]))  # (bits + 1, reads)
    channel = as_matrix(*panel.channel.log_likelihood_terms(panel.words))
    nearness = as_matrix(*nearness_terms(panel.words))
    log_prior = assumed_log_prior(panel.prior, decoder)
    assumed_log = backend.upload(log_prior[:, None])
    assumed_prior = backend.upload(np.exp(log_prior))
    true_prior = backend.upload(panel.prior)
    sources = None if draws is None else backend.upload(draws)
    # Times the winners of a read, these rows give their number, the genes among them, and a sole winner's row.
    counters = backend.upload(np.array([np.ones(size), panel.is_gene, np.arange(size)]))
    least_posterior = backend.upload(np.array(thresholds, float)[:, None] * _ROUNDING)

    sent = xp.zeros(size)
    hits = xp.zeros((len(thresholds), size))
    rejected = xp.zeros_like(hits)
    calls = xp.zeros_like(hits)
    confusion = xp.zeros((size, size)) if with_confusion else None
    owners = xp.zeros(len(reads))
    scores_per_chunk = _HOST_CHUNK if xp is np else _DEVICE_CHUNK
    step = max(_LEAST_READS, scores_per_chunk // size)
    for start in range(0, len(reads), step):
        progress(start / len(reads), "Evaluating")
        chunk = extended_reads[:, start : start + step].astype("float64")

        # Which words win each read. These arrays are (words, reads), and two are overwritten to stay in the cache.
        log_likelihood = channel @ chunk
        score = nearness @ chunk if decoder == "moffitt" else log_likelihood + assumed_log
        wins = (score == score.max(axis=0)).astype("float64")
        likelihood = xp.exp(log_likelihood, out=log_likelihood)
        winning_likelihood = xp.multiply(wins, likelihood, out=score)
        ties, tied_genes, winner = counters @ wins

        # Whether a winner's posterior reaches each threshold, (thresholds, reads).
        evidence = assumed_prior @ likelihood
        accepted = assumed_prior @ winning_likelihood >= least_posterior * (ties * evidence)
        if decoder == "moffitt":
            accepted &= ties == 1

        # A sampled read counts inversely to how often the sample is expected to hold it.
        weight = xp.ones(len(ties)) if sources is None else 1 / (sources @ likelihood)
        share = accepted * (weight / ties)  # of each winner
        sent += likelihood @ weight
        hits += share @ winning_likelihood.T
        calls += (share * (true_prior @ likelihood)) @ wins.T
        called_as_gene = accepted * tied_genes / ties
        rejected += (weight * (1 - called_as_gene)) @ likelihood.T
        owner = xp.where(ties == 1, winner, SHARED)
        owners[start : start + step] = xp.where(accepted[0], owner, REJECTED)
        if confusion is not None:
            decoded = xp.flatnonzero(wins @ share[0])
            confusion[decoded] += (wins[decoded] * share[0]) @ likelihood.T

    return Tally(
        sent=backend.download(sent),
        hits=backend.download(hits),
        rejected=backend.download(rejected),
        calls=backend.download(calls),
        owners=backend.download(owners).astype(np.int32),
        confusion=None if confusion is None else backend.download(confusion),
    )
