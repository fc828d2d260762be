"""The paper's decision rules on thresholded words: MAP, MLE, and Moffitt's nearest codeword."""

from typing import Literal

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._model.paper.channel import Channel, exact_log

Rule = Literal["map", "mle", "moffitt"]

_CANDIDATES = 3
_CHUNK_SCORES = 2**20


def assumed_log_prior(prior: Floats, decoder: Rule) -> Floats:
    """The log prior that a decoder assumes, up to a constant. Only MAP knows the abundances."""
    return exact_log(prior / np.max(prior)) if decoder == "map" else np.zeros(len(prior))


def nearness_terms(words: Bools) -> tuple[Floats, Floats]:
    """`weights` and `offsets`, with minus the Hamming distance to each word = read @ weights + offsets."""
    return np.ascontiguousarray(2.0 * words.T - 1), -words.sum(axis=1, dtype=float)


def decide(
    observed: Bools, words: Bools, prior: Floats, channel: Channel, decoder: Rule, *, usable: Bools | None = None
) -> tuple[Ints, Floats]:
    """The three best words for each observed one, best first and padded with -1, and their posteriors.

    `mle` and `moffitt` give posteriors under a uniform prior. `moffitt` ranks by Hamming distance, and on a tie for
    the nearest it has no candidates. Other ties go by the words' bits, so the order of the rows does not matter.
    """
    order = np.lexsort(words.T)
    words, prior = words[order], prior[order]
    if usable is not None:
        observed, words, channel = observed[:, usable], words[:, usable], channel.only(usable)
    weights, offsets = channel.log_likelihood_terms(words)
    offsets = offsets + assumed_log_prior(prior, decoder)
    nearness = nearness_terms(words) if decoder == "moffitt" else None

    distinct, which = distinct_rows(observed)
    candidates = np.empty((len(distinct), _CANDIDATES), np.int64)
    probabilities = np.empty((len(distinct), _CANDIDATES))
    step = max(1, _CHUNK_SCORES // len(words))
    for start in range(0, len(distinct), step):
        rows = slice(start, start + step)
        reads = distinct[rows].astype(float)
        scores = reads @ weights + offsets
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        best, merits = _best(scores if nearness is None else reads @ nearness[0] + nearness[1])
        absent = np.isneginf(merits)
        if nearness is not None:
            absent[merits[:, 0] == merits[:, 1]] = True
        candidates[rows] = np.where(absent, -1, order[best])
        probabilities[rows] = ~absent * np.take_along_axis(shares, best, axis=1) / shares.sum(axis=1, keepdims=True)
    return candidates[which], probabilities[which]


def distinct_rows(bits: Bools) -> tuple[Bools, Ints]:
    """The distinct rows, and which of them each row is. Most spots repeat a few patterns."""
    if bits.shape[1] == 0:
        return bits[:1], np.zeros(len(bits), int)
    packed = np.ascontiguousarray(np.packbits(bits, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return bits[first], which


def _best(merits: Floats) -> tuple[Ints, Floats]:
    """The columns and values of the largest merits in each row. Overwrites `merits`."""
    rows = np.arange(len(merits))
    columns = np.empty((len(merits), _CANDIDATES), np.int64)
    values = np.empty((len(merits), _CANDIDATES))
    for rank in range(_CANDIDATES):
        columns[:, rank] = best = merits.argmax(axis=1)
        values[:, rank] = merits[rows, best]
        merits[rows, best] = -np.inf
    return columns, values
