"""The codebook: which bits each gene lights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Codebook:
    """Named binary words, blanks included."""

    names: tuple[str, ...]
    words: Bools  # (words, bits)
    bit_names: tuple[str, ...]
    ids: tuple[str, ...]  # "" where a row has none
    notes: tuple[str, ...] = ()  # what the reader assumed or set aside
    colours: tuple[str, ...] = ()  # where a round lights one colour: the file's symbol for each, such as the bases

    @cached_property
    def is_blank(self) -> Bools:
        """(words,): which words are controls that no probe carries, as their names say."""
        return np.array(["blank" in name.lower() for name in self.names], dtype=bool)

    def reordered(self, rows: Ints) -> Self:
        names = tuple(self.names[row] for row in rows)
        return replace(self, names=names, words=self.words[rows], ids=tuple(self.ids[row] for row in rows))
