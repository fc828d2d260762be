"""What the two assignment searches share: the budget, the best assignment so far, and the record of progress."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event

import numpy as np
from scipy.stats import rankdata

from napari_mfish._core.arrays import Ints
from napari_mfish._core.progress import Progress
from napari_mfish._design.rates.blas import one_blas_thread
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.search.landscape import Landscape

_CHI_GENES = 200  # of a larger panel, chi is averaged over this many genes
_RECORDS = 100


@dataclass(frozen=True)
class Step:
    """The search at one moment. The rates are estimates from the likeliest reads."""

    steps: int  # swaps tried, or generations
    seconds: float
    mean_fdr: float
    mean_tpr: float
    chi: float


@dataclass(eq=False)
class Search:
    coarse: Landscape  # to search in
    fine: Landscape  # to judge by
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
        self.best: Ints = np.arange(len(self.fine.panel.words))
        self._best_cost = self.fine.cost(self.best)
        self._started = time.monotonic()
        self._recorded = (-1.0, 0.0)  # the share done and the seconds gone at the last record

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
        cost = self.fine.cost(word_of)
        if cost < self._best_cost:
            self.best, self._best_cost = word_of.copy(), cost

    def record(self, members: Sequence[Ints], *, always: bool = False) -> None:
        """Reports progress, and now and then the mean rates and chi of these assignments."""
        done, seconds = self.done, time.monotonic() - self._started
        self.progress(done, "Searching")
        # A long search records by the clock, ever less often, so that its plot moves from the start.
        due = done - self._recorded[0] >= 1 / _RECORDS or seconds >= 1.02 * self._recorded[1] + 0.2
        if not (due or always):
            return
        self._recorded = (done, seconds)
        fdr, miss, chi = np.mean(
            [(*self.fine.fdr_and_miss(member), order_parameter(self.fine.panel, member)) for member in members], axis=0
        )
        step = Step(self.steps, seconds, float(fdr), float(1 - miss), float(chi))
        self.history.append(step)
        self.watch(step)


def order_parameter(panel: Panel, word_of: Ints) -> float:
    """The paper's chi: over genes, the mean Spearman correlation of Hamming distance with difference in prior."""
    words, prior = panel.words[word_of][panel.is_gene].astype(np.float32), panel.prior[panel.is_gene]
    some = slice(None, None, -(-len(prior) // _CHI_GENES))
    with one_blas_thread():
        distances = words[some] @ (1 - words.T) + (1 - words[some]) @ words.T
    first, second = (
        rankdata(values, axis=1) - (len(prior) + 1) / 2 for values in (distances, np.abs(prior[some, None] - prior))
    )
    spread = np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))
    return float(np.mean((first * second).sum(axis=1) / np.where(spread > 0, spread, np.inf)))
