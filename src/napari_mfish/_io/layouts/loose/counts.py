"""What speaks against a reading of the paths in how many images it gives a field. For costs, see `evidence`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.errors import InputError
from napari_mfish._io.images.axes import MOST_COLOURS, MOST_EXTRA_COLOURS, name_axes
from napari_mfish._io.layouts.loose.evidence import SURE, UNANNOUNCED_Z, Probe
from napari_mfish._io.layouts.loose.grid import Grid
from napari_mfish._io.layouts.roles import number_in
from napari_mfish._io.layouts.scheme import Scheme

_INEXACT = 1.0  # more images than bits, or a gap among them
_PER_DOUBLING = 2.0  # of the images over the bits, or the other way round
_SECOND_COUNTER = 3.0  # rounds, colours and planes are each counted by one number, as a rule
_NO_GRID = 1.0  # one round of many colours, or many rounds of one
_WRONG_GRID = 4.0  # fewer rounds or colours than the codebook has, or more colours than a microscope
_COLOUR_OF_CHANNELS = 2.0  # a file with several channels is a round, as a rule
_COLOUR_FIRST = 0.5  # paths give the round before the colour more often than not
_RAGGED = 3.0  # fields that lack many of the fullest one's files
_LEAST_FILLED = 0.75  # of those files, on average


class Counted(NamedTuple):
    cost: float
    fits: bool  # whether a field has images enough


class _File(NamedTuple):
    rounds: int
    channels: int  # of all those rounds
    cost: float


@dataclass(frozen=True, eq=False)
class Counts:
    scheme: Scheme
    probe: Probe

    def of(self, grid: Grid) -> Counted:
        """From the fullest field."""
        sizes = np.bincount(grid.codes("fov"))
        in_field = grid.codes("fov") == sizes.argmax()
        images = _distinct(grid, in_field & self._is_plain, "round", "colour")
        rounds = _distinct(grid, in_field & self._is_plain, "round")
        colours = _distinct(grid, in_field & self._is_plain, "colour")
        file = self._file(images)
        cost = file.cost + _cost_of_habits(grid, file) + _RAGGED * (sizes.mean() < _LEAST_FILLED * sizes.max())

        # A gap may hide a file, and a round may only be named after its stain.
        without_gaps = rounds * colours if 2 * images > rounds * colours else images
        at_most = max(without_gaps, _distinct(grid, in_field, "round", "colour")) * file.channels
        bits = self.scheme.bits
        if at_most < bits:
            return Counted(cost + SURE + _PER_DOUBLING * math.log2(bits / at_most), fits=False)
        channels = images * file.channels
        if channels not in (bits, len(self.scheme.columns)):
            cost += _INEXACT + _PER_DOUBLING * abs(math.log2(channels / bits))
        are_pages_rounds = "colour" in grid.roles and "round" not in grid.roles and self.may_pages_be_rounds
        rounds *= file.channels if are_pages_rounds else file.rounds
        return Counted(cost + self._cost_of_grid(rounds, math.ceil(channels / rounds)), fits=True)

    @cached_property
    def may_pages_be_rounds(self) -> bool:
        """Whether a file of one colour would hold that colour's rounds."""
        stored = self.probe.fullest()
        return stored is not None and self._file(MOST_COLOURS).channels > 1 and "C" not in stored.axes

    def has_a_file_for_each_bit(self, grid: Grid) -> bool:
        return self._file(_distinct(grid, self._is_plain, "round", "colour")).channels == 1

    def follows_names(self, grid: Grid) -> bool:
        """Whether only their own words mark fields and planes, and the names' order gives just the bits."""
        name = grid.family.entries[0].name
        has_round = number_in(name, "round") is not None
        announced = [part for part in grid.family.paths.parts if number_in(f"{part.column.lead}0", "field") == 0]
        are_announced = grid.parts("fov") == announced and all(part.hints_at("z") for part in grid.parts("z"))
        images = _distinct(grid, self._is_plain, "round", "colour")
        channels = self._file(images).channels
        stains = MOST_EXTRA_COLOURS * _distinct(grid, self._is_plain, "round") if has_round or channels > 1 else 0
        is_exact = images * channels <= len(self.scheme.columns) + stains
        is_in_order = has_round or not _is_colour_first(grid)
        return is_in_order and are_announced and is_exact and name.count("/") <= 1

    @cached_property
    def _is_plain(self) -> Bools:
        return np.array([not mark for mark in self.probe.family.marks])

    def _file(self, images: int) -> _File:
        """What one holds, if a field has so many."""
        stored = self.probe.fullest()
        if stored is None:
            return _File(1, 1, 0.0)
        bits = math.ceil(self.scheme.bits / images)
        try:
            image, guessed = name_axes(stored, bits, self.scheme.settings, is_round=images > 1)
        except InputError:
            return _File(1, 1, SURE)
        channels = image.count // image.size_along("Z") // image.size_along("F")
        changes_z = guessed and image.size_along("Z") != stored.size_along("Z")
        return _File(image.size_along("R"), channels, UNANNOUNCED_Z * changes_z)

    def _cost_of_grid(self, rounds: int, colours: int) -> float:
        wanted = self.scheme.colours_per_round()
        if wanted and rounds >= len(wanted) and max(wanted) <= colours <= max(wanted) + MOST_EXTRA_COLOURS:
            return 0.0
        if 1 in (rounds, colours):
            return _NO_GRID
        return _WRONG_GRID if wanted or colours > MOST_COLOURS else 0.0


def _distinct(grid: Grid, rows: Bools, *roles: str) -> int:
    return max(len(np.unique(grid.codes(*roles)[rows])), 1)


def _cost_of_habits(grid: Grid, file: _File) -> float:
    cost = sum(_SECOND_COUNTER * max(grid.roles.count(role) - 1, 0) for role in ("round", "colour", "z"))
    if file.channels > 1 and "colour" in grid.roles:
        cost += _SECOND_COUNTER if "round" in grid.roles else _COLOUR_OF_CHANNELS
    return cost + _COLOUR_FIRST * _is_colour_first(grid)


def _is_colour_first(grid: Grid) -> bool:
    return "colour" in grid.roles and "round" in grid.roles[grid.roles.index("colour") :]
