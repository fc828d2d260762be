"""The paper's decision rules on thresholded words: MAP, MLE, and Moffitt's nearest codeword."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import softmax

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._model.constants import CANDIDATES
from napari_mfish._model.paper.channel import Channel, exact_log

Rule = Literal["map", "mle", "moffitt"]

_CHUNK_SCORES = 2**20  # spots times words that are held at once


def decide(
    observed: Bools, words: Bools, prior: Floats, channel: Channel, decoder: Rule, *, usable: Bools | None = None
) -> tuple[Ints, Floats]:
    """The best words for each observed read x, best first and padded with -1, and their posteriors:

        P(c | x)  is proportional to  assumed prior(c) P(x | c)

    `map` and `mle` rank by this. `moffitt` ranks by Hamming distance, and on a tie for the nearest it has no
    candidates. Other ties go by the words' bits, so the order of the rows does not matter.
    """
    order = np.lexsort(words.T)
    words = words[order]
    if usable is not None:
        observed = observed[:, usable]
        words = words[:, usable]
        channel = channel.only(usable)
    weights, offsets = channel.log_likelihood_terms(words)
    offsets = offsets + assumed_log_prior(prior[order], decoder)
    nearness_weights, nearness_offsets = nearness_terms(words)

    def decode(reads: Floats) -> tuple[Ints, Floats]:
        scores = reads @ weights + offsets
        posteriors = softmax(scores, axis=1)
        if decoder != "moffitt":
            return best_words(scores, posteriors)
        nearness = reads @ nearness_weights + nearness_offsets
        is_tie = (nearness == nearness.max(axis=1, keepdims=True)).sum(axis=1) > 1
        nearness[is_tie] = -np.inf
        return best_words(nearness, posteriors)

    distinct, read_of = distinct_rows(observed)
    candidates, posteriors = in_chunks(decode, distinct.astype(float), len(words))
    return np.append(order, -1)[candidates[read_of]], posteriors[read_of]


def assumed_log_prior(prior: Floats, decoder: Rule) -> Floats:
    """The log prior that a decoder assumes, up to a constant. Only MAP knows the abundances."""
    return exact_log(prior / np.max(prior)) if decoder == "map" else np.zeros(len(prior))


def nearness_terms(words: Bools) -> tuple[Floats, Floats]:
    """`weights` and `offsets`, with read @ weights + offsets = minus the Hamming distance to each word."""
    return np.ascontiguousarray(2.0 * words.T - 1), -words.sum(axis=1, dtype=float)


def best_words(merits: Floats, posteriors: Floats) -> tuple[Ints, Floats]:
    """For each row of (spots, words), the columns of largest merit and their posteriors. A merit of -inf gives -1."""
    merits = merits.copy()
    rows = np.arange(len(merits))
    candidates = np.empty((len(merits), CANDIDATES), np.int64)
    for rank in range(CANDIDATES):
        best = merits.argmax(axis=1)
        candidates[:, rank] = np.where(np.isneginf(merits[rows, best]), -1, best)
        merits[rows, best] = -np.inf
    return candidates, np.where(candidates >= 0, np.take_along_axis(posteriors, candidates, axis=1), 0)


def in_chunks(decode: Callable[[Floats], tuple[Ints, Floats]], rows: Floats, words: int) -> tuple[Ints, Floats]:
    """Decode a few rows at a time, so that memory does not grow with spots times words."""
    candidates = np.empty((len(rows), CANDIDATES), np.int64)
    posteriors = np.empty((len(rows), CANDIDATES))
    step = max(1, _CHUNK_SCORES // words)
    for start in range(0, len(rows), step):
        chunk = slice(start, start + step)
        candidates[chunk], posteriors[chunk] = decode(rows[chunk])
    return candidates, posteriors


def distinct_rows(bits: Bools) -> tuple[Bools, Ints]:
    """The distinct rows, and which of them each row is. Most spots repeat a few patterns."""
    if bits.shape[1] == 0:
        return bits[:1], np.zeros(len(bits), int)
    packed = np.ascontiguousarray(np.packbits(bits, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return bits[first], which
