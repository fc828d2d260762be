"""Cuts paths into pieces that line up, such as the same number in each."""

import re
from collections.abc import Callable, Sequence
from string import digits

from napari_mfish._io.layouts.paths.dates import DATE

NUMBER = "0"  # stands for any number or date in an outline
ANYTHING = "*"  # in a pattern, and in place of an identifier that no two files share

Outline = tuple[str, ...]  # a path's words, numbers and marks, in lower case and with every number as NUMBER

LENGTH = r"-?[0-9]+(?:\.[0-9]+)?"  # as a stage gives it

_NUMBER = re.compile(rf"{DATE}|(?i:(?<=[xyz])(?<![a-z][xyz])){LENGTH}|[0-9]+")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W0-9_]+|.", re.DOTALL)
_IDENTIFIER = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)  # a UUID


def without_identifiers(name: str) -> str:
    return _IDENTIFIER.sub(ANYTHING, name)


def tokens_of(name: str) -> list[str]:
    """Its words, its numbers, and each mark between them."""
    return _TOKEN.findall(name)


def outline_of(name: str) -> Outline:
    return tuple(NUMBER if _is_counted(token) else token.lower() for token in tokens_of(name))


def numbers_of(name: str) -> tuple[str, ...]:
    """Those that its outline has as NUMBER."""
    return tuple(plain(token) for token in tokens_of(name) if _is_counted(token))


def _is_counted(token: str) -> bool:
    return token[0] in digits or token[-1] in digits


def plain(value: str) -> str:
    """A number without its leading zeros."""
    return value.lstrip("0") or "0" if is_number(value) else value


def is_number(text: str) -> bool:
    return text.isascii() and text.isdecimal()


def cut(names: Sequence[str]) -> list[list[str]]:
    """Columns with a piece of every name. A name's pieces, joined, give it back."""
    outlines = list(map(outline_of, names))
    distinct = list(dict.fromkeys(outlines))
    columns = aligned(distinct)
    spans = {outline: _spans([column[row] for column in columns]) for row, outline in enumerate(distinct)}
    rows = []
    for name, outline in zip(names, outlines, strict=True):
        tokens = tokens_of(name)
        rows.append(["".join(tokens[span]) for span in spans[outline]])
    return [list(column) for column in zip(*rows, strict=True)]


def aligned(outlines: Sequence[Outline]) -> list[list[Outline]]:
    """Columns with a piece of every outline: a token that all have in that place, or else a stretch of free text."""
    if not any(outlines):
        return []
    if sides := _around_shared_token(outlines, "/") or _off_an_end(outlines) or _around_any_shared_token(outlines):
        return [column for side in sides for column in aligned(side)]
    return [list(outlines)]


_Sides = list[list[Outline]]


def _off_an_end(outlines: Sequence[Outline]) -> _Sides:
    """The first or the last token apart from the rest. What all share goes first, as a word may be part of a name."""
    if not all(outlines) or all(len(outline) == 1 for outline in outlines):
        return []
    lines_up: Callable[[Sequence[Outline]], bool]
    for lines_up in (_start_alike, _start_with_a_word):
        if lines_up(outlines):
            return [[outline[:1] for outline in outlines], [outline[1:] for outline in outlines]]
        if lines_up([outline[::-1] for outline in outlines]):
            return [[outline[:-1] for outline in outlines], [outline[-1:] for outline in outlines]]
    return []


def _start_alike(outlines: Sequence[Outline]) -> bool:
    return len({outline[0] for outline in outlines}) == 1


def _start_with_a_word(outlines: Sequence[Outline]) -> bool:
    """And go on alike, so that FAM and Y3 are not cut."""
    following = {outline[1:2] for outline in outlines}
    return all(outline[0].isalpha() for outline in outlines) and len(following) == 1


def _around_any_shared_token(outlines: Sequence[Outline]) -> _Sides:
    """A word is a surer landmark than a mark."""
    tokens = sorted(dict.fromkeys(outlines[0]), key=lambda token: not token.isalpha())
    found = (_around_shared_token(outlines, token) for token in tokens if token != NUMBER)
    return next(filter(None, found), [])


def _around_shared_token(outlines: Sequence[Outline], token: str) -> _Sides:
    """What stands before its first occurrence, itself and what follows, if every outline has it equally often."""
    counts = {outline.count(token) for outline in outlines}
    if len(counts) > 1 or 0 in counts or all(len(outline) == 1 for outline in outlines):
        return []
    places = [(outline, outline.index(token)) for outline in outlines]
    before = [outline[:place] for outline, place in places]
    after = [outline[place + 1 :] for outline, place in places]
    return [before, [(token,)] * len(outlines), after]


def _spans(pieces: Sequence[Outline]) -> list[slice]:
    spans = []
    start = 0
    for piece in pieces:
        spans.append(slice(start, start + len(piece)))
        start += len(piece)
    return spans
