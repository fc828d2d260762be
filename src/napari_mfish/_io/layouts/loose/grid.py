"""The images of a folder by field, round, colour and plane, once each part of their paths has a role."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from napari_mfish._core.arrays import Ints
from napari_mfish._core.reading import PartRole
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.loose.listing import Entry
from napari_mfish._io.layouts.paths.lookup import value_in
from napari_mfish._io.layouts.paths.parts import Part, Paths, values_of
from napari_mfish._io.layouts.paths.pieces import outline_of
from napari_mfish._io.layouts.roles import number_in, without_number
from napari_mfish._io.layouts.stacks.splitting import Place
from napari_mfish._io.text import key_of

FIELD_ROLES = ("well", "fov")
COLOUR_ROLES = ("colour", "bit")

_MOST_FIELD_DIGITS = 9  # so that a field's number fits any table's integers
_WELL_LEAD = re.compile("[A-EG-Pc]|(?i:well).?")  # a plate's row or column, which belongs to a field's name


class Stack(NamedTuple):
    """The files of one round and colour of one field, in ascending z."""

    entries: tuple[Entry, ...]
    place: Place
    missing: tuple[str, ...] = ()  # the names of those that should be there too


@dataclass(frozen=True, eq=False)
class Family:
    """A folder's images whose paths line up."""

    entries: Sequence[Entry]
    paths: Paths
    marks: Sequence[str]  # for each, the word that calls it a stain, if any
    bit_names: frozenset[str]  # the codebook's, as keys
    beside: Mapping[Entry, str] = field(default_factory=dict)  # stains whose paths have another form, with their words


