"""NDTiff, as Micro-Manager 2 and Pycro-Manager save it: TIFF files, and beside them an index of every plane."""

import itertools
import json
import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels
from napari_mfish._io.images.planes import RawPlane, truncated
from napari_mfish._io.images.readers.tiff_cache import Stamp, stamp
from napari_mfish._io.images.readers.tiff_dialects.micro_manager_tags import Json, channel_names, position_metadata
from napari_mfish._io.images.readers.tiff_series import KIND, lacks_planes
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import local_file

_INDEX_FILE = "NDTiff.index"
_MARK = struct.pack("<I", 483729)  # follows the TIFF header
_TIFF_HEADER_BYTES = 8
_INDICES_KEPT = 2  # a folder's files are read together
_FIELD_AXES = ("position", "row", "column")
_AXES = {"time": "R", "round": "R", "cycle": "R", "channel": "C", "z": "Z"}  # a script may name any other
_DTYPES = {0: "u1", 1: "<u2", 3: "<u2", 4: "<u2", 5: "<u2", 6: "<u2"}  # by the code of each grey pixel type


class _Entry(NamedTuple):
    """One plane, as the index gives it."""

    axes: dict[str, int | str]
    file: str
    offset: int
    width: int
    height: int
    pixel_type: int
    compression: int
    tags_offset: int
    tags_bytes: int
    tags_compression: int


def read_positions(path: Path, *, only_own: bool) -> list[Image] | None:
    """The positions that begin in this file, or all in the index. None for a file that no index lists as grey."""
    with path.open("rb") as file:
        file.seek(_TIFF_HEADER_BYTES)
        index = path.with_name(_INDEX_FILE)
        if file.read(len(_MARK)) != _MARK or not index.is_file():
            return None
        summary = tifffile.read_micromanager_metadata(file, {"Summary"}).get("Summary", {})
    entries = _read_index(index, stamp(index))
    is_listed = any(entry.file == path.name for entry in entries)
    if not is_listed or any(entry.compression or entry.pixel_type not in _DTYPES for entry in entries):
        return None
    fields = indices_by(tuple(entry.axes.get(axis) for axis in _FIELD_AXES) for entry in entries)
    planes = [[entries[number] for number in numbers] for numbers in fields.values()]
    return [_image(path, summary, own) for own in planes if not only_own or _begins_in(path, own)]


@lru_cache(_INDICES_KEPT)
def _read_index(path: Path, version: Stamp) -> list[_Entry]:
    return [_Entry(*fields) for fields in tifffile.read_ndtiff_index(path)]


def _begins_in(path: Path, entries: Sequence[_Entry]) -> bool:
    """Or else in a file that is lost, which reading the position will name."""
    return entries[0].file == path.name or not local_file(path.parent, entries[0].file).is_file()


def _image(path: Path, summary: Json, entries: Sequence[_Entry]) -> Image:
    first = entries[0]
    steps = _steps(entries)
    held = {tuple(entry.axes.get(axis) for axis in steps): entry for entry in entries}
    if len(held) != math.prod(map(len, steps.values())):
        raise lacks_planes(path)
    files = {name: local_file(path.parent, name) for name in dict.fromkeys(entry.file for entry in entries)}
    if lost := [name for name, file in files.items() if not file.is_file()]:
        raise lacks_planes(path, f"those in {lost[0]}")
    sizes = {name: file.stat().st_size for name, file in files.items()}
    ordered = [held[place] for place in itertools.product(*steps.values())]
    planes = [_plane(entry, files[entry.file], sizes[entry.file]) for entry in ordered]

    position = first.axes.get("position")
    metadata = position_metadata(
        summary, _tags(first, files[first.file]), position if isinstance(position, int) else None
    )
    named = [str(first.axes[axis]) for axis in _FIELD_AXES if axis in first.axes]
    metadata["title"] = metadata["title"] or " ".join(named)
    channels = steps.get("channel", [first.axes.get("channel")])
    names = tuple(channels) if all(isinstance(name, str) for name in channels) else channel_names(summary)
    letters = ""
    for axis in steps:
        letter = _AXES.get(axis.lower(), UNKNOWN)
        letters += UNKNOWN if letter in letters else letter
    shape = tuple(map(len, steps.values()))
    return Image(path.name, letters, shape, planes.__getitem__, tuple(files.values()), channel_names=names, **metadata)


def _steps(entries: Sequence[_Entry]) -> dict[str, list[Any]]:
    """The numbers or names along each axis that has several, from the slowest axis to the fastest."""
    steps: dict[str, list[Any]] = {}
    first_change = {}
    for axis in dict.fromkeys(axis for entry in entries for axis in entry.axes):
        along: list[Any] = [entry.axes.get(axis) for entry in entries]
        values = list(dict.fromkeys(along))
        if len(values) > 1:
            steps[axis] = sorted(values) if all(isinstance(value, int) for value in values) else values
            first_change[axis] = along.index(values[1])
    return {axis: steps[axis] for axis in sorted(steps, key=first_change.__getitem__, reverse=True)}


def _plane(entry: _Entry, file: Path, size: int) -> RawPlane:
    plane = RawPlane(file, entry.offset, (entry.height, entry.width), np.dtype(_DTYPES[entry.pixel_type]))
    check_pixels(file, plane.shape, plane.dtype)
    end = entry.offset + entry.height * entry.width * plane.dtype.itemsize
    if (end := max(end, entry.tags_offset + entry.tags_bytes)) > size:
        raise truncated(file, end, size)
    return plane


def _tags(entry: _Entry, path: Path) -> Json:
    with reading(path, KIND), path.open("rb") as file:
        file.seek(entry.tags_offset)
        return dict(json.loads(file.read(entry.tags_bytes).rstrip(b"\0") or "{}"))
