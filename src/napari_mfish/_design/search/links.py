"""The few pairs of a word and a read that carry nearly all the probability. A search looks at no others."""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.progress import Progress
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import Reads
from napari_mfish._model.paper.rules import distinct_rows

_CHUNK_SCORES = 2**18  # likelihoods computed at a time, to bound the memory
_LEAST_READS = 64  # in a chunk, so that a large code's products are still of matrices
_NEGLIGIBLE = 1e-12  # a likelihood below this is never kept
_SINGLE_ROUNDING = 1 - 1e-6  # lowers a float32 cut-off enough to admit the float64 values that round to it
_TIE_ALLOWANCE = 1.5  # times the number of pairs asked for may be kept, so as not to split a tie


class _Pairs(NamedTuple):
    """Each is (pairs,)."""

    read: Ints  # in rising order
    word: Ints
    likelihood: Floats


class Links(NamedTuple):
    """The pairs and their likelihoods, listed by read and again by word. `*_start` is where each one's list begins."""

    read_start: Ints
    read_word: Ints
    read_likelihood: Floats
    word_start: Ints
    word_read: Ints
    word_likelihood: Floats


def likeliest_links(panel: Panel, reads: Reads, most: int, progress: Progress) -> Links:
    """About `most` of the likeliest pairs. They do not depend on the assignment."""
    size = len(panel.words)
    patterns, which = distinct_rows(np.concatenate(reads.batches))
    repeats = np.bincount(which) / len(reads.batches)
    weights, offsets = panel.channel.log_likelihood_terms(panel.words)
    batches: list[_Pairs] = []
    cutoff = _NEGLIGIBLE
    step = max(_LEAST_READS, _CHUNK_SCORES // size)
    for start in range(0, len(patterns), step):
        progress(start / len(patterns), "Preparing the search")
        chunk = slice(start, start + step)
        likelihood = np.exp(patterns[chunk].astype(float) @ weights + offsets)  # (reads, words)
        if reads.draws is not None:
            expected_repeats = likelihood @ reads.draws
            likelihood *= (repeats[chunk] / expected_repeats)[:, None]
        read, word = np.nonzero(likelihood >= cutoff)
        kept = likelihood[read, word].astype(np.float32)
        batches.append(_Pairs((read + start).astype(np.uint32), word.astype(np.uint32), kept))
        if sum(len(pairs.read) for pairs in batches) > 2 * most:
            likeliest = _likeliest(_joined(batches), most)
            batches = [likeliest]
            cutoff = float(likeliest.likelihood.min()) * _SINGLE_ROUNDING
    return _indexed(_likeliest(_joined(batches), most), size)


def thinned(links: Links, share: float, least: int) -> Links:
    """The likeliest pairs that hold this share of the probability, and no fewer than `least`."""
    held = np.cumsum(np.sort(links.read_likelihood)[::-1], dtype=float)
    count = max(least, int(np.searchsorted(held, share * held[-1])))
    read = np.repeat(np.arange(len(links.read_start) - 1), np.diff(links.read_start))
    pairs = _Pairs(read, links.read_word, links.read_likelihood)
    return _indexed(_likeliest(pairs, count), len(links.word_start) - 1)


def _joined(parts: list[_Pairs]) -> _Pairs:
    return _Pairs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _likeliest(pairs: _Pairs, count: int) -> _Pairs:
    read, word, likelihood = pairs
    if len(read) <= count:
        return pairs
    top = np.argpartition(likelihood, -count)[-count:]
    # Equally likely pairs stay together where they fit: half of them would favour some words over others.
    keep = np.flatnonzero(likelihood >= likelihood[top[0]])
    if len(keep) > _TIE_ALLOWANCE * count:
        keep = np.sort(top)
    return _Pairs(read[keep], word[keep], likelihood[keep])


def _indexed(pairs: _Pairs, size: int) -> Links:
    """Numbers the reads afresh, without those that have no pair. `size` is the number of words."""
    read, word, likelihood = pairs
    is_first = np.diff(read, prepend=-1) > 0
    renumbered = (np.cumsum(is_first) - 1).astype(np.uint32)
    by_word = np.argsort(word, kind="stable")
    return Links(
        read_start=np.append(np.flatnonzero(is_first), len(read)).astype(np.uint32),
        read_word=word,
        read_likelihood=likelihood,
        word_start=np.searchsorted(word[by_word], np.arange(size + 1)).astype(np.uint32),
        word_read=renumbered[by_word],
        word_likelihood=likelihood[by_word],
    )
