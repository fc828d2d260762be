"""Micro-Manager's image stack files, read by their index of planes. Each stage position is an image.

A file holds one position or all of them. At 4 GB it goes on in `NAME_1.ome.tif`, `NAME_2.ome.tif` and so on.
"""

import itertools
import math
import re
import struct
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.readers.tiff_dialects.micro_manager_tags import (
    Json,
    channel_names,
    plane_tags,
    position_metadata,
)
from napari_mfish._io.images.readers.tiff_series import KIND, Axes, lacks_planes, pages_image
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import contents

_INDEX_MARKS = tuple(struct.pack(order + "I", 54773648) for order in "<>")  # one follows the TIFF header
_TIFF_HEADER_BYTES = 8
_SIGN_BIT = 2**31  # some versions write -1 along an axis that the acquisition does not have
_NAME = re.compile(r"(?P<base>.*?)(_(?P<number>[1-9]\d{0,3}))?(?P<suffix>(\.ome)?\.[^.]*|)", re.IGNORECASE | re.DOTALL)
_STACK_WORD = "MMStack"  # the names of an acquisition's files agree up to here
_SAME_IN_AN_ACQUISITION = ("Prefix", "UUID", "StartTime", "Time", "ChNames", "Positions")


class _Place(NamedTuple):
    frame: int
    z: int
    channel: int


class _Stack(NamedTuple):
    """One file."""

    path: Path
    summary: Json
    positions: dict[int, dict[_Place, int]]  # the offset of each plane's page

    @property
    def planned(self) -> _Place:
        """The number of frames, slices and channels."""
        return _Place(*(max(int(self.summary.get(key) or 1), 1) for key in ("Frames", "Slices", "Channels")))


def read_positions(path: Path, *, only_own: bool) -> list[Image] | None:
    """The positions that begin in this file, or all of its acquisition. None for any other kind of TIFF."""
    stack = _read_stack(path)
    if stack is None:
        return None
    if only_own:
        return list(_own_positions(stack).values())
    found = [_own_positions(other) for other in _acquisition(stack)]
    images = {position: image for positions in found for position, image in positions.items()}
    if len(images) < sum(map(len, found)):  # a position twice: these are copies, or were renamed
        images = _images(path, _parts(stack), stack.positions)
    return [images[position] for position in sorted(images)]


def _read_stack(path: Path) -> _Stack | None:
    with reading(path, KIND), path.open("rb") as file:
        file.seek(_TIFF_HEADER_BYTES)
        if file.read(len(_INDEX_MARKS[0])) not in _INDEX_MARKS:
            return None
        header = tifffile.read_micromanager_metadata(file, {"Summary", "IndexMap"})
    summary = header.get("Summary", {})
    if "IndexMap" not in header or header.get("MajorVersion") or not {"MicroManagerVersion", "Frames"} <= set(summary):
        return None
    index = header["IndexMap"]
    positions: dict[int, dict[_Place, int]] = defaultdict(dict)
    for *indices, offset in index[index[:, -1] > 0].tolist():  # an unfinished file has empty entries
        channel, z, frame, position = (at if at < _SIGN_BIT else 0 for at in indices)
        positions[position][_Place(frame, z, channel)] = offset
    return _Stack(path, summary, dict(positions)) if positions else None


def _fellow(stack: _Stack, path: Path) -> _Stack | None:
    """The file at `path`, if it is of the same acquisition."""
    if path == stack.path:
        return stack
    other = _read_stack(path) if path.is_file() else None
    if other and all(other.summary.get(key) == stack.summary.get(key) for key in _SAME_IN_AN_ACQUISITION):
        return other
    return None


def _acquisition(stack: _Stack) -> list[_Stack]:
    """Every file of the acquisition that is in the folder."""
    prefix, word, _ = stack.path.name.partition(_STACK_WORD)
    if not word or int(stack.summary.get("Positions") or 1) <= len(stack.positions):
        return _parts(stack)
    files = contents(stack.path.parent).files
    named = [file for file in files if file.name.startswith(prefix + word) and file.suffix == stack.path.suffix]
    return [other for file in dict.fromkeys([stack.path, *named]) if (other := _fellow(stack, file))]


