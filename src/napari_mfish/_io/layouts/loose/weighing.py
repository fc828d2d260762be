"""Decides what each part of a family's paths counts, from all the evidence. See docs/folders.md."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import PartRole
from napari_mfish._io.images.axes import MOST_COLOURS, name_axes
from napari_mfish._io.layouts.loose.evidence import ROLES, SURE, UNANNOUNCED_Z, Clue, Probe, clues_for
from napari_mfish._io.layouts.loose.grid import Family, Grid
from napari_mfish._io.layouts.loose.spelling import Spelling, spelling_of
from napari_mfish._io.layouts.roles import number_in
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.likeness import clear_leaders
from napari_mfish._io.layouts.stacks.oddities import Looks

MOST_PARTS = 7  # that vary and that no word explains; every way of giving them roles is tried

# Costs, on the scale of those in `evidence`.
_MARGIN = 2.0  # by which the best reading must beat any other
_WORTH_A_LOOK = 6.5  # a reading that is this much dearer than the best can still win by its pixels
_INEXACT = 1.0  # for more images than bits, or a gap among them
_PER_DOUBLING = 2.0  # of the images over the bits, or the other way round
_SECOND_PART = 3.0  # rounds, colours and planes are each counted by one number, as a rule
_NO_GRID = 1.0  # one round of many colours, or many rounds of one
_WRONG_GRID = 4.0  # fewer rounds or colours than the codebook has, or more colours than a microscope
_COLOUR_OF_COLOURS = 2.0  # a file with several channels is a round, as a rule
_COLOUR_FIRST = 0.5  # paths give the round before the colour more often than not
_RAGGED = 3.0  # fields that have, on average, less than _WHOLE of the fullest one's files
_WHOLE = 0.75
_MOST_STAINS = 2  # in a round
_MOST_LOOKED_AT = 10  # readings


@dataclass(frozen=True)
class Candidate:
    roles: tuple[PartRole, ...]
    cost: float
    against: float  # the part of the cost that words, metadata and pixels make
    fits: bool  # whether its fields have images enough


class Decision(NamedTuple):
    best: tuple[PartRole, ...]
    evidence: tuple[str, ...]  # for each part
    rivals: tuple[tuple[PartRole, ...], ...] = ()  # that nothing rules out
    is_sound: bool = True  # False where something speaks against every reading
    is_by_rule: bool = False  # whether the order of the names outranks the rivals


class _Axes(NamedTuple):
    rounds: int
    channels: int
    cost: float


def decide(family: Family, scheme: Scheme, probe: Probe, looks: Looks) -> Decision:
    return _Weighing(family, scheme, probe, looks).decide()


@dataclass(frozen=True, eq=False)
class _Weighing:
    family: Family
    scheme: Scheme
    probe: Probe
    looks: Looks

    @cached_property
    def clues(self) -> list[list[Clue]]:
        return [clues_for(part, self.probe) for part in self.family.paths.parts]

    def decide(self) -> Decision:
        ranked = self._distinct(sorted(self._candidates(), key=lambda candidate: candidate.cost))
        leaders, were_spelt = self._by_pixels(ranked)
        leaders = [each for each in leaders if each.cost < leaders[0].cost + _MARGIN]
        # The order of the names is the rule that stands where nothing tells otherwise.
        by_rule = [each for each in leaders if each.fits and self._follows_names(each.roles)]
        best, *rivals = dict.fromkeys([*by_rule[:1], *leaders])
        evidence = tuple(self._evidence(index, best, were_spelt) for index in range(len(best.roles)))
        others = tuple(self._as_shown(each.roles) for each in rivals if each.fits and best.fits)
        return Decision(
            self._as_shown(best.roles), evidence, others, best.against < SURE or bool(by_rule), bool(by_rule)
        )

    def _candidates(self) -> Iterator[Candidate]:
        costs = [{role: sum(clue.costs.get(role, 0) for clue in own) for role in ROLES} for own in self.clues]
        choices = [[role for role in ROLES if own[role] < min(own.values()) + SURE] for own in costs]
        for roles in product(*choices):
            against = sum(own[role] for own, role in zip(costs, roles, strict=True))
            of_counts, fits = self._cost_of_counts(roles)
            worst = max((own[role] for own, role in zip(costs, roles, strict=True)), default=0.0)
            yield Candidate(roles, against + of_counts + self._cost_of_habits(roles), worst, fits)

    def _cost_of_counts(self, roles: tuple[PartRole, ...]) -> tuple[float, bool]:
        """Of the fullest field's images against the codebook, and whether they are enough."""
        grid = Grid(self.family, roles)
        fields = grid.codes("fov")
        rows = fields == np.bincount(fields).argmax()
        plain = rows & self._is_plain
        images = grid.codes("round", "colour")
        present = len(np.unique(images[plain])) or 1
        path_rounds, path_colours = (len(np.unique(grid.codes(role)[plain])) or 1 for role in ("round", "colour"))
        axes = self._axes(present)
        bits = self.scheme.bits
        channels = present * axes.channels
        cost = axes.cost
        if axes.channels > 1 and "colour" in roles and "round" not in roles:
            cost += _COLOUR_OF_COLOURS
            axes = axes._replace(rounds=axes.channels) if self._may_hold_rounds else axes
        if axes.channels > 1 and {"colour", "round"} <= set(roles):
            cost += _SECOND_PART
        if np.bincount(fields).mean() < _WHOLE * rows.sum():
            cost += _RAGGED
        # A gap may hide a file, and a round may only be named after its stain.
        is_gappy = 2 * present > path_rounds * path_colours
        at_most = max(path_rounds * path_colours * is_gappy, len(np.unique(images[rows]))) * axes.channels
        if at_most < bits:
            return cost + SURE + _PER_DOUBLING * math.log2(bits / at_most), False
        if channels not in (bits, len(self.scheme.columns)):
            cost += _INEXACT + _PER_DOUBLING * abs(math.log2(channels / bits))
        rounds = path_rounds * axes.rounds
        return cost + self._cost_of_grid(rounds, math.ceil(channels / rounds)), True

    def _cost_of_grid(self, rounds: int, colours: int) -> float:
        wanted = self.scheme.colours_per_round()
        if wanted and rounds >= len(wanted) and max(wanted) <= colours <= max(wanted) + _MOST_STAINS:
            return 0.0
        if 1 in (rounds, colours):
            return _NO_GRID
        return _WRONG_GRID if wanted or colours > MOST_COLOURS else 0.0

    def _cost_of_habits(self, roles: tuple[PartRole, ...]) -> float:
        cost = sum(_SECOND_PART * max(roles.count(role) - 1, 0) for role in ("round", "colour", "z"))
        is_colour_first = {"round", "colour"} <= set(roles) and roles.index("colour") < roles.index("round")
        return cost + _COLOUR_FIRST * is_colour_first

    @cached_property
    def _is_plain(self) -> np.ndarray:
        return np.array([not mark for mark in self.family.marks])

    def _axes(self, images: int) -> _Axes:
        """What one file holds, if a field has so many."""
        stored = self.probe.fullest()
        if stored is None:
            return _Axes(1, 1, 0.0)
        try:
            bits = math.ceil(self.scheme.bits / images)
            image, guessed = name_axes(stored, bits, self.scheme.settings, is_round=images > 1)
        except InputError:
            return _Axes(1, 1, SURE)
        channels = image.count // image.size_along("Z") // image.size_along("F")
        changes_z = guessed and image.size_along("Z") != stored.size_along("Z")
        return _Axes(image.size_along("R"), channels, UNANNOUNCED_Z * changes_z)

    def _distinct(self, ranked: Sequence[Candidate]) -> list[Candidate]:
        """The cheapest of those that give the same fields, planes and order of images."""
        kept: dict[object, Candidate] = {}
        for candidate in ranked:
            if candidate.cost > ranked[0].cost + SURE + _WORTH_A_LOOK:
                break
            roles = candidate.roles
            order = sorted(
                (index for index, role in enumerate(roles) if role in ("round", "colour")),
                key=lambda index: roles[index] == "colour",
            )
            is_transposed = "round" not in roles and bool(order) and self._may_hold_rounds
            kept.setdefault((tuple(role == "z" for role in roles), tuple(order), is_transposed), candidate)
        return list(kept.values())

    @property
    def _may_hold_rounds(self) -> bool:
        """Whether a file of one colour would hold that colour's rounds."""
        stored = self.probe.fullest()
        return stored is not None and self._axes(MOST_COLOURS).channels > 1 and "C" not in stored.axes

    def _by_pixels(self, ranked: Sequence[Candidate]) -> tuple[list[Candidate], bool]:
        """Those that the spots do not rule out, cheapest first, and whether they ruled any out."""
        seen: list[Candidate] = []
        spellings: dict[tuple[PartRole, ...], Spelling] = {}
        for candidate in ranked:
            cheapest = min((each.cost for each in seen), default=candidate.cost)
            if candidate.cost < cheapest + _WORTH_A_LOOK and len(spellings) < _MOST_LOOKED_AT:
                seen.append(self._with_strangers(candidate, spellings))
        seen.sort(key=lambda candidate: candidate.cost)
        rivals = [
            each for each in seen if each.fits and each.against < SURE and each.cost < seen[0].cost + _WORTH_A_LOOK
        ]
        if len({_in_one_plane(each.roles) for each in rivals}) > 1:
            own = [self._spelling(each.roles, spellings) for each in rivals]
            for counts in ([each.words for each in own], [each.one_per_round for each in own]):
                leaders = clear_leaders(counts)
                kept = [each for index, each in enumerate(rivals) if index in leaders or not own[index].was_seen]
                if len(kept) < len(rivals):
                    return kept, True
        return seen, False

    def _with_strangers(self, candidate: Candidate, spellings: dict[tuple[PartRole, ...], Spelling]) -> Candidate:
        """The rounds and colours of one field share their molecules, and fields do not."""
        grid = Grid(self.family, candidate.roles)
        doubts_rounds, doubts_colours = (
            not all(part.is_sure for part in grid.parts(role)) for role in ("round", "colour")
        )
        if not candidate.fits or not (doubts_rounds or doubts_colours) or self._follows_names(candidate.roles):
            return candidate
        spelling = self._spelling(candidate.roles, spellings)
        if (doubts_rounds and spelling.are_rounds_strangers) or (doubts_colours and spelling.are_colours_strangers):
            return replace(candidate, cost=candidate.cost + SURE, against=SURE)
        return candidate

    def _spelling(self, roles: tuple[PartRole, ...], known: dict[tuple[PartRole, ...], Spelling]) -> Spelling:
        roles = _in_one_plane(roles)
        if roles not in known:
            known[roles] = spelling_of(
                Grid(self.family, roles), self._richest_row, self.probe.form, self.scheme, self.looks
            )
        return known[roles]

    @cached_property
    def _richest_row(self) -> int:
        """Of a sampled file with many spots, since a field may be empty or a plane out of focus."""
        return max(self.probe.rows, key=self.probe.spots_in, default=0)

    def _follows_names(self, roles: tuple[PartRole, ...]) -> bool:
        """Whether only their own words mark fields and planes, and the names' order gives just the bits."""
        grid = Grid(self.family, roles)
        name = self.family.entries[0].name
        order = [role for role in roles if role in ("round", "colour")]
        has_round = number_in(name, "round") is not None
        is_in_order = has_round or order == sorted(order, key="colour".__eq__)
        announced = [part for part in self.family.paths.parts if number_in(f"{part.column.lead}0", "field") == 0]
        are_announced = grid.parts("fov") == announced and all(part.hints_at("z") for part in grid.parts("z"))
        images = len(np.unique(grid.codes("round", "colour")[self._is_plain]))
        channels = self._axes(images).channels
        stains = _MOST_STAINS * (grid.codes("round").max() + 1) if has_round or channels > 1 else 0
        is_exact = images * channels <= len(self.scheme.columns) + stains
        return is_in_order and are_announced and is_exact and name.count("/") <= 1

    def _as_shown(self, roles: tuple[PartRole, ...]) -> tuple[PartRole, ...]:
        """Without rounds, more single images than a microscope has colours are bits."""
        grid = Grid(self.family, roles)
        parts = grid.parts("round", "colour")
        count = int(grid.codes("round", "colour").max()) + 1
        says_round = any(part.hints_at("round") for part in grid.parts("round"))
        is_one_run = len(parts) == 1 and not says_round and self._axes(count).channels == 1
        return tuple("bit" if is_one_run and role in ("round", "colour") else role for role in roles)

    def _evidence(self, index: int, best: Candidate, were_spelt: bool) -> str:
        role = best.roles[index]
        for clue in self.clues[index]:
            if clue.evidence and clue.costs.get(role, 0) == min(clue.costs.get(other, 0) for other in ROLES):
                return clue.evidence
        if best.against >= SURE or not best.fits:
            return next((clue.evidence for clue in self.clues[index] if clue.evidence), "a guess")
        if role == "fov":
            return "the other parts give every bit"
        return "the spots agree with the codebook" if were_spelt else "fits the number of bits"


def _in_one_plane(roles: tuple[PartRole, ...]) -> tuple[PartRole, ...]:
    """Spots spell the same whether other planes are planes or fields."""
    return tuple("fov" if role == "z" else role for role in roles)
