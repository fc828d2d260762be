"""Finding which gene should get which word."""

import time
from collections.abc import Callable
from threading import Event
from typing import Literal

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._core.progress import Progress, part
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import quick_reads
from napari_mfish._design.search.anneal import anneal
from napari_mfish._design.search.evolve import evolve
from napari_mfish._design.search.landscape import Landscape, Walker
from napari_mfish._design.search.links import likeliest_links, thinned
from napari_mfish._design.search.search import Search, Step

Method = Literal["anneal", "evolve"]

_QUICK_LINKS = 450  # for each word, at least, in the landscape that is searched
_ACCURATE_LINKS = 4000  # for each word of _USUAL_BITS, in the landscape that judges
_USUAL_BITS = 16
_MOST_LINKS = 6_000_000  # about 100 MB
# The least share of the probability in the quick landscape. In a sample, the words that sent the reads hold nearly
# all of it, and their rivals, which make the false calls, lie in the last percent.
_EXACT_SHARE = 0.95
_SAMPLED_SHARE = 0.99
_READS_PER_WORD = 400  # sampled, where the code is too long to enumerate
_LEAST_TIME_SHARE = 0.75  # of the seconds is left to the search, however long preparing and compiling take
_PREPARED = 0.03  # share of the progress bar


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
    """The finished search, whose `best` gives each row's new word.

    Parameters
    ----------
    panel
        The assignment to start from, with its prior and channel.
    pinned
        (words,) the rows that keep their words.
    method, seed, tpr_weight, population
        As in SearchOptions.
    seconds
        The budget, towards which preparing and compiling count.
    steps
        Swaps or generations to run in place of `seconds`, or None.
    stop
        Setting it, or Ctrl-C, ends the search early.
    watch
        Called with each entry of the history as it is made.
    progress
        Called with the share done.
    """
    started = time.monotonic()
    size, bits = panel.words.shape
    growth = max(1.0, bits / _USUAL_BITS) ** 2  # a longer word has more ways to go wrong
    most_links = min(int(_ACCURATE_LINKS * growth) * size, _MOST_LINKS)
    # Not the sample on which the result is judged, or the search's luck with it would pass for merit.
    reads = quick_reads(panel, _READS_PER_WORD, seed + 1)
    with one_blas_thread():
        links = likeliest_links(panel, reads, most_links, part(progress, 0, _PREPARED))
    share = _EXACT_SHARE if reads.draws is None else _SAMPLED_SHARE
    quick = Landscape(panel, thinned(links, share, _QUICK_LINKS * size), tpr_weight)
    progress(_PREPARED, "Compiling the search")
    Walker(quick, np.arange(size)).walk(np.empty((0, 2), np.int64), np.empty(0))

    spent = time.monotonic() - started
    search = Search(
        quick=quick,
        accurate=Landscape(panel, links, tpr_weight),
        movable=np.flatnonzero(~pinned),
        rng=np.random.default_rng(seed),
        seconds=max(_LEAST_TIME_SHARE * seconds, seconds - spent),
        most_steps=steps,
        stop=stop,
        progress=part(progress, _PREPARED, 1),
        watch=watch,
    )
    try:
        if method == "anneal":
            anneal(search)
        else:
            evolve(search, population)
    except KeyboardInterrupt:
        stop.set()
    return search
