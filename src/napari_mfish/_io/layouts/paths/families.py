"""Sorts a folder's images by the form of their paths: those of the rounds, stains beside them, copies, and the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.paths.pieces import NUMBER, Outline, aligned, is_number, numbers_of, outline_of, tokens_of
from napari_mfish._io.layouts.paths.words import hint_of_word, last_word
from napari_mfish._io.layouts.roles import role_words

_FOREIGN_WORDS = 4  # of the main paths' words that another lacks; a dye's name has fewer
_ADDITION = re.compile(r"[-_ (](?!.*/)")  # where one may start
_SUFFIX = re.compile(r"\.(?=(ome\.)?\w+$)")
_PREVIEW = re.compile(r"(?<![a-z])(thumb(nail)?s?|preview|overview|snapshot)(?![a-z])")


@dataclass
class Families:
    """Indices of names."""

    main: list[int] = field(default_factory=list)
    beside: dict[int, str] = field(default_factory=dict)  # stains and beads, each with the word that names it
    doubled: dict[int, int] = field(default_factory=dict)  # each with the main name that it adds something to
    left_out: list[int] = field(default_factory=list)


class _Group(NamedTuple):
    """Names that differ only in their numbers."""

    outline: Outline
    indices: list[int]
    numbers: list[tuple[str, ...]]  # those of each name
    varying: set[int]  # which of them differ between the names


def sort_names(names: Sequence[str]) -> Families:
    """The main family is the commonest form of path that names no stain, and all forms that line up with it."""
    groups = [_group(outline, indices, names) for outline, indices in indices_by(map(outline_of, names)).items()]
    everywhere = set.intersection(*(set(_marks(group)) for group in groups))  # which tells nothing apart
    marks = {group.outline: [word for word in _marks(group) if word not in everywhere] for group in groups}
    seed = max(groups, key=lambda group: (not marks[group.outline], len(group.indices), -len(group.outline)))

    families = Families(main=list(seed.indices))
    indices = {name: index for index, name in enumerate(names)}
    for group in groups:
        if group is seed:
            continue
        originals = {} if marks[group.outline] else _originals(group, names, indices)
        families.doubled |= originals
        if len(originals) < len(group.indices):
            _place(group, seed, next(iter(marks[group.outline]), ""), names, families)
    families.main = sorted(set(families.main) - set(families.doubled))
    return families


def _group(outline: Outline, indices: list[int], names: Sequence[str]) -> _Group:
    numbers = [numbers_of(names[index]) for index in indices]
    varying = {place for place, column in enumerate(zip(*numbers, strict=True)) if len(set(column)) > 1}
    return _Group(outline, indices, numbers, varying)


def _marks(group: _Group) -> list[str]:
    text = "".join(group.outline)
    return ["preview"] if _PREVIEW.search(text) else role_words(text)


def _originals(group: _Group, names: Sequence[str], indices: Mapping[str, int]) -> dict[int, int]:
    """For each name that is another with something added before its suffix, as in `tile3 (1).tif`, that other."""
    originals = {}
    for index in group.indices:
        name = names[index]
        for start, end in product(_ADDITION.finditer(name), _SUFFIX.finditer(name)):
            original = name[: start.start()] + name[end.start() :]
            if start.start() < end.start() and original in indices:
                originals[index] = indices[original]
    return originals


def _place(group: _Group, seed: _Group, mark: str, names: Sequence[str], families: Families) -> None:
    if mark == "preview":
        families.left_out += group.indices
        return
    columns = aligned([seed.outline, group.outline])
    shared = _shared_numbers(columns)
    lost = seed.varying - set(shared)
    gained = group.varying - set(shared.values())
    twins = _twins(group, seed, shared)
    differing = [(ours, theirs) for ours, theirs in columns if ours != theirs]
    is_as_deep = seed.outline.count("/") == group.outline.count("/")
    # A stain that was saved as round 0, colour 0 has one value where the rounds have many.
    unvaried = [place for place in seed.varying & set(shared) if shared[place] not in group.varying]
    is_foreign = len({token for token in seed.outline if token.isalpha()} - set(group.outline)) >= _FOREIGN_WORDS

    if mark and (lost or twins or not is_as_deep):
        families.beside |= {index: role_words(names[index])[-1] for index in group.indices}
    elif is_foreign or not is_as_deep or max(len(lost), len(gained)) > 1 or any(_is_place(seed, each) for each in lost):
        families.left_out += group.indices
    elif twins and not lost and all(not ours or not theirs for ours, theirs in differing):
        families.doubled |= twins
        families.main += [index for index in group.indices if index not in twins]
    elif twins and not lost and len(unvaried) > 1:
        families.beside |= {index: _own_word(names[index], seed.outline) for index in group.indices}
    else:
        families.main += group.indices


def _shared_numbers(columns: Sequence[Sequence[Outline]]) -> dict[int, int]:
    """For each of the first outline's numbers that lines up with one of the second's, that one's place."""
    shared = {}
    first = 0
    second = 0
    for ours, theirs in columns:
        if ours == theirs == (NUMBER,):
            shared[first] = second
        first += ours.count(NUMBER)
        second += theirs.count(NUMBER)
    return shared


def _twins(group: _Group, seed: _Group, shared: dict[int, int]) -> dict[int, int]:
    """For each name that has the numbers of one of the seed's, that one."""
    ours = [tuple(numbers[place] for place in shared) for numbers in seed.numbers]
    theirs = [tuple(numbers[place] for place in shared.values()) for numbers in group.numbers]
    by_numbers = dict(zip(ours, seed.indices, strict=True))
    return {index: by_numbers[key] for index, key in zip(group.indices, theirs, strict=True) if key in by_numbers}


def _is_place(group: _Group, place: int) -> bool:
    """Whether this number is surely a field's or a plane's. A path without it is a mosaic or a projection."""
    before = "".join(group.outline).split(NUMBER)[place]
    hint = hint_of_word(last_word(before))
    return hint is not None and hint.is_sure and hint.roles <= {"fov", "z"}


def _own_word(name: str, others: Outline) -> str:
    own = [token for token in tokens_of(name) if token.lower() not in others and not is_number(token)]
    return own[0] if own else name
