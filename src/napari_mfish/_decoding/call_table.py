"""Calls on their way to becoming a field's `Calls`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class CallTable:
    """The arrays are those of `Calls`, but the candidates count the words in their canonical order."""

    zyx: Floats
    candidates: Ints
    probabilities: Floats
    intensities: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(cls)))

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, spec.name)[chosen] for spec in fields(self)))

    def __len__(self) -> int:
        return len(self.zyx)

    @property
    def word(self) -> Ints:
        return self.candidates[:, 0]

    @property
    def posterior(self) -> Floats:
        return self.probabilities[:, 0]

    def pooled(self, gene_of_word: Ints) -> Self:
        """With each gene's candidates as one: its best word, and the sum of their posteriors.

        To confuse two barcodes of one gene is no error. The sum lacks any that are not among the candidates, so it
        errs on the low side. The first candidate stays the first, since the decoder's rule chose it.
        """
        candidates = self.candidates.copy()
        probabilities = self.probabilities.copy()
        genes = gene_of_word[candidates]
        for better, worse in combinations(range(candidates.shape[1]), 2):
            same = (genes[:, better] == genes[:, worse]) & (candidates[:, [better, worse]] >= 0).all(axis=1)
            probabilities[same, better] += probabilities[same, worse]
            probabilities[same, worse] = 0
            candidates[same, worse] = -1
        gaps_last = np.argsort(candidates < 0, axis=1, kind="stable")
        return replace(
            self,
            candidates=np.take_along_axis(candidates, gaps_last, axis=1),
            probabilities=np.take_along_axis(probabilities.clip(0, 1), gaps_last, axis=1),
        )
