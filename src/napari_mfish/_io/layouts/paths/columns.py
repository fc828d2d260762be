"""One piece of every path in a family, and the order of its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._io.grouping import mostly
from napari_mfish._io.layouts.paths.dates import moments
from napari_mfish._io.layouts.paths.pieces import LENGTH, is_number, plain
from napari_mfish._io.layouts.paths.words import Hint, hint_of_values, hint_of_word, is_dye, last_word
from napari_mfish._io.paths import natural_key


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    pieces: Sequence[str]
    lead: str = ""  # the word before it, with any mark between them

    @cached_property
    def values(self) -> dict[str, int]:
        """The distinct pieces, each with a row that has it."""
        return {piece: row for row, piece in enumerate(self.pieces)}

    @cached_property
    def is_fixed(self) -> bool:
        return len({value.lower() for value in self.values}) == 1

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.values))

    @cached_property
    def are_lengths(self) -> bool:
        """Whether it holds numbers, which may have a sign and decimals."""
        return all(re.fullmatch(LENGTH, value) for value in self.values)

    @cached_property
    def are_dates(self) -> bool:
        return bool(moments(self.values))

    @cached_property
    def word_hint(self) -> Hint | None:
        return hint_of_word(last_word(self.lead))

    @cached_property
    def hint(self) -> Hint | None:
        """From the word before it, or from its values, whichever is surer."""
        names = list(dict.fromkeys(map(self.name, self.values.values())))
        of_values = Hint(frozenset(["round"]), False, "are dates") if self.are_dates else hint_of_values(names)
        return max(filter(None, (self.word_hint, of_values)), key=lambda hint: hint.is_sure, default=None)

    @cached_property
    def codes(self) -> Ints:
        """For each path, which value it has, counted in their order."""
        keys = self._keys()
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys.values())))}
        code_of = {value: ranks[key] for value, key in keys.items()}
        return np.array([code_of[piece] for piece in self.pieces])

    @cached_property
    def has_order(self) -> bool:
        """Whether its values follow each other by their numbers, dates or letters, and not only by the alphabet."""
        return mostly(bool(re.search("[0-9]|(?<![A-Z])([A-Z]|[IV]+)$|^[a-z]$", value)) for value in self.values)

    def name(self, row: int) -> str:
        """A number without its leading zeros, unless it belongs to a name such as Cy5."""
        whole = self.lead + self.pieces[row]
        return whole if self.lead and self.word_hint is None and is_dye(whole) else plain(self.pieces[row])

    def _keys(self) -> dict[str, Any]:
        if self.are_dates:
            return moments(self.values)
        if self.are_lengths and not all(value.startswith("-") for value in self.values):  # or that is a hyphen
            return {value: int(value) if is_number(value) else float(value) for value in self.values}
        # Round1, round_2 and Cycle3 follow their numbers.
        numbers = {value: re.findall("[0-9]+", value) for value in self.values}
        is_count = all(
            len(own) == 1 and _ends_in_a_word_for_rounds(value.split(own[0])[0]) for value, own in numbers.items()
        )
        return {value: (int(own[0]) if is_count else 0, tuple(natural_key(value)[0])) for value, own in numbers.items()}


def columns_of(pieces: Sequence[Sequence[str]]) -> list[Column]:
    columns: list[Column] = []
    before = ""
    for index, own in enumerate(pieces):
        is_mark = not any(map(str.isalnum, "".join(set(own))))  # which may vary, as in cycle_1 and cycle2
        word = "" if is_mark else last_word(before)
        lead = before[before.rindex(word) :] if word else ""
        # After a mark, a word belongs to a number only if it says what that counts.
        columns.append(Column(index, own, lead if hint_of_word(word) or lead == word else ""))
        before = before + own[0] if columns[-1].is_fixed or is_mark else ""
    return columns


def with_names_whole(pieces: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """With the columns joined that make one name, and a hyphen that every number has set apart, as it is no minus."""
    whole: list[Sequence[str]] = []
    for column in pieces:
        if whole and _are_one_name(whole[-1], column):
            whole[-1] = list(map(str.__add__, whole[-1], column))
        elif all(value.startswith("-") and value[1:2].isdigit() for value in set(column)):
            whole += [["-"] * len(column), [piece[1:] for piece in column]]
        else:
            whole.append(column)
    return whole


def _are_one_name(first: Sequence[str], second: Sequence[str]) -> bool:
    """Such as the letters and numbers of Cy3 and AF488, of wells, or of Round1 and cycle_2."""
    words = set(first)
    numbers = set(second)
    if len({last_word(word).lower() for word in words}) == 1:
        return False
    if all(map(_ends_in_a_word_for_rounds, words)):
        return not any(map(str.isalpha, "".join(numbers))) and "/" not in numbers
    if not (all(map(str.isalpha, words)) and all(map(is_number, numbers))):
        return False
    are_crossed = len(numbers) > 1 and len(set(zip(first, second, strict=True))) == len(words) * len(numbers)
    hint = hint_of_values(sorted(words))
    return not are_crossed or (hint is not None and "fov" in hint.roles)


def _ends_in_a_word_for_rounds(text: str) -> bool:
    hint = hint_of_word(last_word(text))
    return hint is not None and "round" in hint.roles and hint.is_sure
