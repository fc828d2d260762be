"""The user's path pattern, such as `Round{round}/tile{fov}_ch{colour}.tif`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import regex

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.paths.pieces import ANYTHING, is_number
from napari_mfish._io.limits import MAX_PATTERN_LENGTH, check_limit
from napari_mfish._io.messages import listed, quoted

_ROLES: dict[str, PartRole] = {
    "well": "well", "fov": "fov", "field": "fov", "round": "round", "cycle": "round",
    "colour": "colour", "color": "colour", "channel": "colour", "z": "z", "plane": "z", "bit": "bit",
}  # fmt: skip
_PIECE = re.compile(r"\{\{|\}\}|\{[^{}]*\}|\*+|[{}]|[^{}*]+")
_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*(?::\s*0?([1-9])d?\s*)?\}")
_NOT_WITHIN_A_NUMBER = "(?!(?<=[0-9])[0-9])"
_SECONDS = 1.0  # for one name; a sound pattern needs microseconds


class Matched(NamedTuple):
    indices: list[int]  # of the names that match
    columns: list[list[str]]  # the pieces of those names
    roles: list[PartRole | None]  # for each column; None for the pattern's fixed text


class _Piece(NamedTuple):
    role: PartRole | None
    text: str = ""
    width: int = 0  # in characters; 0 for any


def as_fixed_text(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def match_pattern(pattern: str, names: Sequence[str]) -> Matched:
    pieces = _parsed(pattern)
    # Numbers are tried first, so that in {colour}_{z} a colour may have the mark in its name.
    expressions = [_compiled(pieces, as_numbers) for as_numbers in (True, False)]
    rows = {}
    for index, name in enumerate(names):
        try:
            matches = (expression.fullmatch(name, timeout=_SECONDS) for expression in expressions)
            if match := next(filter(None, matches), None):
                rows[index] = match.groups()
        except TimeoutError as error:
            raise InputError(f"The pattern {quoted(pattern)} takes too long to match; give it fewer gaps.") from error
    for place, piece in enumerate(pieces):
        if piece.role not in (None, "ignored"):
            rows = _without_copies(rows, place)
    columns = [list(column) for column in zip(*rows.values(), strict=True)]
    return Matched(list(rows), columns, [piece.role for piece in pieces])


def _parsed(pattern: str) -> list[_Piece]:
    check_limit("The pattern", len(pattern), MAX_PATTERN_LENGTH, "characters")
    pieces = []
    for text in _PIECE.findall(pattern.strip().replace("\\", "/").removeprefix("./")):
        placeholder = _PLACEHOLDER.fullmatch(text)
        if placeholder and placeholder[1].lower() in _ROLES:
            pieces.append(_Piece(_ROLES[placeholder[1].lower()], width=int(placeholder[2] or 0)))
        elif text.startswith(ANYTHING):
            pieces.append(_Piece("ignored"))
        elif text in ("{{", "}}"):
            pieces.append(_Piece(None, text[0]))
        elif text[0] in "{}":
            known = listed(f"{{{role}}}" for role in dict.fromkeys(_ROLES.values()))
            raise InputError(
                f"The pattern has {quoted(text)}; its placeholders are {known}, and * stands for any text."
            )
        else:
            pieces.append(_Piece(None, text))
    return pieces


def _compiled(pieces: Sequence[_Piece], as_numbers: bool) -> "regex.Pattern[str]":
    groups = []
    for piece in pieces:
        if piece.role is None:
            groups.append(regex.escape(piece.text))
        elif piece.role == "ignored":
            groups.append("[^/]*?")
        elif piece.width:
            groups.append(f"[^/]{{{piece.width}}}")
        elif as_numbers and piece.role in ("fov", "round", "z"):
            groups.append(f"[0-9]+{_NOT_WITHIN_A_NUMBER}")
        else:
            groups.append(f"[^/]+?{_NOT_WITHIN_A_NUMBER}")
    return regex.compile("".join(f"({group})" for group in groups), regex.IGNORECASE)


def _without_copies(rows: dict[int, tuple[str, ...]], place: int) -> dict[int, tuple[str, ...]]:
    """Where a placeholder takes the numbers 1 and 2, it does not take `1 (copy)`."""
    numbers = {row[place] for row in rows.values() if is_number(row[place])}

    def is_copy(value: str) -> bool:
        start = re.match("[0-9]*", value)
        return value not in numbers and start is not None and start[0] in numbers

    return {index: row for index, row in rows.items() if not is_copy(row[place])}