def _parts(stack: _Stack) -> list[_Stack]:
    """The file that this one continues, or itself, and then those that continue that."""
    name = _NAME.fullmatch(stack.path.name)
    assert name  # every part of the pattern may be empty
    base = name["base"]
    number = int(name["number"] or 0)
    first = _fellow(stack, stack.path.with_name(base + name["suffix"]))
    if first is None:  # the number belongs to the position's label
        first = stack
        base = stack.path.name.removesuffix(name["suffix"])
        number = 0
    parts = [first]
    while part := _fellow(stack, following := stack.path.with_name(f"{base}_{len(parts)}{name['suffix']}")):
        parts.append(part)
    if len(parts) <= number:
        raise lacks_planes(stack.path, f"those in {following.name}")
    return parts


def _own_positions(stack: _Stack) -> dict[int, Image]:
    planes = math.prod(stack.planned)
    if all(len(places) == planes and _Place(0, 0, 0) in places for places in stack.positions.values()):
        return _images(stack.path, [stack], stack.positions)
    parts = _parts(stack)
    earlier = itertools.takewhile(lambda part: part is not stack, parts)
    begun = {position for part in earlier for position in part.positions}
    return _images(stack.path, parts, stack.positions.keys() - begun)


def _images(path: Path, parts: Sequence[_Stack], positions: Collection[int]) -> dict[int, Image]:
    images = {}
    summary = parts[0].summary
    with ExitStack() as open_files:
        holders = [part for part in parts if not part.positions.keys().isdisjoint(positions)]
        files = [open_files.enter_context(tifffile.TiffFile(part.path)) for part in holders]
        for position in sorted(positions):
            stored = {
                place: (file, offset)
                for part, file in zip(holders, files, strict=True)
                for place, offset in part.positions.get(position, {}).items()
            }
            axes, places = _grid(path, parts[0], position, stored)
            pages = [_page(*stored[place]) for place in places]
            metadata = position_metadata(summary, plane_tags(pages[0].aspage()), position)
            metadata["title"] = metadata["title"] or f"Pos{position}"
            images[position] = pages_image(path, pages, axes, channel_names=channel_names(summary), **metadata)
    return images


def _grid(path: Path, stack: _Stack, position: int, held: Collection[_Place]) -> tuple[Axes, list[_Place]]:
    """The axes of a position, and its planes in their order. An acquisition may be stopped after any whole frame."""
    last = _Place(*map(max, zip(*held, strict=True)))
    frames = last.frame + 1
    slices = max(last.z + 1, stack.planned.z)
    channels = max(last.channel + 1, stack.planned.channel)
    check_limit(path, frames * slices * channels, MAX_PLANES, "planes")
    places = list(itertools.starmap(_Place, itertools.product(range(frames), range(slices), range(channels))))
    if lost := next((place for place in places if place not in held), None):
        which = f"channel {lost.channel + 1}, slice {lost.z + 1}, frame {lost.frame + 1} of position {position + 1}"
        raise lacks_planes(path, which)
    if stack.summary.get("SlicesFirst", True):  # the order in which tifffile gives the axes, and users name them
        return [("T", frames), ("Z", slices), ("C", channels)], places
    places.sort(key=lambda place: (place.frame, place.channel))
    return [("T", frames), ("C", channels), ("Z", slices)], places


def _page(file: Any, offset: int) -> Any:
    if offset >= file.filehandle.size:
        raise InputError(f"{file.filehandle.path} is truncated: it ends before its last planes; copy the file again.")
    first = file.pages.first
    return first if offset == first.offset else tifffile.TiffFrame(file, 1, offset=offset, keyframe=first)
