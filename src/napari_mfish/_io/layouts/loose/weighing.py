"""Decides what each part of a family's paths counts, from all the evidence. See docs/folders.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from napari_mfish._core.reading import PartRole
from napari_mfish._io.layouts.loose.counts import Counts
from napari_mfish._io.layouts.loose.evidence import ROLES, SURE, Probe, clues_for
from napari_mfish._io.layouts.loose.grid import Grid
from napari_mfish._io.layouts.loose.spelling import Spelling, spelling_of
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.likeness import clear_leaders
from napari_mfish._io.layouts.stacks.oddities import Looks

MOST_PARTS = 7  # that vary and that no word explains; every way of giving them roles is tried

# Costs, on the scale of those in `evidence`.
_MARGIN = 2.0  # by which the best reading must beat any other
_WORTH_A_LOOK = 6.5  # a reading that is this much dearer than the best can still win by its pixels
_MOST_LOOKED_AT = 10  # readings

Roles = tuple[PartRole, ...]  # for each part of the paths


class Decision(NamedTuple):
    best: Roles
    evidence: tuple[str, ...]  # for each part
    rivals: tuple[Roles, ...] = ()  # that nothing rules out
    is_sound: bool = True  # False where something speaks against every reading
    is_by_rule: bool = False  # whether the order of the names outranks the rivals


@dataclass(frozen=True)
class _Candidate:
    grid: Grid
    cost: float
    fits: bool  # whether its fields have images enough
    is_sound: bool  # whether no word, metadata or pixels surely speak against it


def decide(scheme: Scheme, probe: Probe, looks: Looks) -> Decision:
    return _Weighing(scheme, probe, looks).decide()


class _Weighing:
    def __init__(self, scheme: Scheme, probe: Probe, looks: Looks) -> None:
        self._scheme = scheme
        self._probe = probe
        self._looks = looks
        self._counts = Counts(scheme, probe)
        self._clues = [clues_for(part, probe) for part in probe.family.paths.parts]
        self._spellings: dict[Roles, Spelling] = {}

    def decide(self) -> Decision:
        ranked = self._distinct(sorted(self._candidates(), key=lambda candidate: candidate.cost))
        plausible = self._without_strangers(ranked)
        spelling_best = self._spelling_best(plausible)
        leaders = spelling_best or plausible
        leaders = [each for each in leaders if each.cost < leaders[0].cost + _MARGIN]
        # The order of the names is the rule that stands where nothing tells otherwise.
        by_rule = [each for each in leaders if each.fits and self._counts.follows_names(each.grid)]
        best, *rivals = dict.fromkeys([*by_rule[:1], *leaders])
        return Decision(
            best=self._as_shown(best.grid),
            evidence=tuple(self._evidence(index, best, bool(spelling_best)) for index in range(len(self._clues))),
            rivals=tuple(self._as_shown(each.grid) for each in rivals if each.fits and best.fits),
            is_sound=best.is_sound or bool(by_rule),
            is_by_rule=bool(by_rule),
        )

    def _candidates(self) -> Iterator[_Candidate]:
        costs = [{role: sum(clue.costs.get(role, 0) for clue in own) for role in ROLES} for own in self._clues]
        choices = [[role for role in ROLES if own[role] < min(own.values()) + SURE] for own in costs]
        for roles in product(*choices):
            grid = Grid(self._probe.family, roles)
            of_parts = [own[role] for own, role in zip(costs, roles, strict=True)]
            of_counts, fits = self._counts.of(grid)
            yield _Candidate(grid, sum(of_parts) + of_counts, fits, is_sound=max(of_parts, default=0) < SURE)

    def _distinct(self, ranked: Sequence[_Candidate]) -> list[_Candidate]:
        """The cheapest of those that give the same fields, planes and order of images."""
        kept: dict[object, _Candidate] = {}
        for candidate in ranked:
            grid = candidate.grid
            order = (*grid.parts("round"), *grid.parts("colour"))
            is_transposed = bool(order) and "round" not in grid.roles and self._counts.may_pages_be_rounds
            kept.setdefault((tuple(grid.parts("z")), order, is_transposed), candidate)
        return list(kept.values())

    def _without_strangers(self, ranked: Sequence[_Candidate]) -> list[_Candidate]:
        """The cheapest few, once those are dearer whose rounds or colours share no molecules, and so are fields."""
        seen: list[_Candidate] = []
        for candidate in ranked:
            cheapest = min((each.cost for each in seen), default=candidate.cost)
            if candidate.cost >= cheapest + _WORTH_A_LOOK or len(self._spellings) >= _MOST_LOOKED_AT:
                break
            is_refuted = candidate.fits and self._has_strangers(candidate.grid)
            seen.append(replace(candidate, cost=candidate.cost + SURE, is_sound=False) if is_refuted else candidate)
        return sorted(seen, key=lambda candidate: candidate.cost)

    def _has_strangers(self, grid: Grid) -> bool:
        doubts_rounds = not all(part.is_sure for part in grid.parts("round"))
        doubts_colours = not all(part.is_sure for part in grid.parts("colour"))
        if not (doubts_rounds or doubts_colours):
            return False
        spelling = self._spelling(grid)
        return (doubts_rounds and spelling.are_rounds_strangers) or (doubts_colours and spelling.are_colours_strangers)

    def _spelling_best(self, ranked: Sequence[_Candidate]) -> list[_Candidate]:
        """Those under which the spots agree best with the codebook; empty if that rules none out."""
        rivals = [each for each in ranked if each.fits and each.is_sound and each.cost < ranked[0].cost + _WORTH_A_LOOK]
        if len({_in_one_plane(each.grid) for each in rivals}) < 2:
            return []
        spellings = [self._spelling(each.grid) for each in rivals]
        for counts in ([each.words for each in spellings], [each.one_per_round for each in spellings]):
            leaders = clear_leaders(counts)
            kept = [each for index, each in enumerate(rivals) if index in leaders or not spellings[index].was_seen]
            if len(kept) < len(rivals):
                return kept
        return []

    def _spelling(self, grid: Grid) -> Spelling:
        roles = _in_one_plane(grid)
        if roles not in self._spellings:
            flat = Grid(grid.family, roles)
            self._spellings[roles] = spelling_of(flat, self._richest_row, self._probe.form, self._scheme, self._looks)
        return self._spellings[roles]

    @cached_property
    def _richest_row(self) -> int:
        """Of a sampled file with many spots, since a field may be empty or a plane out of focus."""
        return max(self._probe.rows, key=self._probe.spots_in, default=0)

    def _as_shown(self, grid: Grid) -> Roles:
        """One number that counts a file for each bit, and that no word calls the round, is the bit."""
        says_round = any(part.hints_at("round") for part in grid.parts("round"))
        if len(grid.parts("round", "colour")) > 1 or says_round or not self._counts.has_a_file_for_each_bit(grid):
            return grid.roles
        return tuple("bit" if role in ("round", "colour") else role for role in grid.roles)

    def _evidence(self, index: int, best: _Candidate, was_spelt: bool) -> str:
        role = best.grid.roles[index]
        clues = [clue for clue in self._clues[index] if clue.evidence]
        for clue in clues:
            if clue.costs.get(role, 0) == min(clue.costs.get(other, 0) for other in ROLES):
                return clue.evidence
        if not (best.is_sound and best.fits):
            return clues[0].evidence if clues else "a guess"
        if role == "fov":
            return "the other parts give every bit"
        return "the spots agree with the codebook" if was_spelt else "fits the number of bits"


def _in_one_plane(grid: Grid) -> Roles:
    """Spots spell the same whether other planes are planes or fields."""
    return tuple("fov" if role == "z" else role for role in grid.roles)
