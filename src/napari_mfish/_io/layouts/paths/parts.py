"""The parts of a family of paths that vary, each once, with what their words suggest."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.paths.columns import Column
from napari_mfish._io.layouts.paths.pattern import as_fixed_text
from napari_mfish._io.layouts.paths.pieces import ANYTHING, plain
from napari_mfish._io.layouts.paths.words import Hint, is_dye

_MOST_SKIPPED = 1.5  # times as many numbers as it has may a part span; a wider one counts in other steps


@dataclass(frozen=True, eq=False)
class Part:
    column: Column
    codes: Ints  # for each path, which value it has, counted in their order
    hint: Hint | None
    given: PartRole | None = None  # by the user's pattern
    echoes: tuple[Column, ...] = ()  # others that say the same, as a dye's name does beside a channel's number

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def is_sure(self) -> bool:
        return self.given is not None or (self.hint is not None and self.hint.is_sure)

    def hints_at(self, role: PartRole) -> bool:
        return self.hint is not None and role in self.hint.roles

    def value(self, row: int) -> str:
        return self.column.pieces[row]

    def words(self, row: int) -> str:
        """What it is called in this path, and the names that echo it."""
        names = [echo.name(row).strip("-_ ") for echo in self.echoes]
        return " ".join([self.column.name(row), *(name for name in names if any(map(str.isalpha, name)))])

    def spellings(self, row: int) -> list[str]:
        """Its value and those of its echoes, each also after the word before it."""
        return [lead + column.pieces[row] for column in (self.column, *self.echoes) for lead in (column.lead, "")]

    def span(self) -> str:
        first, last = (self.column.lead + self.value(int(row)) for row in (self.codes.argmin(), self.codes.argmax()))
        return f"{first} {'and' if self.count == 2 else 'to'} {last}"


@dataclass(frozen=True, eq=False)
class Paths:
    """A family of paths, cut into columns of pieces."""

    columns: Sequence[Column]
    parts: Sequence[Part]
    _joint: dict[tuple[Part, ...], Ints] = field(default_factory=dict, init=False)

    def codes(self, parts: Iterable[Part]) -> Ints:
        """For each path, which of the combinations of these parts' values it has, in their order."""
        key = tuple(parts)
        if key not in self._joint:
            self._joint[key] = combined([part.codes for part in key], len(self.columns[0].pieces))
        return self._joint[key]

    def pattern(self, roles: Sequence[PartRole], only: Mapping[Part, str] | None = None) -> str:
        """The pattern that gives the parts these roles, and takes `only` one value of some."""
        texts = {part.column: f"{{{role}{self._width(part)}}}" for part, role in zip(self.parts, roles, strict=True)}
        for part, role in zip(self.parts, roles, strict=True):
            if role == "ignored":
                texts[part.column] = ANYTHING
            elif role == "colour":  # whose name may tell its base
                texts |= {echo: "{colour}" for echo in part.echoes if all(value[:1].isalpha() for value in echo.values)}
        texts |= {part.column: as_fixed_text(value) for part, value in (only or {}).items()}
        pieces = [
            texts.get(column, as_fixed_text(column.pieces[0]) if column.is_fixed else ANYTHING)
            for column in self.columns
        ]
        return re.sub(r"\*+", ANYTHING, "".join(pieces))

    def _width(self, part: Part) -> str:
        """Where nothing else parts its number from the next."""
        widths = set(map(len, part.column.values))
        following = self.columns[part.column.index + 1 :][:1]
        runs_on = part.column.is_numeric and bool(following) and following[0].is_numeric
        return f":{widths.pop()}" if runs_on and len(widths) == 1 else ""

    def name_like(self, row: int, other: int, parts: Iterable[Part]) -> str:
        """The path in `row`, with the values that `other` has for these parts."""
        swapped = {column for part in parts for column in (part.column, *part.echoes)}
        return "".join(column.pieces[other if column in swapped else row] for column in self.columns)

    def skipped(self, part: Part) -> list[str]:
        """A path for each number that the part skips, if it counts in ones and skips few."""
        column = part.column
        rows = {int(value): row for value, row in column.values.items()} if column.is_numeric else {}
        if not rows or is_dye(column.name(0)) or max(rows) - min(rows) >= _MOST_SKIPPED * len(rows):
            return []
        width = min(map(len, column.values))
        names = []
        for number in sorted(set(range(min(rows), max(rows))) - set(rows)):
            row = rows[max(each for each in rows if each < number)]
            pieces = [f"{number:0{width}}" if each is column else each.pieces[row] for each in self.columns]
            names.append("".join(pieces))
        return names


def combined(codes: Sequence[Ints], length: int) -> Ints:
    """One code for each combination of these, counted from 0 in their order."""
    joint: Ints = np.zeros(length, dtype=np.int64)
    for each in codes:
        joint = np.unique(joint * (int(each.max()) + 1) + each, return_inverse=True)[1]
    return joint


def values_of(parts: Sequence[Part], row: int) -> tuple[str, ...]:
    """As they are compared with those in other paths."""
    return tuple(plain(part.value(row)).lower() for part in parts)
