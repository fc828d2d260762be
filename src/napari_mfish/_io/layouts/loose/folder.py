"""From the images of a folder to its fields: sorts their paths, gives each part a role, and says what was done."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import PartRole, PathPart, Reading
from napari_mfish._io.layouts.loose.evidence import Probe
from napari_mfish._io.layouts.loose.grid import COLOUR_ROLES, Family, Grid, Stack
from napari_mfish._io.layouts.loose.listing import Entry
from napari_mfish._io.layouts.loose.refusals import (
    readings_of,
    refuse_broken_count,
    refuse_doubles,
    refuse_unclear,
    refuse_unordered_rounds,
)
from napari_mfish._io.layouts.loose.source import InFiles, fields_along_axis
from napari_mfish._io.layouts.loose.weighing import MOST_PARTS, Decision, decide
from napari_mfish._io.layouts.paths.families import sort_names
from napari_mfish._io.layouts.paths.parts import Paths
from napari_mfish._io.layouts.paths.pattern import match_pattern
from napari_mfish._io.layouts.paths.pieces import cut
from napari_mfish._io.layouts.paths.reduction import find_parts
from napari_mfish._io.layouts.roles import role_words
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.forms import FileForm, has_fields_as_frames
from napari_mfish._io.layouts.stacks.oddities import Looks
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.text import key_of
from napari_mfish._io.wording import as_flags

_ALL_ROLES: tuple[PartRole, ...] = ("well", "fov", "round", "colour", "z", "bit", "ignored")
_EXAMPLE_PATTERN = "Round{round}/tile{fov}_ch{colour}.tif"
_NAMES_LISTED = 3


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
    has_pattern = bool(scheme.settings.pattern.strip())
    family, left_out, doubled = _by_pattern(entries, scheme, source) if has_pattern else _by_form(entries, scheme)
    refuse_broken_count(family.paths, source)
    probe = Probe(family, scheme)
    decision = _decision(probe, scheme, source, looks)
    if probe.form.channels and probe.form.channels * _images(Grid(family, decision.best)) < scheme.bits:
        probe.form = FileForm()  # colours that leak into each other look alike too
        decision = _decision(probe, scheme, source, looks)
    grid = Grid(family, decision.best)
    reading = _reading(family.paths, decision)
    refuse_doubles(grid, doubled, reading, source)
    refuse_unclear(decision, family.paths, reading, source)
    if not scheme.settings.rounds.strip():
        refuse_unordered_rounds(grid, reading, source)

    sample = probe.fullest()
    if sample and "round" in grid.roles and has_fields_as_frames(sample, _images(grid), scheme):
        probe.form = FileForm(are_frames_fields=True)
    beside, homeless = grid.stains_beside()
    images, names = _fields(grid, beside, probe.form)
    notes = [*_notes([*left_out, *homeless], images), *probe.form.notes()]
    for other in readings_of(decision, family.paths)[1:]:
        notes.append(
            f"Only the order of the names rules out another reading. {other.sentence} {as_flags(other.options)}"
        )
    if sample and (count := len(fields_along_axis(probe.form.applied(sample), scheme))):
        images, names = _along_field_axis(images, names, count)
    return Fields(images, names, reading, notes, grid.gaps())


def _decision(probe: Probe, scheme: Scheme, source: str, looks: Looks) -> Decision:
    parts = probe.family.paths.parts
    if scheme.settings.pattern.strip():
        return Decision(tuple(part.given or "ignored" for part in parts), ("the pattern says so",) * len(parts))
    if sum(not part.is_sure for part in parts) > MOST_PARTS:
        entries = probe.family.entries
        raise InputError(
            f"The paths in {source} vary in {len(parts)} places, as {entries[0].name} and {entries[-1].name} do; "
            f"say what they mean with the pattern option, as in {_EXAMPLE_PATTERN}."
        )
    return decide(scheme, probe, looks)


def _images(grid: Grid) -> int:
    """Of a field."""
    return int(grid.codes("round", *COLOUR_ROLES).max()) + 1


def _fields(grid: Grid, beside: Sequence[list[Stack]], form: FileForm) -> tuple[dict[int, InFiles], dict[int, str]]:
    """And their names, both by fov."""
    fovs, names = grid.numbers_and_names()
    images = {}
    for fov, rows, stains in zip(fovs, grid.fields, beside, strict=True):
        stacks = [*grid.stacks(rows), *stains]
        missing = [name for stack in stacks if not stack.place.mark for name in stack.missing]
        stacks = [stack for stack in stacks if stack.entries]
        images[fov] = InFiles(stacks, grid.stored_order(stacks), form, missing)
    return dict(sorted(images.items())), dict(zip(fovs, names, strict=False))


def _along_field_axis(
    images: Mapping[int, InFiles], names: Mapping[int, str], count: int
) -> tuple[dict[int, InFiles], dict[int, str]]:
    """With each field's files holding `count` fields."""
    places = dict(enumerate(product(images, range(count))))
    fields = {fov: images[outer]._replace(along_field_axis=index) for fov, (outer, index) in places.items()}
    named = {fov: f"{names.get(outer, outer)} {index}" for fov, (outer, index) in places.items()}
    return fields, named if len(images) > 1 else {}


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
        parts.append(PathPart(part.span(), part.count, role, evidence, patterns))
    return Reading("", parts=tuple(parts), pattern=paths.pattern(decision.best), takes_options=True)


def _notes(left_out: Sequence[Entry], images: dict[int, InFiles]) -> list[str]:
    notes = []
    if left_out:
        names = listed((entry.name for entry in left_out), _NAMES_LISTED)
        notes.append(f"Left out, since their paths are unlike those of the rounds: {names}.")
    if missing := [name for own in images.values() for name in own.missing]:
        notes.append(f"Missing, though other fields or planes have their like: {listed(missing)}.")
    return notes
