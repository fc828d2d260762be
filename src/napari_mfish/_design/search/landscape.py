"""The cost of assignments, estimated quickly enough to try millions. An assignment gives each row a word."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.search.links import Links
from napari_mfish._design.search.swaps import HITS, State, settle, try_swaps


@dataclass(frozen=True, eq=False)
class Landscape:
    panel: Panel
    links: Links
    tpr_weight: float

    def state(self, word_of: Ints) -> State:
        """The decoder of an assignment, before any read is decoded."""
        size, reads = len(word_of), len(self.links.read_start) - 1
        prior, counted = np.empty(size), np.empty(size)
        prior[word_of] = self.panel.prior * (1 + 1e-9 * np.arange(size))  # equal genes must not tie for a read
        counted[word_of] = self.panel.is_gene / self.panel.is_gene.sum()
        return State(prior, counted, np.zeros(reads, np.uint32), np.zeros(reads, np.float32), np.zeros((3, size)))

    def cost(self, word_of: Ints) -> float:
        return float(settle(self.links, self.state(word_of), self.tpr_weight))

    def fdr_and_miss(self, word_of: Ints) -> tuple[float, float]:
        """The two sides of the cost: the mean FDR, and 1 less the mean TPR."""
        state = self.state(word_of)
        return settle(self.links, state, 0.0), 1 - float(state.counted @ state.sums[HITS])


class Walker:
    """An assignment that moves by swaps."""

    def __init__(self, landscape: Landscape, word_of: Ints) -> None:
        self.word_of = word_of.copy()
        self._links, self._tpr_weight = landscape.links, landscape.tpr_weight
        self._state = landscape.state(word_of)
        self._scratch = np.zeros_like(self._state.sums), np.zeros(len(self._state.owner) + 1, np.uint32)
        self.cost = float(settle(self._links, self._state, self._tpr_weight))

    def walk(self, pairs: Ints, allowances: Floats) -> float:
        """Tries each swap of two rows in turn, and returns the change in cost."""
        before = self.cost
        self.cost = try_swaps(
            self._links, self._state, self.word_of, pairs, allowances, self._tpr_weight, *self._scratch
        )
        return self.cost - before
