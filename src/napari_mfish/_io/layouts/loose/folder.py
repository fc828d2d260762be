"""From the images of a folder to its fields: sorts their paths, gives each part a role, and says what was done."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import Alternative, PartRole, PathPart, Reading, UnclearLayout
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.loose.evidence import Probe
from napari_mfish._io.layouts.loose.extras import Looks
from napari_mfish._io.layouts.loose.forms import FileForm
from napari_mfish._io.layouts.loose.grid import COLOUR_ROLES, FIELD_ROLES, Family, Grid
from napari_mfish._io.layouts.loose.listing import Entry
from napari_mfish._io.layouts.loose.source import InFiles
from napari_mfish._io.layouts.loose.weighing import MOST_PARTS, Decision, decide
from napari_mfish._io.layouts.paths.families import sort_names
from napari_mfish._io.layouts.paths.parts import Paths, find_parts
from napari_mfish._io.layouts.paths.pattern import match_pattern
from napari_mfish._io.layouts.paths.pieces import cut
from napari_mfish._io.layouts.roles import role_words
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.text import key_of
from napari_mfish._io.wording import as_flags, counted

_ALL_ROLES: tuple[PartRole, ...] = ("well", "fov", "round", "colour", "z", "bit", "ignored")
_PLURALS = {"well": "wells", "fov": "fields", "round": "rounds", "colour": "colours", "z": "planes", "bit": "bits"}
_EXAMPLE_PATTERN = "Round{round}/tile{fov}_ch{colour}.tif"
_NAMES_LISTED = 3
_RIVALS_SHOWN = 2


class Fields(NamedTuple):
    images: dict[int, InFiles]  # by fov
    names: dict[int, str]
    reading: Reading  # of the paths alone
    notes: list[str]
    gaps: list[str]  # the names of files that every field seems to lack


class _Sorted(NamedTuple):
    family: Family
    left_out: list[Entry]
    doubled: list[tuple[Entry, Entry]]


def find_fields(entries: Sequence[Entry], scheme: Scheme, source: str, looks: Looks) -> Fields:
    pattern = scheme.settings.pattern.strip()
    family, left_out, doubled = _by_pattern(entries, scheme, source) if pattern else _by_form(entries, scheme)
    probe = Probe(family, scheme)
    parts = family.paths.parts
    if pattern:
        decision = Decision(tuple(part.given or "ignored" for part in parts), ("the pattern says so",) * len(parts))
    elif sum(not part.is_sure for part in parts) > MOST_PARTS:
        raise InputError(
            f"The paths in {source} vary in {len(parts)} places, as {family.entries[0].name} and "
            f"{family.entries[-1].name} do; say what they mean with the pattern option, as in {_EXAMPLE_PATTERN}."
        )
    else:
        decision = decide(family, scheme, probe, looks)
    if probe.form.channels and not _has_images_enough(Grid(family, decision.best), probe.form, scheme):
        probe.form = FileForm()  # colours that leak into each other look alike too
        decision = decision if pattern else decide(family, scheme, probe, looks)
    grid = Grid(family, decision.best)
    reading = _reading(family.paths, decision)
    _refuse_doubles([*doubled, *_same_place(grid)], reading, source, is_given=bool(pattern))
    _refuse_unclear(decision, family.paths, reading, source)

    beside, homeless = grid.stains_beside()
    fovs, names = grid.numbers_and_names()
    images = {}
    for fov, rows, stains in zip(fovs, grid.fields, beside, strict=True):
        stacks = [*grid.stacks(rows), *stains]
        missing = [name for stack in stacks if not stack.place.mark for name in stack.missing]
        stacks = [stack for stack in stacks if stack.entries]
        images[fov] = InFiles(stacks, grid.stored_order(stacks), probe.form, missing)
    notes = _notes([*left_out, *homeless], images) + probe.form.notes()
    return Fields(dict(sorted(images.items())), dict(zip(fovs, names, strict=False)), reading, notes, grid.gaps())


def _has_images_enough(grid: Grid, form: FileForm, scheme: Scheme) -> bool:
    return form.channels * len(np.unique(grid.codes("round", *COLOUR_ROLES))) >= scheme.bits


def _by_form(entries: Sequence[Entry], scheme: Scheme) -> _Sorted:
    families = sort_names([entry.name for entry in entries])
    main = [entries[index] for index in families.main]
    paths = find_parts(cut([entry.name for entry in main]))
    beside = {entries[index]: word for index, word in sorted(families.beside.items())}
    doubled = [(entries[index], entries[twin]) for index, twin in families.doubled.items()]
    return _Sorted(_family(main, paths, beside, scheme), [entries[index] for index in families.left_out], doubled)


def _by_pattern(entries: Sequence[Entry], scheme: Scheme, source: str) -> _Sorted:
    pattern = scheme.settings.pattern.strip()
    names = [entry.name for entry in entries]
    matched = match_pattern(pattern, names)
    if not matched.indices and any(entry.of > 1 for entry in entries):
        matched = match_pattern(f"{pattern}/{{fov}}", names)  # the images within a file
    if not matched.indices:
        raise InputError(
            f"No image in {source} matches the pattern {quoted(pattern)}; their paths there are "
            f"{listed(names, _NAMES_LISTED)}."
        )
    main = [entries[index] for index in matched.indices]
    others = [entries[index] for index in sorted(set(range(len(entries))) - set(matched.indices))]
    everywhere = set(role_words(main[0].name)) & set(role_words(main[-1].name))
    words = {entry: [word for word in role_words(entry.name) if word not in everywhere] for entry in others}
    beside = {entry: own[-1] for entry, own in words.items() if own}
    paths = find_parts(matched.columns, matched.roles)
    return _Sorted(_family(main, paths, beside, scheme), [entry for entry in others if entry not in beside], [])


def _family(entries: list[Entry], paths: Paths, beside: dict[Entry, str], scheme: Scheme) -> Family:
    words = [role_words(entry.name) for entry in entries]
    everywhere = set(words[0]).intersection(*words)  # which tells nothing apart
    marks = [next((word for word in reversed(own) if word not in everywhere), "") for own in words]
    if all(marks):
        marks = [""] * len(marks)
    return Family(entries, paths, marks, frozenset(map(key_of, scheme.bit_names)), beside)


def _reading(paths: Paths, decision: Decision) -> Reading:
    parts = []
    for index, (part, role, evidence) in enumerate(zip(paths.parts, decision.best, decision.evidence, strict=True)):
        others = {other: (*decision.best[:index], other, *decision.best[index + 1 :]) for other in _ALL_ROLES}
        patterns = {other: paths.pattern(roles) for other, roles in others.items() if other != role}
        parts.append(PathPart(paths.span(part), part.count, role, evidence, patterns))
    return Reading("", parts=tuple(parts), pattern=paths.pattern(decision.best), takes_options=True)


def _same_place(grid: Grid) -> list[tuple[Entry, Entry]]:
    """Files with the same field, round, colour and plane."""
    codes = grid.codes(*FIELD_ROLES, "round", *COLOUR_ROLES, "z")
    if len(np.unique(codes)) == len(codes):
        return []
    entries = grid.family.entries
    return [(entries[rows[1]], entries[rows[0]]) for rows in indices_by(codes.tolist()).values() if len(rows) > 1]


def _refuse_doubles(doubled: Sequence[tuple[Entry, Entry]], reading: Reading, source: str, *, is_given: bool) -> None:
    if not doubled:
        return
    extra, usual = doubled[0]
    more = f", and so do {counted(len(doubled) - 1, 'more pair')}" if doubled[1:] else ""
    message = f"In {source}, {extra.name} and {usual.name} stand for the same field, round, colour and plane{more}"
    alternatives = []
    if not is_given and match_pattern(reading.pattern, [usual.name, extra.name]).indices == [0]:
        alternatives.append(Alternative(f"To take {usual.name}:", {"pattern": reading.pattern}))
    remedy = (
        "give the pattern a placeholder for what tells them apart" if is_given else "choose with the pattern option"
    )
    message = f"{message}; move one away, or {remedy}.{_offered(alternatives)}"
    raise UnclearLayout(message, replace(reading, sentence="Some images are there twice."), alternatives)


def _refuse_unclear(decision: Decision, paths: Paths, reading: Reading, source: str) -> None:
    if decision.rivals:
        readings = [decision.best, *decision.rivals[:_RIVALS_SHOWN]]
        differing = [index for index, roles in enumerate(zip(*readings, strict=True)) if len(set(roles)) > 1]
        alternatives = []
        for roles in readings:
            meanings = [f"{paths.span(paths.parts[index])} are {_PLURALS[roles[index]]}" for index in differing]
            alternatives.append(Alternative(f"If {', and '.join(meanings)}:", {"pattern": paths.pattern(roles)}))
        message = (
            f"The images in {source} can be read in more than one way, and neither their names nor their pixels tell "
            f"which; choose with the pattern option.{_offered(alternatives)}"
        )
        raise UnclearLayout(
            message, replace(reading, sentence="The paths can be read in more than one way."), alternatives
        )
    if not decision.is_sound:
        spans = [
            f"{part.span} ({part.evidence})"
            for part, own in zip(reading.parts, paths.parts, strict=True)
            if not own.is_sure
        ]
        message = (
            f"No reading of {source} agrees with both the codebook and the images, whatever {listed(spans)} may count. "
            "Check that the codebook is theirs, and that no round is missing or there twice, or say what they mean, "
            f"as in {as_flags({'pattern': reading.pattern})}."
        )
        raise UnclearLayout(message, replace(reading, sentence="No reading of the paths agrees with the images."))


def _offered(alternatives: Sequence[Alternative]) -> str:
    return "".join(f"\n{each.sentence} {as_flags(each.options)}" for each in alternatives)


def _notes(left_out: Sequence[Entry], images: dict[int, InFiles]) -> list[str]:
    notes = []
    if left_out:
        names = listed((entry.name for entry in left_out), _NAMES_LISTED)
        notes.append(f"Left out, since their paths are unlike those of the rounds: {names}.")
    if missing := [name for own in images.values() for name in own.missing]:
        notes.append(f"Missing, though other fields or planes have their like: {listed(missing)}.")
    return notes
