"""Why a folder's paths cannot be read, with the options that would settle them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from napari_mfish._core.reading import Alternative, Reading, UnclearLayout
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.loose.evidence import COPIES, LOOK_ALIKE
from napari_mfish._io.layouts.loose.grid import COLOUR_ROLES, FIELD_ROLES, Grid
from napari_mfish._io.layouts.loose.listing import Entry
from napari_mfish._io.layouts.loose.source import lacks
from napari_mfish._io.layouts.loose.weighing import Decision
from napari_mfish._io.layouts.paths.parts import Paths
from napari_mfish._io.layouts.paths.pattern import match_pattern
from napari_mfish._io.layouts.paths.pieces import cut
from napari_mfish._io.layouts.paths.reduction import determines, find_parts
from napari_mfish._io.messages import listed
from napari_mfish._io.wording import as_flags, counted, offered

_PLURALS = {"well": "wells", "fov": "fields", "round": "rounds", "colour": "colours", "z": "planes", "bit": "bits"}
_ALTERNATIVES_SHOWN = 3


def refuse_doubles(grid: Grid, doubled: Sequence[tuple[Entry, Entry]], reading: Reading, source: str) -> None:
    """`doubled` has the names that add something to one of the grid's, each with that one."""
    pairs = [*doubled, *_in_one_place(grid)]
    if not pairs:
        return
    extra, usual = pairs[0]
    more = f", and so do {counted(len(pairs) - 1, 'more pair')}" if pairs[1:] else ""
    alternatives = []
    if match_pattern(reading.pattern, [usual.name, extra.name]).indices == [0]:
        alternatives.append(Alternative(f"To take {usual.name}:", {"pattern": reading.pattern}))
    if len(doubled) == len(grid.family.entries):
        others = find_parts(cut([entry.name for entry, _ in doubled]))
        if len(others.parts) == len(grid.roles):
            alternatives.append(Alternative(f"To take {extra.name}:", {"pattern": others.pattern(grid.roles)}))
    message = (
        f"In {source}, {extra.name} and {usual.name} stand for the same field, round, colour and plane{more}; "
        f"move one away, or tell them apart with the pattern option.{offered(alternatives)}"
    )
    raise UnclearLayout(message, replace(reading, sentence="Some images are there twice."), alternatives)


def refuse_broken_count(paths: Paths, source: str) -> None:
    """Where one number runs on through the rounds, a missing file leaves it unknown which images belong together."""
    for part, coarser in permutations(paths.parts, 2):
        skipped = [] if part.is_sure or not determines(part, coarser) else paths.skipped(part)
        if skipped and (part.count + len(skipped)) % coarser.count == 0:
            raise lacks(source, skipped)


def refuse_unclear(decision: Decision, paths: Paths, reading: Reading, source: str) -> None:
    if not decision.is_sound:
        alternatives = _one_set_of_copies(decision, paths)
        spans = listed(f"{part.span} ({part.evidence})" for part in reading.parts)
        remedy = f"say what the paths mean, as in {as_flags({'pattern': reading.pattern})}"
        message = (
            f"No reading of {source} agrees with both the codebook and the images; its paths vary in {spans}. Check "
            f"that the codebook is theirs, and that nothing is missing or there twice, or "
            f"{'choose one set of images' if alternatives else remedy}.{offered(alternatives)}"
        )
        sentence = "No reading of the paths agrees with the images."
        raise UnclearLayout(message, replace(reading, sentence=sentence), alternatives)
    if decision.rivals and not decision.is_by_rule:
        alternatives = readings_of(decision, paths)
        message = (
            f"The images in {source} can be read in more than one way, and neither their names nor their pixels tell "
            f"which; choose with the pattern option.{offered(alternatives)}"
        )
        raise UnclearLayout(message, replace(reading, sentence="The paths have several readings."), alternatives)


def refuse_unordered_rounds(grid: Grid, reading: Reading, source: str) -> None:
    """Folders named `first`, `second` and `third` have an order that the alphabet does not give."""
    parts = grid.parts("round")
    if len(parts) == 1 and not parts[0].column.has_order and "/" in grid.family.entries[0].name:
        labels = ",".join(dict.fromkeys(parts[0].column.name(row) for row in np.argsort(parts[0].codes)))
        alternatives = [Alternative("If they were imaged in the alphabet's order:", {"rounds": labels})]
        message = (
            f"The rounds in {source} have names and no numbers; list them in the order of the code with the rounds "
            f"option.{offered(alternatives)}"
        )
        raise UnclearLayout(message, replace(reading, sentence="The order of the rounds is not known."), alternatives)


def readings_of(decision: Decision, paths: Paths) -> list[Alternative]:
    """The best and its rivals, each told by where it differs."""
    readings = [decision.best, *decision.rivals][:_ALTERNATIVES_SHOWN]
    differing = [index for index, roles in enumerate(zip(*readings, strict=True)) if len(set(roles)) > 1]
    alternatives = []
    for roles in readings:
        meanings = [f"{paths.parts[index].span()} are {_PLURALS[roles[index]]}" for index in differing]
        alternatives.append(Alternative(f"If {', and '.join(meanings)}:", {"pattern": paths.pattern(roles)}))
    return alternatives


def _in_one_place(grid: Grid) -> list[tuple[Entry, Entry]]:
    codes = grid.codes(*FIELD_ROLES, "round", *COLOUR_ROLES, "z")
    if codes.max() + 1 == len(codes):
        return []
    entries = grid.family.entries
    return [(entries[rows[1]], entries[rows[0]]) for rows in indices_by(codes.tolist()).values() if len(rows) > 1]


def _one_set_of_copies(decision: Decision, paths: Paths) -> list[Alternative]:
    """Such as `raw` or `registered`."""
    return [
        Alternative(f"To take {value}:", {"pattern": paths.pattern(decision.best, {part: value})})
        for part, evidence in zip(paths.parts, decision.evidence, strict=True)
        if evidence in (COPIES, LOOK_ALIKE) and part.count <= _ALTERNATIVES_SHOWN
        for value in part.column.values
    ]
