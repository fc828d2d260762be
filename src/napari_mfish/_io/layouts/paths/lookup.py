"""Finds the value of a part in a path of another form, such as the field in the name of a stain's file."""

import re
from collections.abc import Sequence

from napari_mfish._io.layouts.paths.parts import Part, Paths
from napari_mfish._io.layouts.paths.pieces import is_number, plain, tokens_of
from napari_mfish._io.layouts.paths.words import last_word


def value_in(name: str, part: Part, paths: Paths, *, anywhere: bool) -> str | None:
    """After the part's word. Without one, or with `anywhere`, in the same place from either end of the path."""
    word = last_word(part.column.lead)
    if word and part.column.is_numeric:
        found = re.findall(rf"(?:(?<![A-Za-z])(?i:{word})|(?<=[a-z]){word.capitalize()})[-_ =.#]?([0-9]+)", name)
        if found or not anywhere:
            return plain(found[-1]) if found else None
    tokens = tokens_of(name)
    before = tokens_of("".join(column.pieces[0] for column in paths.columns[: part.column.index]))
    own = tokens_of(part.value(0))
    after = tokens_of("".join(column.pieces[0] for column in paths.columns[part.column.index + 1 :]))
    if _kinds(tokens[: len(before) + len(own)]) == _kinds([*before, *own]):
        return plain("".join(tokens[len(before) : len(before) + len(own)]))
    if _kinds(tokens[-len(own) - len(after) :]) == _kinds([*own, *after]):
        return plain("".join(tokens[-len(own) - len(after) : len(tokens) - len(after)]))
    words = set(re.split(r"[\W_]+", name))
    values = [value for value in part.column.values if value in words and not is_number(value)]
    return values[0] if len(values) == 1 else None


def _kinds(tokens: Sequence[str]) -> list[str]:
    return ["number" if is_number(token) else "word" if token.isalpha() else token for token in tokens]
