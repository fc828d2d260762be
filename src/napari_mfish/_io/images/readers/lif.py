"""Leica LIF. The package `liffile` (BSD-3) finds each series' block of pixels, and the planes read their own bytes."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.extras import require
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels, in_microns
from napari_mfish._io.images.planes import Plane, RawPlane, truncated
from napari_mfish._io.images.readers.lif_metadata import channel_names, stage_positions
from napari_mfish._io.images.readers.vendors import (
    RGB_SAMPLES,
    InterleavedPlane,
    Stored,
    fields_in,
    long_axes,
    unfinished,
)
from napari_mfish._io.limits import MAX_PLANES, check_limit

logging.getLogger("liffile").addHandler(logging.NullHandler())  # it would print beside the sentence that says so

_DESCRIPTION = "Data/Image/ImageDescription"
# Leica's numbers for the dimensions.
_X = "1"
_Y = "2"
_Z = "3"
_TIME = "4"
_TILE = "10"
_RGB_TAGS = ["1", "2", "3"]  # of the channels that are a picture's red, green and blue
_PREVIEW = re.compile(r"Preview\s*\d*")
# What LAS X adds to a series' name for a copy that it has merged, cleared (THUNDER) or deconvolved (LIGHTNING).
_COPY = re.compile(r"[_ ](Merged|Merging|ICC|SVCC|LVCC|Lng)\d*$")


class _Dimension(NamedTuple):
    size: int
    stride: int  # in bytes
    microns: float  # from one element to the next; 0 where unknown


_ABSENT = _Dimension(size=1, stride=0, microns=0.0)


@dataclass(frozen=True)
class _Block:
    """The pixels of one series."""

    path: Path
    offset: int
    length: int
    dtype: np.dtype[Any]
    rows: _Dimension
    columns: _Dimension

    def plane(self, start: int, offsets: Sequence[Sequence[int]], title: str, number: int) -> Plane:
        """`start` is where a tile begins in the block, and `offsets` has what each step along each axis adds."""
        indices = np.unravel_index(number, [len(along) for along in offsets])
        start += sum(along[int(index)] for along, index in zip(offsets, indices, strict=True))
        first = start % self.rows.stride  # more than 0 where the colours take turns within each row
        if start - first + self.rows.size * self.rows.stride > self.length:
            raise unfinished(self.path, title)
        size = self.dtype.itemsize
        source = RawPlane(
            self.path, self.offset + start - first, (self.rows.size, self.rows.stride // size), self.dtype
        )
        return InterleavedPlane(source, self.columns.size, first // size, self.columns.stride // size)


def read_lif(path: Path) -> list[Image]:
    """An image for each series, or for each of its tiles, apart from previews and copies of other series."""
    return fields_in(path, "a Leica LIF file", _parse)


def _parse(stored: Stored) -> list[Image]:
    liffile = require("liffile", f"Reading {stored.path}", extra="all")
    with liffile.LifFile(stored.path) as file:
        # The package's own list of images, before its version 2026.10, loses all but one of those that share a name.
        found = list(_series_in(file.xml_element.find("Element"), ""))
        names = {name for name, _ in found}
        return [
            image
            for name, element in found
            if not _is_copy(name, names)
            for image in _tiles(stored, liffile.LifImage(file, element, name))
        ]


def _series_in(folder: Element, prefix: str) -> Iterator[tuple[str, Element]]:
    """Each series and its name, with those of its folders. What a series itself holds was derived from it."""
    for element in folder.iterfind("Children/Element"):
        name = element.get("Name", "")
        has_pixels = any(int(memory.get("Size", 0)) for memory in element.iterfind("Memory"))
        if not has_pixels:
            yield from _series_in(element, f"{prefix}{name}/")
        elif {_X, _Y} <= _dimensions(element).keys() and not _PREVIEW.fullmatch(name):
            yield prefix + name, element


def _is_copy(name: str, names: set[str]) -> bool:
    """Whether the series that it was made from is in the file too."""
    while match := _COPY.search(name):
        name = name[: match.start()]
        if name in names:
            return True
    return False


def _dimensions(series: Element) -> dict[str, _Dimension]:
    """By Leica's number."""
    dimensions = {}
    for element in series.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        size = int(element.attrib["NumberOfElements"])
        length = abs(in_microns(element.get("Length"), element.get("Unit")))  # from the first element to the last
        microns = length / (size - 1) if size > 1 else 0.0
        dimensions[element.attrib["DimID"]] = _Dimension(size, int(element.attrib["BytesInc"]), microns)
    return dimensions


def _tiles(stored: Stored, series: Any) -> list[Image]:
    path = stored.path
    element = series.xml_element
    dimensions = _dimensions(element)
    for dimension in dimensions.keys() - {_X, _Y}:
        check_limit(path, dimensions[dimension].size, MAX_PLANES, "planes")
    block = _block(stored, series, rows=dimensions.pop(_Y), columns=dimensions.pop(_X))
    tiles = dimensions.pop(_TILE, _ABSENT)
    time = dimensions.pop(_TIME, _ABSENT)
    depth = dimensions.pop(_Z, _ABSENT)

    channels = sorted(element.iterfind(f"{_DESCRIPTION}/Channels/ChannelDescription"), key=_offset_of)
    by_tag = sorted(channels[:RGB_SAMPLES], key=lambda channel: channel.get("ChannelTag", ""))
    is_rgb = [channel.get("ChannelTag") for channel in by_tag] == _RGB_TAGS
    colours = channels[::RGB_SAMPLES] if is_rgb else channels
    samples = [_offset_of(channel) - _offset_of(channels[0]) for channel in by_tag] if is_rgb else [0]
    offsets = [
        *((UNKNOWN, _offsets(dimension)) for dimension in dimensions.values()),
        ("R", _offsets(time)),
        ("C", [_offset_of(colour) for colour in colours]),
        ("Z", _offsets(depth)),
        ("C", samples),
    ]
    axes, sizes = long_axes((letter, len(along)) for letter, along in offsets)
    names = () if is_rgb else channel_names(element, channels)

    images = []
    for tile, origin in enumerate(stage_positions(element, tiles.size)):
        title = f"{series.path} tile {tile + 1}" if tiles.size > 1 else series.path
        image = Image(
            path.name,
            axes,
            sizes,
            partial(block.plane, tile * tiles.stride, [along for _, along in offsets], title),
            (path,),
            microns_per_pixel=block.columns.microns,
            z_step=depth.microns,
            origin=origin,
            channel_names=names,
            title=title,
            is_rgb=is_rgb,
        )
        images.append(image)
    return images


def _block(stored: Stored, series: Any, rows: _Dimension, columns: _Dimension) -> _Block:
    path = stored.path
    check_pixels(path, (rows.size, columns.size), series.dtype)
    try:
        memory = series.memory_block
    except KeyError:
        raise InputError(f"{path} is truncated or damaged, and lacks some of its series; copy it again.") from None
    if (end := memory.offset + memory.size) > stored.size:
        raise truncated(path, end, stored.size)
    size = series.dtype.itemsize
    if not 0 < columns.size * columns.stride <= rows.stride or columns.stride % size or rows.stride % size:
        raise InputError(f"{path} does not store its pixels row by row; export it from LAS X as TIFF.")
    return _Block(path, memory.offset, memory.size, series.dtype, rows, columns)


def _offset_of(channel: Element) -> int:
    return int(channel.attrib["BytesInc"])


def _offsets(dimension: _Dimension) -> list[int]:
    return [index * dimension.stride for index in range(dimension.size)]
