"""The few pairs of a word and a read that carry nearly all the probability. A search looks at no others."""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.progress import Progress
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import Reads
from napari_mfish._model.paper.rules import distinct_rows

_CHUNK_SCORES = 2**18
_NEGLIGIBLE = 1e-12

_Pairs = tuple[Ints, Ints, Floats]  # reads in rising order, words, likelihoods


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
    found: list[_Pairs] = []
    least, step = _NEGLIGIBLE, max(64, _CHUNK_SCORES // size)
    for start in range(0, len(patterns), step):
        progress(start / len(patterns), "Preparing the search")
        likelihood = np.exp(patterns[start : start + step].astype(float) @ weights + offsets)
        if reads.draws is not None:
            likelihood *= (repeats[start : start + step] / (likelihood @ reads.draws))[:, None]
        read, word = np.nonzero(likelihood >= least)
        found.append(((read + start).astype(np.uint32), word.astype(np.uint32), likelihood[read, word].astype("f4")))
        if sum(len(pairs[0]) for pairs in found) > 2 * most:
            found = [_likeliest(found, most)]
            least = float(found[0][2].min()) * (1 - 1e-6)
    return _indexed(_likeliest(found, most), size)


def thinned(links: Links, share: float, least: int) -> Links:
    """The likeliest pairs that hold this share of the probability, and no fewer than `least`."""
    held = np.cumsum(np.sort(links.read_likelihood)[::-1], dtype=float)
    count = max(least, int(np.searchsorted(held, share * held[-1])))
    read = np.repeat(np.arange(len(links.read_start) - 1), np.diff(links.read_start))
    return _indexed(_likeliest([(read, links.read_word, links.read_likelihood)], count), len(links.word_start) - 1)


def _likeliest(parts: list[_Pairs], count: int) -> _Pairs:
    read, word, likelihood = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(read) <= count:
        return read, word, likelihood
    top = np.argpartition(likelihood, -count)[-count:]
    # Equally likely pairs stay together where they fit: half of them would favour some words over others.
    keep = np.flatnonzero(likelihood >= likelihood[top[0]])
    if len(keep) > 1.5 * count:
        keep = np.sort(top)
    return read[keep], word[keep], likelihood[keep]


def _indexed(pairs: _Pairs, size: int) -> Links:
    read, word, likelihood = pairs
    firsts = np.diff(read, prepend=-1) > 0
    renumbered = (np.cumsum(firsts) - 1).astype(np.uint32)
    by_word = np.argsort(word, kind="stable")
    return Links(
        np.append(np.flatnonzero(firsts), len(read)).astype(np.uint32),
        word,
        likelihood,
        np.searchsorted(word[by_word], np.arange(size + 1)).astype(np.uint32),
        renumbered[by_word],
        likelihood[by_word],
    )
