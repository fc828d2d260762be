"""The codebook: which bits each gene lights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_mfish._core.arrays import Bools


@dataclass(frozen=True, eq=False)
class Codebook:
    """Named binary words, blanks included."""

    names: tuple[str, ...]
    words: Bools  # (words, bits)
    bit_names: tuple[str, ...]
    ids: tuple[str, ...]  # "" where a row has none
    notes: tuple[str, ...] = ()  # what the reader assumed or set aside

    @cached_property
    def is_blank(self) -> Bools:
        """(words,): which words are controls that no probe carries, as their names say."""
        return np.array(["blank" in name.lower() for name in self.names], dtype=bool)
