"""What the two assignment searches share: the budget, the best assignment so far, and the record of progress."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event

import numpy as np
from scipy.stats import rankdata

from napari_mfish._core.arrays import Ints
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._core.progress import Progress
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.search.landscape import Landscape

_CHI_GENES = 200  # of a larger panel, chi is averaged over this many genes
_RECORDS = 100  # in the history, at even shares of the budget
# A long search also records by the clock, ever less often, so that its plot moves from the start.
_RECORD_GAP = 0.2  # seconds
_RECORD_GROWTH = 1.02  # times the seconds gone


@dataclass(frozen=True)
class Step:
    """The search at one moment. The rates are estimates from the likeliest reads."""

    steps: int  # swaps tried, or generations
    seconds: float
    mean_fdr: float
    mean_tpr: float
    chi: float  # see `order_parameter`


@dataclass(eq=False)
class Search:
    """A search under way. `best` is (words,): the word of each row, in the best assignment so far."""

    quick: Landscape  # of few links, to search in
    accurate: Landscape  # of many, to judge by
    movable: Ints  # rows that are not pinned
    rng: np.random.Generator
    seconds: float
    most_steps: int | None  # replaces `seconds`, and makes the search repeatable
    stop: Event
    progress: Progress
    watch: Callable[[Step], None]
    steps: int = 0
    history: list[Step] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.best: Ints = np.arange(len(self.accurate.panel.words))
        self._best_cost = self.accurate.cost(self.best)
        self._started = time.monotonic()
        self._recorded_done = -1.0
        self._recorded_seconds = 0.0

    @property
    def done(self) -> float:
        """The share of the budget that is spent."""
        if self.stop.is_set():
            return 1.0
        if self.most_steps is not None:
            return min(1.0, self.steps / self.most_steps)
        return min(1.0, (time.monotonic() - self._started) / self.seconds)

    def offer(self, word_of: Ints) -> None:
        """Keeps the assignment if it is the best so far."""
        cost = self.accurate.cost(word_of)
        if cost < self._best_cost:
            self.best = word_of.copy()
            self._best_cost = cost

    def record(self, members: Sequence[Ints], *, always: bool = False) -> None:
        """Reports progress, and now and then the mean rates and chi of these assignments."""
        done = self.done
        seconds = time.monotonic() - self._started
        self.progress(done, "Searching")
        due_by_share = done - self._recorded_done >= 1 / _RECORDS
        due_by_clock = seconds >= _RECORD_GROWTH * self._recorded_seconds + _RECORD_GAP
        if not (always or due_by_share or due_by_clock):
            return
        self._recorded_done = done
        self._recorded_seconds = seconds
        fdr, miss = np.mean([self.accurate.fdr_and_miss(member) for member in members], axis=0)
        chi = np.mean([order_parameter(self.accurate.panel, member) for member in members])
        step = Step(self.steps, seconds, float(fdr), float(1 - miss), float(chi))
        self.history.append(step)
        self.watch(step)


def order_parameter(panel: Panel, word_of: Ints) -> float:
    """The paper's chi: over genes, the mean Spearman correlation of Hamming distance with difference in prior."""
    words = panel.words[word_of][panel.is_gene].astype(np.float32)
    prior = panel.prior[panel.is_gene]
    sampled = slice(None, None, math.ceil(len(prior) / _CHI_GENES))
    with one_blas_thread():
        distances = words[sampled] @ (1 - words.T) + (1 - words[sampled]) @ words.T
    differences = np.abs(prior[sampled, None] - prior)

    mean_rank = (len(prior) + 1) / 2
    distance_ranks = rankdata(distances, axis=1) - mean_rank
    difference_ranks = rankdata(differences, axis=1) - mean_rank
    covariance = (distance_ranks * difference_ranks).sum(axis=1)
    spread = np.sqrt((distance_ranks**2).sum(axis=1) * (difference_ranks**2).sum(axis=1))
    return float(np.mean(covariance / np.where(spread > 0, spread, np.inf)))  # 0 where all ranks tie
