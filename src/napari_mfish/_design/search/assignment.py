"""Finding which gene should get which word."""

import time
from collections.abc import Callable
from threading import Event
from typing import Literal

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.progress import Progress, part
from napari_mfish._design.rates.blas import one_blas_thread
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import quick_reads
from napari_mfish._design.search.anneal import anneal
from napari_mfish._design.search.evolve import evolve
from napari_mfish._design.search.landscape import Landscape, Walker
from napari_mfish._design.search.links import likeliest_links, thinned
from napari_mfish._design.search.search import Search, Step

Method = Literal["anneal", "evolve"]

_COARSE_LINKS, _FINE_LINKS = 450, 4000  # for each word
# The least share of the probability in the coarse links. In a sample, the words that sent the reads hold nearly
# all of it, and their rivals, which make the false calls, lie in the last percent.
_EXACT_SHARE, _SAMPLED_SHARE = 0.95, 0.99
_READS_PER_WORD = 400
_MOST_LINKS = 6_000_000
_PREPARED = 0.03


def search_assignment(
    panel: Panel,
    pinned: Bools,
    *,
    method: Method,
    seconds: float,
    steps: int | None,
    seed: int,
    tpr_weight: float,
    population: int,
    stop: Event,
    watch: Callable[[Step], None],
    progress: Progress,
) -> Search:
    """The finished search, whose `best` gives each row's new word. Setting `stop`, or Ctrl-C, ends it early.

    Preparing and compiling count towards `seconds`, but leave the search at least three quarters of them.
    """
    started = time.monotonic()
    size, bits = panel.words.shape
    growth = max(1.0, bits / 16) ** 2  # a longer word has more ways to go wrong
    most = min(int(_FINE_LINKS * growth) * size, _MOST_LINKS)
    # Not the sample on which the result is judged, or the search's luck with it would pass for merit.
    reads = quick_reads(panel, _READS_PER_WORD, seed + 1)
    with one_blas_thread():
        links = likeliest_links(panel, reads, most, part(progress, 0, _PREPARED))
    fine = Landscape(panel, links, tpr_weight)
    share = _EXACT_SHARE if reads.draws is None else _SAMPLED_SHARE
    coarse = Landscape(panel, thinned(links, share, _COARSE_LINKS * size), tpr_weight)
    progress(_PREPARED, "Compiling the search")
    Walker(coarse, np.arange(size)).walk(np.empty((0, 2), np.int64), np.empty(0))

    left = max(0.75 * seconds, seconds - (time.monotonic() - started))
    rng = np.random.default_rng(seed)
    search = Search(coarse, fine, np.flatnonzero(~pinned), rng, left, steps, stop, part(progress, _PREPARED, 1), watch)
    try:
        if method == "anneal":
            anneal(search)
        else:
            evolve(search, population)
    except KeyboardInterrupt:
        stop.set()
    return search
