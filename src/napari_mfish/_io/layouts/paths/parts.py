"""The parts of a family of paths that vary, each once, with what their words suggest."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.paths.pattern import as_fixed_text
from napari_mfish._io.layouts.paths.pieces import ANYTHING, is_number
from napari_mfish._io.layouts.paths.words import Hint, hint_of_values, hint_of_word, last_word
from napari_mfish._io.paths import natural_key

_MOST_SKIPPED = 1.5  # times as many numbers as it has may a part span; a wider one counts in other steps


@dataclass(frozen=True, eq=False)
class Part:
    column: int  # of the pieces
    codes: Ints  # for each path, which value it has, counted in their natural order
    lead: str  # the word before it, with any mark between them
    hint: Hint | None
    given: PartRole | None = None  # by the user's pattern
    echoes: tuple[int, ...] = ()  # other columns that say the same, as a dye's name does beside a channel's number

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def is_sure(self) -> bool:
        return self.given is not None or (self.hint is not None and self.hint.is_sure)


@dataclass(frozen=True, eq=False)
class Paths:
    """A family of paths, cut into columns of pieces."""

    columns: Sequence[Sequence[str]]
    parts: Sequence[Part]
    _joint: dict[tuple[Part, ...], Ints] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.columns[0])

    def value(self, part: Part, row: int) -> str:
        return self.columns[part.column][row]

    def words(self, part: Part, row: int) -> str:
        """Its value without leading zeros, and the names that echo it."""
        echoes = [self.columns[column][row] for column in part.echoes]
        named = [echo.strip("-_ ") for echo in echoes if any(map(str.isalpha, echo))]
        return " ".join([plain(self.value(part, row)), *named])

    def spellings(self, part: Part, row: int) -> list[str]:
        """Its value and those of its echoes, each also after the word before it."""
        values = [(column, self.columns[column][row]) for column in (part.column, *part.echoes)]
        return [lead + value for column, value in values for lead in (_lead_of(self.columns, column), "")]

    def skipped(self, part: Part, row: int) -> list[str]:
        """The path in `row` with each number that the part skips, if it counts in ones and skips few."""
        values = set(self.columns[part.column])
        numbers = set(map(int, values)) if self.is_numeric(part) else set()
        if not numbers or max(numbers) - min(numbers) >= _MOST_SKIPPED * len(numbers):
            return []
        width = min(map(len, values))
        absent = sorted(set(range(min(numbers), max(numbers))) - numbers)
        pieces = [column[row] for column in self.columns]
        return [
            "".join([*pieces[: part.column], str(each).zfill(width), *pieces[part.column + 1 :]]) for each in absent
        ]

    def span(self, part: Part) -> str:
        first, last = (part.lead + self.value(part, int(row)) for row in (part.codes.argmin(), part.codes.argmax()))
        return f"{first} {'and' if part.count == 2 else 'to'} {last}"

    def is_numeric(self, part: Part) -> bool:
        return all(map(is_number, set(self.columns[part.column])))

    def codes(self, parts: Iterable[Part]) -> Ints:
        """For each path, which of the combinations of these parts' values it has, in their order."""
        key = tuple(parts)
        if key not in self._joint:
            self._joint[key] = combined([part.codes for part in key], len(self))
        return self._joint[key]

    def pattern(self, roles: Sequence[PartRole]) -> str:
        """The pattern that gives the parts these roles."""
        placed = {part.column: role for part, role in zip(self.parts, roles, strict=True) if role != "ignored"}
        pieces = []
        for index, column in enumerate(self.columns):
            if index in placed:
                pieces.append(f"{{{placed[index]}{self._width(index)}}}")
            else:
                pieces.append(as_fixed_text(column[0]) if _is_fixed(column) else ANYTHING)
        return re.sub(r"\*+", ANYTHING, "".join(pieces))

    def _width(self, index: int) -> str:
        """Where nothing but its width parts a piece from the next."""
        widths = set(map(len, self.columns[index]))
        following = self.columns[index + 1 : index + 2]
        runs_on = bool(following) and not _is_fixed(following[0]) and self.columns[index][0][-1:].isdigit()
        return f":{widths.pop()}" if runs_on and len(widths) == 1 and following[0][0][:1].isdigit() else ""

    def name_like(self, row: int, other: int, parts: Iterable[Part]) -> str:
        """The path in `row`, with the values that `other` has for these parts."""
        swapped = {column for part in parts for column in (part.column, *part.echoes)}
        return "".join(column[other if index in swapped else row] for index, column in enumerate(self.columns))


def combined(codes: Sequence[Ints], length: int) -> Ints:
    """One code for each combination of these, counted from 0 in their order."""
    joint: Ints = np.zeros(length, dtype=np.int64)
    for each in codes:
        joint = np.unique(joint * (int(each.max()) + 1) + each, return_inverse=True)[1]
    return joint


