"""Calls on their way to becoming a field's `Calls`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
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
