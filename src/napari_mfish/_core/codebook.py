"""The codebook: which bits each gene lights."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.arrays import Bools, Ints

# In lower case, without spaces and punctuation. A negative control *probe* is none: its word is in the tissue.
_UNUSED_WORD = re.compile(
    r"(neg(ative)?(control|ctrl)?|unassigned|unused|false|empty)(bar)?code.*"
    r"|(unassigned|unused|falsepositive|systemcontrol)\d*"
)


def is_blank_name(name: str) -> bool:
    """Whether this is what a laboratory or a vendor calls a word that no probe carries."""
    return "blank" in name.lower() or bool(_UNUSED_WORD.fullmatch(re.sub(r"[\W_]+", "", name.lower())))


@dataclass(frozen=True, eq=False)
class Genes:
    """A codebook's genes and blanks, each once, in the order of their first words."""

    names: tuple[str, ...]
    ids: tuple[str, ...]  # those of its words, joined by semicolons
    is_blank: Bools  # (genes,)
    of_word: Ints  # (words,) each one's place among these

    @property
    def have_several_words(self) -> bool:
        return len(self.names) < len(self.of_word)

    def total(self, per_word: NDArray[Any]) -> NDArray[Any]:
        """(genes,) the sums of values (words,), such as counts or a prior."""
        return np.bincount(self.of_word, per_word, len(self.names)).astype(per_word.dtype)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Named binary words, blanks included. Words with one name are the barcodes of one gene."""

    names: tuple[str, ...]
    words: Bools  # (words, bits)
    bit_names: tuple[str, ...]
    ids: tuple[str, ...]  # "" where a row has none
    notes: tuple[str, ...] = ()  # what the reader assumed or set aside
    colours: tuple[str, ...] = ()  # where a round lights one colour: the file's symbol for each, such as the bases
    saved_blanks: frozenset[str] | None = None  # the names that a result counted as blanks, whatever today's rule

    @cached_property
    def is_blank(self) -> Bools:
        """(words,): which words are controls that no probe carries, as their names say."""
        if self.saved_blanks is not None:
            return np.array([name in self.saved_blanks for name in self.names], dtype=bool)
        return np.array([is_blank_name(name) for name in self.names], dtype=bool)

    @cached_property
    def genes(self) -> Genes:
        """The decoders tell words apart, and users see genes."""
        ids: dict[str, list[str]] = {}
        for name, id_ in zip(self.names, self.ids, strict=True):
            ids.setdefault(name, []).append(id_)
        places = {name: place for place, name in enumerate(ids)}
        of_word = np.array([places[name] for name in self.names], dtype=np.int64)
        _, first_words = np.unique(of_word, return_index=True)
        joined = tuple(";".join(dict.fromkeys(filter(None, own))) for own in ids.values())
        return Genes(tuple(ids), joined, self.is_blank[first_words], of_word)

    def reordered(self, rows: Ints) -> Self:
        names = tuple(self.names[row] for row in rows)
        return replace(self, names=names, words=self.words[rows], ids=tuple(self.ids[row] for row in rows))
