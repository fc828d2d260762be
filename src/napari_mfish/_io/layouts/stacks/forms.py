"""What the pixels tell of files that their metadata leave out: a false colour, and what their pages and frames are."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from statistics import mean, median
from typing import Self

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.axes import MOST_COLOURS, MOST_EXTRA_COLOURS, name_axes
from napari_mfish._io.images.image import UNKNOWN, Image
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.likeness import ALIKE, Look, correlation, look_at
from napari_mfish._io.layouts.stacks.tints import is_tinted, without_tint

_RUNS = (UNKNOWN, 2 * UNKNOWN, "Z")  # the axes of a file that does not say what its pages are; ImageJ says slices
_CHANNELS_COMPARED = 5
_UNLIKE = 0.75  # of the likeness of neighbouring planes; an anchor has about 0.6 of it with a bit

_TINTED = (
    "The images are exports in false colour, and each was read as one channel. They may have lost dim spots and "
    "clipped bright ones, so prefer the microscope's own files."
)


@dataclass(frozen=True)
class FileForm:
    is_tinted: bool = False
    channels: int = 0  # in a run of pages; 0 where its pages are left to the number of bits to explain
    depth: int = 1  # z planes of each
    is_z_outer: bool = False  # whether the channels change fastest
    are_frames_fields: bool = False

    @classmethod
    def of(cls, image: Image, scheme: Scheme, *, is_whole: bool) -> Self:
        """From one file. `is_whole` tells that it must hold every bit."""
        with suppress(InputError):  # loading its field will say what is wrong
            if image.is_rgb:
                return cls(is_tinted(image))
            if image.axes in _RUNS and not scheme.settings.axes and not image.channel_names[1:]:
                return cls(False, *_run_of_pages(image, scheme, is_whole))
        return cls()

    def applied(self, image: Image) -> Image:
        if self.is_tinted:
            return without_tint(image)
        if self.are_frames_fields:
            return replace(image, axes=image.axes.replace("R", "F"))
        channels, left_over = divmod(image.count, self.depth)
        if (
            not self.channels
            or image.axes not in _RUNS
            or left_over
            or abs(channels - self.channels) > MOST_EXTRA_COLOURS
        ):
            return image
        if self.is_z_outer:
            return replace(image, axes="Z" + UNKNOWN, sizes=(self.depth, channels))
        return replace(image, axes=UNKNOWN + "Z", sizes=(channels, self.depth))

    def notes(self) -> list[str]:
        if self.is_tinted:
            return [_TINTED]
        if self.are_frames_fields:
            return ["The time points in each round's file were taken for fields; the axes option says otherwise."]
        if self.channels > 1:
            order = "ZCYX" if self.is_z_outer else "CZYX"
            return [
                f"From which pages look alike, a file was taken to hold {self.channels} channels in {self.depth} z "
                f"planes, in the order {order}; the axes option says otherwise."
            ]
        return []


def has_fields_as_frames(image: Image, rounds: int, scheme: Scheme) -> bool:
    """Whether the time points in one of so many rounds' files are not needed for the bits, and show other places."""
    frames = image.size_along("R")
    if frames == 1 or scheme.settings.axes or rounds * image.size_along("C") < scheme.bits:
        return False
    step = math.prod(image.sizes[image.axes.index("R") + 1 :])
    with suppress(InputError):  # loading its field will say what is wrong
        return correlation(look_at(image.plane(step // 2)).spots, look_at(image.plane(step // 2 + step)).spots) < ALIKE
    return False


def _run_of_pages(image: Image, scheme: Scheme, is_whole: bool) -> tuple[int, int, bool]:
    """Its channels, planes and whether z is the outer axis, such that a channel's planes look alike and no others."""

    @cache
    def look(page: int) -> Look:
        return look_at(image.plane(page))

    def likeness(page: int, step: int) -> float:
        return correlation(look(page).spots, look(page + step).spots)

    of_a_round = () if is_whole else range(1, MOST_COLOURS + MOST_EXTRA_COLOURS + 1)
    counts = [count for count in {*of_a_round, *range(scheme.bits, 2 * scheme.bits)} if not image.count % count]
    for channels in sorted((count for count in counts if count < image.count), reverse=True):
        depth = image.count // channels
        some = range(min(channels, _CHANNELS_COMPARED))
        middle = (depth - 1) // 2
        within = median(likeness(channel * depth + middle, 1) for channel in some)
        if within > ALIKE and all(likeness(channel * depth - 1, 1) < _UNLIKE * within for channel in some[1:]):
            return _unless_expected(image, scheme, is_whole, (channels, depth, False))
    for channels in sorted(count for count in counts if 1 < count < image.count):
        depth = image.count // channels
        pages = [(depth - 1) // 2 * channels + channel for channel in range(min(channels, _CHANNELS_COMPARED))]
        within = median(likeness(page, channels) for page in pages)
        if within > ALIKE and mean(likeness(page, 1) for page in pages) < _UNLIKE * within:
            return channels, depth, True
    return 0, 1, False


def _unless_expected(image: Image, scheme: Scheme, is_whole: bool, run: tuple[int, int, bool]) -> tuple[int, int, bool]:
    """Where the number of bits leads to the same, it decides, as it also can for fields of other depths."""
    with suppress(InputError):
        named = name_axes(image, scheme.bits, scheme.settings, is_round=False).image
        if is_whole and named.axes.endswith("Z") and named.size_along("Z") == run[1]:
            return 0, 1, False
    return run
