"""The cost of assignments, estimated quickly enough to try millions. An assignment gives each row a word."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.search.links import Links
from napari_mfish._design.search.swaps import HITS, State, decode_reads, try_swaps

_TIE_BREAK = 1e-9  # relative step in prior from row to row, so that equally abundant genes do not tie for a read


@dataclass(frozen=True, eq=False)
class Landscape:
    """The cost as a function of the assignment, `word_of`: (words,) the word of each row of the panel."""

    panel: Panel
    links: Links
    tpr_weight: float

    def state(self, word_of: Ints) -> State:
        """The decoder of an assignment, before any read is decoded."""
        size = len(word_of)
        prior = np.empty(size)
        prior[word_of] = self.panel.prior * (1 + _TIE_BREAK * np.arange(size))
        weight = np.empty(size)
        weight[word_of] = self.panel.is_gene / self.panel.is_gene.sum()
        reads = len(self.links.read_start) - 1
        return State(prior, weight, np.zeros(reads, np.uint32), np.zeros(reads, np.float32), np.zeros((3, size)))

    def cost(self, word_of: Ints) -> float:
        return float(decode_reads(self.links, self.state(word_of), self.tpr_weight))

    def fdr_and_miss(self, word_of: Ints) -> tuple[float, float]:
        """The two sides of the cost: the mean FDR, and 1 less the mean TPR."""
        state = self.state(word_of)
        fdr = decode_reads(self.links, state, 0.0)
        return fdr, 1 - float(state.weight @ state.sums[HITS])


class Walker:
    """An assignment that moves by swaps."""

    def __init__(self, landscape: Landscape, word_of: Ints) -> None:
        self.word_of = word_of.copy()
        self._links = landscape.links
        self._tpr_weight = landscape.tpr_weight
        self._state = landscape.state(word_of)
        self._trial_sums = np.zeros_like(self._state.sums)
        self._affected = np.zeros(len(self._state.owner) + 1, np.uint32)
        self.cost = float(decode_reads(self._links, self._state, self._tpr_weight))

    def walk(self, pairs: Ints, allowances: Floats) -> float:
        """Tries each swap in turn, and returns the change in cost.

        Parameters
        ----------
        pairs
            (swaps, 2) the rows whose words are exchanged.
        allowances
            (swaps,) the largest rise in cost at which each swap is kept.
        """
        before = self.cost
        self.cost = try_swaps(
            self._links,
            self._state,
            self.word_of,
            pairs,
            allowances,
            self._tpr_weight,
            self._trial_sums,
            self._affected,
        )
        return self.cost - before
