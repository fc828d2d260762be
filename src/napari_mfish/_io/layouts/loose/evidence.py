"""What speaks against each role for one part of the paths: its words, the files' metadata, and their pixels.

A cost is roughly the logarithm of the odds against a role. Costs add up, and the reading with the lowest is taken.
"""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import PartRole
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.loose.grid import Family
from napari_mfish._io.layouts.paths.parts import Part
from napari_mfish._io.layouts.roles import number_in
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.forms import FileForm
from napari_mfish._io.layouts.stacks.likeness import ALIKE, correlation, look_at, middle_of
from napari_mfish._io.text import key_of

ROLES: tuple[PartRole, ...] = ("fov", "round", "colour", "z")

SURE = 8.0  # against a word such as "round", a channel's name, or pixels that leave no doubt
LOOSE = 3.0  # against a word such as "s", or pixels that could be explained otherwise
UNANNOUNCED_Z = 2.5  # a number that nothing explains counts fields more often than planes
_MOVED = 6.0  # against a stage position, which a slide that was mounted again changes too
_FAR_PLANES = 2.0  # against planes that share their cells and no spots; too near LOOSE to decide between the two

_PAIRS = 7  # of images that differ in one part alone
_SAMPLES = 8  # files, among which is one with the most channels
_ELSEWHERE = 0.25  # of a field's width; a round drifts less, and the next field lies further
LOOK_ALIKE = "its images look alike"
COPIES = "its images are copies"


class Clue(NamedTuple):
    costs: dict[PartRole, float]
    evidence: str  # in a few words, for the roles that it leaves cheapest


class Probe:
    """Opens a few of a family's files, each once. Those that cannot be read are passed over."""

    def __init__(self, family: Family, scheme: Scheme) -> None:
        self.family = family
        self.rows = _spread([row for row, mark in enumerate(family.marks) if not mark], _SAMPLES)
        self.form = FileForm()
        self._opened: dict[int, Image | None] = {}
        if fullest := self.fullest():
            self.form = FileForm.of(fullest, scheme, is_whole=False)

    def image(self, row: int) -> Image | None:
        if row not in self._opened:
            self._opened[row] = None
            with suppress(InputError):
                self._opened[row] = self.family.entries[row].read()
        image = self._opened[row]
        return self.form.applied(image) if image else None

    def fullest(self) -> Image | None:
        return max(filter(None, map(self.image, self.rows)), key=lambda image: image.count, default=None)

    def spots_in(self, row: int) -> int:
        with suppress(InputError):
            if image := self.image(row):
                return look_at(image.plane(image.count // 2)).peaks
        return 0

    def pairs(self, part: Part) -> list[tuple[Image, Image]]:
        """Images whose paths differ only in this part, by one step."""
        others = self.family.paths.codes(other for other in self.family.paths.parts if other is not part)
        order = np.lexsort((part.codes, others))
        is_plain = np.array([not self.family.marks[row] for row in order])
        starts = np.flatnonzero((others[order][:-1] == others[order][1:]) & is_plain[:-1] & is_plain[1:])
        rows = [order[start : start + 2].tolist() for start in _spread(starts.tolist(), _PAIRS)]
        images = [(self.image(first), self.image(second)) for first, second in rows]
        return [(first, second) for first, second in images if first and second]


def clues_for(part: Part, probe: Probe) -> list[Clue]:
    clues = list(_from_words(part, probe))
    if not part.is_sure:
        pairs = probe.pairs(part)
        with suppress(InputError):  # a damaged file, which loading its field will name
            clues += _from_metadata(pairs)
            clues += _from_pixels(pairs)
        if not part.column.are_lengths:
            clues.append(Clue({"z": math.inf}, ""))
        elif not any("z" in clue.costs or clue.evidence == LOOK_ALIKE for clue in clues) and not part.hints_at("z"):
            clues.append(Clue({"z": UNANNOUNCED_Z}, ""))
    return clues


def _against_all_but(roles: Sequence[PartRole] | frozenset[PartRole], cost: float) -> dict[PartRole, float]:
    return {role: cost for role in ROLES if role not in roles}


def _from_words(part: Part, probe: Probe) -> Iterator[Clue]:
    family = probe.family
    paths = family.paths
    rows = np.unique(part.codes, return_index=True)[1].tolist()
    names = [{key_of(name) for name in part.spellings(row) if not name.isdecimal()} for row in rows]
    if all(own & family.bit_names for own in names):
        yield Clue(_against_all_but(["round", "colour"], SURE), "are the codebook's bits")
    if part.hint is None:
        return
    if part.hint.is_sure:
        # With no other part that could count the bits, a z counts them, as ImageJ's slices do, and so may a well.
        others = [other for other in paths.parts if other is not part and not (other.is_sure and other.hints_at("fov"))]
        may_count_bits = not others and (part.hints_at("z") or number_in(family.entries[0].name, "field") is None)
        yield Clue(_against_all_but(part.hint.roles, LOOSE if may_count_bits else SURE), part.hint.evidence)
        return
    taken = {role for other in paths.parts if other.is_sure and other.hint for role in other.hint.roles} - {"fov"}
    if (image := probe.fullest()) and image.size_along("C") > 1:
        taken.add("colour")
    if roles := part.hint.roles - taken:
        yield Clue(_against_all_but(roles, LOOSE), part.hint.evidence)


def _from_metadata(pairs: Sequence[tuple[Image, Image]]) -> Iterator[Clue]:
    steps = [
        math.dist(first.origin, second.origin) / (first.microns_per_pixel * first.plane(0).shape[1])
        for first, second in pairs
        if first.origin and second.origin and first.microns_per_pixel
    ]
    if steps and min(steps) > _ELSEWHERE:
        yield Clue(_against_all_but(["fov"], _MOVED), "the stage moves")
    names = [(first.channel_names, second.channel_names) for first, second in pairs]
    if names and all(len(first) == len(second) == 1 and first != second for first, second in names):
        yield Clue({"fov": SURE, "z": SURE, "round": LOOSE}, "its files name other channels")


def _from_pixels(pairs: Sequence[tuple[Image, Image]]) -> Iterator[Clue]:
    spots = []
    cells = []
    has_copies = False
    for index, (first, second) in enumerate(pairs):
        count = min(first.count, second.count)
        planes = [image.plane((count // 2 + index) % count) for image in (first, second)]
        looks = list(map(look_at, planes))
        if not any(look.has_spots for look in looks):
            continue
        if np.array_equal(middle_of(planes[0]), middle_of(planes[1])):
            has_copies = True
        else:
            spots.append(correlation(looks[0].spots, looks[1].spots))
            cells.append(correlation(looks[0].shapes, looks[1].shapes))
    if not spots:
        if has_copies:
            yield Clue(_against_all_but([], SURE), COPIES)
    elif median(spots) > ALIKE:
        yield Clue({"fov": SURE, "round": LOOSE, "colour": LOOSE}, LOOK_ALIKE)
    elif median(cells) > ALIKE:
        yield Clue({"fov": LOOSE, "z": _FAR_PLANES}, "its images show the same tissue")
    else:
        yield Clue({"z": LOOSE}, "")


def _spread(items: Sequence[int], count: int) -> list[int]:
    """The first, and others from all over. Even steps could share the layout's rhythm, and meet only its beads."""
    others = random.Random(0).sample(items[1:], min(count, len(items)) - 1) if items else []
    return [*items[:1], *others]