@dataclass(frozen=True, eq=False)
class Grid:
    family: Family
    roles: tuple[PartRole, ...]  # for each part of the paths

    def parts(self, *roles: str) -> list[Part]:
        return [part for part, role in zip(self.family.paths.parts, self.roles, strict=True) if role in roles]

    def codes(self, *roles: str) -> Ints:
        return self.family.paths.codes(self.parts(*roles))

    @cached_property
    def fields(self) -> list[list[int]]:
        """The rows of each field."""
        return [rows for _, rows in sorted(indices_by(self.codes(*FIELD_ROLES).tolist()).items())]

    @cached_property
    def _rounds(self) -> list[int]:
        return list(self.codes("round").tolist())

    @cached_property
    def _images(self) -> list[int]:
        """For each row, which of a field's images it belongs to, counted round after round."""
        return list(self.family.paths.codes([*self.parts("round"), *self.parts(*COLOUR_ROLES)]).tolist())

    @cached_property
    def _planes(self) -> list[int]:
        return list(self.codes("z").tolist())

    @cached_property
    def _examples(self) -> dict[int, int]:
        """A row of each image that a whole field has, as the fullest field has them."""
        fullest = max(self.fields, key=lambda rows: len({self._images[row] for row in rows}))
        return dict(sorted({self._images[row]: row for row in reversed(fullest)}.items()))

    @cached_property
    def _places(self) -> dict[int, Place]:
        return {image: self._place(row) for image, row in self._examples.items()}

    def stacks(self, rows: Sequence[int]) -> list[Stack]:
        """Those of the field in these rows, with the ones that it lacks."""
        paths = self.family.paths
        by_image: dict[int, dict[int, int]] = {image: {} for image in self._examples}
        for row in rows:
            by_image.setdefault(self._images[row], {})[self._planes[row]] = row
        every_plane = {self._planes[row]: row for row in rows if not self.family.marks[row]}
        stacks = []
        for image, planes in sorted(by_image.items()):
            own = [planes[z] for z in sorted(planes)]
            if own:
                absent = [row for z, row in sorted(every_plane.items()) if z not in planes]
                missing = [paths.name_like(own[0], row, self.parts("z")) for row in absent]
            else:
                missing = [paths.name_like(self._examples[image], rows[0], self.parts(*FIELD_ROLES))]
            place = self._places.get(image) or self._place(own[0])
            stacks.append(Stack(tuple(self.family.entries[row] for row in own), place, tuple(missing)))
        return stacks

    def stored_order(self, stacks: Sequence[Stack]) -> list[int]:
        """As the bit order counts them: by name, and by round where all have its word and number."""
        rank = self._ranks
        firsts = [stack.entries[0] for stack in stacks]
        rounds = [number_in(entry.name, "round") for entry in firsts]
        if any(round_ is None and not stack.place.mark for round_, stack in zip(rounds, stacks, strict=True)):
            rounds = [0] * len(stacks)
        return sorted(range(len(stacks)), key=lambda index: (rounds[index] or 0, rank[firsts[index]]))

    @cached_property
    def _ranks(self) -> dict[Entry, int]:
        return {entry: rank for rank, entry in enumerate([*self.family.entries, *self.family.beside])}

    def gaps(self) -> list[str]:
        """The names that no field has, though most rounds have that colour, or the numbers skip theirs."""
        paths = self.family.paths
        colours = self.codes(*COLOUR_ROLES)
        rows = [row for row in self._examples.values() if not self.family.marks[row]]
        of_round = {self._rounds[row]: row for row in rows}
        gaps = []
        for same in indices_by(colours[rows].tolist()).values():
            present = {self._rounds[rows[index]] for index in same}
            if 2 * len(present) > len(of_round):
                lacking = [row for round_, row in of_round.items() if round_ not in present]
                gaps += [paths.name_like(row, rows[same[0]], self.parts(*COLOUR_ROLES)) for row in lacking]
        return gaps + [name for part in self.parts("round", *COLOUR_ROLES) for name in paths.skipped(part)]

    def numbers_and_names(self) -> tuple[list[int], list[str]]:
        """Of the fields. They have no names where their numbers say all."""
        parts = self.parts(*FIELD_ROLES)
        firsts = [rows[0] for rows in self.fields]
        numbers = [number_in(self.family.entries[row].name, "field") for row in firsts]
        is_one_number = len(parts) == 1 and parts[0].column.is_numeric
        if is_one_number and (None in numbers or len(set(numbers)) < len(numbers)):
            numbers = [int(parts[0].value(row)[-_MOST_FIELD_DIGITS:]) for row in firsts]
        distinct = list(dict.fromkeys(number for number in numbers if number is not None))
        if len(distinct) < len(numbers):
            return list(range(len(firsts))), [self._field_name(row) for row in firsts] if parts else []
        is_said = not parts or (
            is_one_number and not self.parts("well") and not _WELL_LEAD.fullmatch(parts[0].column.lead)
        )
        return distinct, [] if is_said else [self._field_name(row) for row in firsts]

    def stains_beside(self) -> tuple[list[list[Stack]], list[Entry]]:
        """For each field, those of the stains with paths of another form that are its own; and those of no field."""
        paths = self.family.paths
        field_parts = self.parts(*FIELD_ROLES)
        round_parts = self.parts("round")
        fields = {values_of(field_parts, rows[0]): index for index, rows in enumerate(self.fields)}
        rounds = {values_of(round_parts, row): self._rounds[row] for row in self._examples.values()}
        own_number = number_in(self.family.entries[0].name, "field")
        planes: dict[tuple[int, Place, object], list[Entry]] = defaultdict(list)
        homeless = []
        for entry, mark in self.family.beside.items():
            where = tuple((value_in(entry.name, part, paths, anywhere=True) or "").lower() for part in field_parts)
            is_elsewhere = (
                not field_parts and own_number is not None and number_in(entry.name, "field") not in (None, own_number)
            )
            if where not in fields or is_elsewhere:
                homeless.append(entry)
                continue
            when = tuple((value_in(entry.name, part, paths, anywhere=False) or "").lower() for part in round_parts)
            round_ = rounds.setdefault(when, max(rounds.values()) + 1) if all(when) else None
            if not round_parts:
                round_ = number_in(entry.name, "round")
            has_z = any(value_in(entry.name, part, paths, anywhere=False) for part in self.parts("z"))
            alike = outline_of(entry.name) if has_z else without_number(entry.name, "z")
            place = Place(round_, " ".join(when) if all(when) else "", mark=mark, is_apart=True)
            planes[fields[where], place, alike].append(entry)
        stacks: list[list[Stack]] = [[] for _ in self.fields]
        for (index, place, _), entries in planes.items():
            stacks[index].append(Stack(tuple(entries), place))
        return stacks, homeless

    def _place(self, row: int) -> Place:
        round_parts = self.parts("round")
        colour_parts = self.parts(*COLOUR_ROLES) if round_parts else self.parts("colour")
        names = [name for part in self.parts("round", *COLOUR_ROLES) for name in part.spellings(row)]
        return Place(
            round=self._rounds[row] if round_parts else None,
            round_label=" ".join(part.column.name(row) for part in round_parts),
            colour=" ".join(part.words(row) for part in colour_parts),
            mark=self.family.marks[row],
            bit=next((name for name in names if key_of(name) in self.family.bit_names and not name.isdecimal()), ""),
        )

    def _field_name(self, row: int) -> str:
        """The stretches of its path around the field's parts, as in `B3 Tile-1` or `Pos000_001`."""
        columns = self.family.paths.columns
        name = ""
        last = 0
        for column in (part.column for part in self.parts(*FIELD_ROLES)):
            between = "".join(each.pieces[row] for each in columns[last : column.index])
            runs_on = bool(name) and not any(map(str.isdigit, between)) and len(between) <= len(column.lead) + 1
            row_of_plate = re.search("r[0-9]+c$", between)  # as in r02c05, where every well is in one row
            lead = row_of_plate[0] if row_of_plate else column.lead
            name += (between.replace("/", " ") if runs_on else f" {lead}") + column.pieces[row]
            last = column.index + 1
        return name.strip()