def find_parts(columns: Sequence[Sequence[str]], given: Sequence[PartRole | None] = ()) -> Paths:
    """`given` has each column's role where a pattern cut the paths."""
    if not given:
        columns = _with_names_whole(columns)
    parts = []
    for index, column in enumerate(columns):
        codes = _codes(column)
        role = given[index] if given else None
        if codes.any() and role != "ignored":
            parts.append(_part(columns, index, codes, role))
    return Paths(columns, _independent(_without_echoes(parts, columns), columns))


def plain(value: str) -> str:
    """A number without its leading zeros."""
    return str(int(value)) if is_number(value) else value


def _is_fixed(column: Sequence[str]) -> bool:
    return len({value.lower() for value in set(column)}) == 1


def _codes(column: Sequence[str]) -> Ints:
    keys = {value: tuple(natural_key(value)[0]) for value in set(column)}
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys.values())))}
    code_of = {value: ranks[key] for value, key in keys.items()}
    return np.array([code_of[value] for value in column])


def _with_names_whole(columns: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """Letters and a number that vary together, as in Cy3 and AF488, are one name."""
    whole = [columns[0]]
    for column in columns[1:]:
        words = set(whole[-1])
        is_name = len(words) > 1 and all(map(str.isalpha, words)) and all(map(is_number, set(column)))
        if is_name and not _is_fixed(whole[-1]):
            names = list(map(str.__add__, whole[-1], column))
            are_crossed = len(set(column)) > 1 and len(set(names)) == len(words) * len(set(column))
            hint = hint_of_values(sorted(words))
            if not are_crossed or (hint is not None and "fov" in hint.roles):
                whole[-1] = names
                continue
        whole.append(column)
    return whole


def _part(columns: Sequence[Sequence[str]], index: int, codes: Ints, given: PartRole | None) -> Part:
    lead = _lead_of(columns, index)
    word = last_word(lead)
    values = list(dict.fromkeys(map(plain, set(columns[index]))))
    hints = [hint for hint in (hint_of_word(word), hint_of_values(values)) if hint]
    hint = max(hints, key=lambda each: each.is_sure, default=None)
    return Part(index, codes, lead, hint, given)


def _lead_of(columns: Sequence[Sequence[str]], index: int) -> str:
    """The word before a number, with any mark between them; after a mark, only a word that says what it counts."""
    before = ""
    for column in reversed(columns[:index]):
        if not _is_fixed(column):
            break
        before = column[0] + before
    word = last_word(before)
    lead = before[before.rindex(word) :] if word else ""
    return lead if hint_of_word(word) or lead == word else ""


def _determines(fine: Part, coarse: Part) -> bool:
    return len(np.unique(fine.codes * coarse.count + coarse.codes)) == fine.count


def _without_echoes(parts: Sequence[Part], columns: Sequence[Sequence[str]]) -> list[Part]:
    """Of parts that say the same, the number that a word explains gives the order."""

    def trust(part: Part) -> tuple[bool, ...]:
        follows_a_word = hint_of_word(last_word(part.lead)) is not None
        return follows_a_word and part.is_sure, follows_a_word, is_number(columns[part.column][0])

    kept: list[Part] = []
    for part in sorted(parts, key=trust, reverse=True):
        same = [each for each in kept if each.count == part.count and each.given == part.given]
        if twin := next((each for each in same if _determines(each, part)), None):
            hint = twin.hint if twin.is_sure or part.hint is None else part.hint
            kept[kept.index(twin)] = replace(twin, hint=hint, echoes=(*twin.echoes, part.column))
        else:
            kept.append(part)
    return sorted(kept, key=lambda part: part.column)


def _independent(parts: list[Part], columns: Sequence[Sequence[str]]) -> list[Part]:
    """Without times, exposures and running numbers, as far as they tell no two paths apart that the others do not."""
    length = len(columns[0])
    distinct = combined([part.codes for part in parts], length).max()
    for part in sorted(parts, key=lambda part: -part.count):
        others = [other for other in parts if other is not part]
        is_needed = combined([other.codes for other in others], length).max() < distinct
        if not (is_needed or part.is_sure or _groups_a_count(part, others, columns)):
            parts = others
    ranked = [_ranked(part, [other for other in parts if other is not part]) for part in parts]
    return [part for part in ranked if part.count > 1]


def _groups_a_count(part: Part, others: Sequence[Part], columns: Sequence[Sequence[str]]) -> bool:
    """Whether it is a folder, or follows a word, and divides up a running number that no word explains."""
    for other in others:
        is_its_folder = any("/" in column[0] for column in columns[part.column : other.column])
        if (part.hint or is_its_folder) and not other.is_sure and _determines(other, part):
            return True
    return False


def _ranked(part: Part, others: Sequence[Part]) -> Part:
    """A number that runs on from one folder to the next is counted anew in each, if all hold equally many."""
    coarser = [other.codes for other in others if other.count < part.count and _determines(part, other)]
    if not coarser:
        return part
    group_of_value = np.zeros(part.count, dtype=int)
    group_of_value[part.codes] = combined(coarser, len(part.codes))
    sizes = np.bincount(group_of_value)
    if sizes.min() < sizes.max():
        return part
    rank_of_value = np.argsort(np.argsort(group_of_value, kind="stable")) % sizes[0]
    return replace(part, codes=rank_of_value[part.codes])
