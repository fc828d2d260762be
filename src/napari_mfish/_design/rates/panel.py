"""A panel: the words, how often each is sent, and the channel that they pass through."""

from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._model.paper.channel import Channel


@dataclass(frozen=True, eq=False)
class Panel:
    words: Bools  # (words, bits)
    prior: Floats  # (words,) sums to 1, and is 0 for blanks
    is_gene: Bools  # (words,)
    channel: Channel

    def reassigned(self, rows: Ints) -> "Panel":
        """The panel in which word i belongs to the gene or blank of row `rows[i]`."""
        return replace(self, prior=self.prior[rows], is_gene=self.is_gene[rows])

    @property
    def ranking(self) -> Ints:
        """The rows of the genes, most abundant first."""
        genes = np.flatnonzero(self.is_gene)
        return genes[np.argsort(-self.prior[genes], kind="stable")]

    @property
    def is_rare(self) -> Bools:
        """The least abundant quarter of the genes."""
        ranking = self.ranking
        quarter = max(1, len(ranking) // 4)
        return np.isin(np.arange(len(self.prior)), ranking[-quarter:])
