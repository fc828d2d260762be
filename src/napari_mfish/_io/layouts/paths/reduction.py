"""Finds the parts that count something, among columns that repeat each other or give times and exposures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.paths.columns import Column, columns_of, with_names_whole
from napari_mfish._io.layouts.paths.parts import Part, Paths, combined

# A part with many values that tells only a few paths apart is a clock, and those paths are doubled.
_MANY_VALUES = 8
_FEW_PATHS = 0.1


def find_parts(pieces: Sequence[Sequence[str]], given: Sequence[PartRole | None] = ()) -> Paths:
    """`given` has each column's role where a pattern cut the paths."""
    columns = columns_of(pieces if given else with_names_whole(pieces))
    roles = given or [None] * len(columns)
    parts = [
        Part(column, column.codes, column.hint, role)
        for column, role in zip(columns, roles, strict=True)
        if role != "ignored" and not column.is_fixed and column.codes.any()
    ]
    return Paths(columns, _independent(_without_echoes(parts), columns))


def determines(fine: Part, coarse: Part) -> bool:
    return len(np.unique(fine.codes * coarse.count + coarse.codes)) == fine.count


def _trust(part: Part) -> tuple[bool, ...]:
    """How far its order can be trusted, where several parts say the same. That of the fields does not matter."""
    column = part.column
    numbers = sorted(map(int, column.values)) if column.is_numeric else []
    counts_in_ones = bool(numbers) and numbers[-1] - numbers[0] < len(numbers)
    is_announced = column.word_hint is not None and column.word_hint.is_sure
    may_order_bits = column.is_numeric and (part.hints_at("round") or part.hints_at("colour"))
    are_wavelengths = column.is_numeric and part.is_sure
    return is_announced, are_wavelengths, column.are_dates, may_order_bits, counts_in_ones, column.is_numeric


def _without_echoes(parts: Sequence[Part]) -> list[Part]:
    kept: list[Part] = []
    for part in sorted(parts, key=_trust, reverse=True):
        same = [each for each in kept if each.count == part.count and each.given == part.given]
        if twin := next((each for each in same if determines(each, part)), None):
            hint = part.hint if part.hint and not twin.is_sure and (part.is_sure or not twin.hint) else twin.hint
            kept[kept.index(twin)] = replace(twin, hint=hint, echoes=(*twin.echoes, part.column))
        else:
            kept.append(part)
    return sorted(kept, key=lambda part: part.column.index)


def _independent(parts: list[Part], columns: Sequence[Column]) -> list[Part]:
    """Without times, exposures and running numbers, as far as they tell no paths apart that the others do not."""
    length = len(columns[0].pieces)
    for part in sorted(parts, key=lambda part: -part.count):
        others = [other for other in parts if other is not part]
        with_it, without = (int(combined([each.codes for each in own], length).max()) for own in (parts, others))
        is_needed = with_it - without > (_FEW_PATHS * length if part.count >= _MANY_VALUES else 0)
        if not (is_needed or part.is_sure or _groups_a_count(part, others, columns)):
            parts = others
    ranked = [_ranked(part, [other for other in parts if other is not part]) for part in parts]
    return [_after_its_date(part, columns) for part in ranked if part.count > 1]


def _groups_a_count(part: Part, others: Sequence[Part], columns: Sequence[Column]) -> bool:
    """Whether it is a folder, or follows a word, and divides up a running number."""
    for other in others:
        is_its_folder = any("/" in column.pieces[0] for column in columns[part.column.index : other.column.index])
        is_its_word = part.hint is not None and other.hint is None and not part.column.are_dates
        if (is_its_word or is_its_folder) and not other.is_sure and determines(other, part):
            return True
    return False


def _ranked(part: Part, others: Sequence[Part]) -> Part:
    """A number that runs on from one folder to the next is counted anew in each, if all hold equally many."""
    coarser = [other.codes for other in others if other.count < part.count and determines(part, other)]
    if not coarser:
        return part
    group_of_value = np.zeros(part.count, dtype=int)
    group_of_value[part.codes] = combined(coarser, len(part.codes))
    sizes = np.bincount(group_of_value)
    if sizes.min() < sizes.max():
        return part
    rank_of_value = np.argsort(np.argsort(group_of_value, kind="stable")) % sizes[0]
    return replace(part, codes=rank_of_value[part.codes])


def _after_its_date(part: Part, columns: Sequence[Column]) -> Part:
    """A number that no word explains may be a time of day, and then the day comes first."""
    days = [column for column in columns[: part.column.index] if not column.is_fixed and column.are_dates]
    if part.hint or part.given or not days:
        return part
    codes = combined([days[0].codes, part.codes], len(part.codes))
    return replace(part, codes=codes) if codes.max() < part.count else part
