"""Nikon ND2. The package `nd2` (BSD-3) reads the metadata, and the planes read their own bytes.

That package gives zeros for a frame that is missing or cut off, and parses the file again to read any frame once it
has been closed. So the frames are found here, from the map of chunks at the file's end.
"""

import math
import re
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.errors import InputError
from napari_mfish._io.extras import require
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels, in_microns
from napari_mfish._io.images.planes import Pixels, Plane, RawPlane, truncated
from napari_mfish._io.images.readers.vendors import (
    RGB_SAMPLES,
    InterleavedPlane,
    Stored,
    decoded_once,
    fields_in,
    long_axes,
    place_of,
    unfinished,
)
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import reading

_KIND = "a Nikon ND2 file"
_AXES = {"TimeLoop": "R", "NETimeLoop": "R", "ZStackLoop": "Z", "XYPosLoop": "F"}

_CHUNK_HEADER = struct.Struct("<IIQ")  # the magic number, and the lengths of the name and the data that follow
_CHUNK_MAGIC = 0x0ABECEDA
_FILE_END = struct.Struct("<32sQ")  # a signature, and where the map of chunks is
_MAP_SIGNATURE = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_MAP_ENTRY = re.compile(rb"([^!]*!)(.{8}).{8}", re.DOTALL)  # a chunk's name, offset and length
_TIME_STAMP_BYTES = 8  # before each frame's pixels


@dataclass(frozen=True, eq=False)
class _Frames:
    """A frame holds every colour of one plane, interleaved."""

    file: Stored
    chunks: Mapping[bytes, int]  # each chunk's offset, by its name
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    row_bytes: int
    samples: int  # in a pixel
    colours: tuple[int, ...]  # which of those samples each colour is
    is_compressed: bool

    def plane(self, frames: NDArray[np.intp], title: str, number: int) -> Plane:
        """`frames` has the numbers of one field's frames."""
        path = self.file.path
        frame, colour = divmod(number, len(self.colours))
        chunk = self.chunks.get(b"ImageDataSeq|%d!" % frames[frame])
        if chunk is None:
            raise unfinished(path, title)
        with reading(path, _KIND), path.open("rb") as file:
            length = _enter_chunk(self.file, file, chunk) - _TIME_STAMP_BYTES
            offset = file.tell() + _TIME_STAMP_BYTES
        height, width = self.shape
        stored_shape = (height, self.row_bytes // self.dtype.itemsize)
        source: Plane = RawPlane(path, offset, stored_shape, self.dtype)
        if self.is_compressed:
            source = decoded_once(_CompressedFrame(self.file, offset, length, stored_shape, self.dtype))
        elif length < height * self.row_bytes:
            raise unfinished(path, title)
        return InterleavedPlane(source, width, self.colours[colour], self.samples)


@dataclass(frozen=True)
class _CompressedFrame:
    file: Stored
    offset: int
    length: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def read(self, rows: slice, columns: slice) -> Pixels:
        with reading(self.file.path, _KIND), self.file.path.open("rb") as file:
            file.seek(self.offset)
            frame_bytes = self.shape[0] * self.shape[1] * self.dtype.itemsize
            pixels = zlib.decompressobj().decompress(file.read(self.length), frame_bytes)
            return np.frombuffer(pixels, self.dtype).reshape(self.shape)[rows, columns]


def read_nd2(path: Path) -> list[Image]:
    """An image for each position of the stage."""
    return fields_in(path, _KIND, _parse)


def _parse(stored: Stored) -> list[Image]:
    path = stored.path
    nd2 = require("nd2", f"Reading {path}", extra="all")
    with nd2.ND2File(path) as file:
        if file.is_legacy or file.attributes.compressionType == "lossy":
            raise InputError(
                f"{path} is compressed with loss, or is of the old JPEG 2000 kind; "
                "save it from NIS-Elements again, with lossless compression or none."
            )
        frames = _frames(stored, file)
        loops = file.experiment  # from the outermost
        channels = file.metadata.channels
        is_rgb = file.is_rgb
        positions = _positions(file, frames)

    letters = [_AXES.get(loop.type, UNKNOWN) for loop in loops]
    counts = [loop.count for loop in loops]
    check_limit(path, math.prod(counts), MAX_PLANES, "frames")
    numbers = np.arange(math.prod(counts)).reshape(counts)
    by_position = np.moveaxis(numbers, letters.index("F"), 0) if "F" in letters else numbers[np.newaxis]
    colour_axes = [("C", len(channels)), ("C", RGB_SAMPLES)] if is_rgb else [("C", frames.samples)]
    loop_axes = [(letter, count) for letter, count in zip(letters, counts, strict=True) if letter != "F"]
    axes, sizes = long_axes([*loop_axes, *colour_axes])

    names = tuple(channel.channel.name for channel in channels)
    are_named = all(names) and (len(names) > 1 if is_rgb else len(names) == frames.samples)
    volume = channels[0].volume
    pixel, _, z_step = (
        in_microns(length, "µm") if is_known else 0.0
        for length, is_known in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    to_image = _stage_to_image(volume)
    return [
        Image(
            path.name,
            axes,
            sizes,
            partial(frames.plane, own.ravel(), title),
            (path,),
            microns_per_pixel=pixel,
            z_step=z_step if "Z" in axes else 0.0,
            origin=place_of(*(to_image @ stage)),
            channel_names=names if are_named else (),
            title=title,
            is_rgb=is_rgb,
        )
        for own, (title, stage) in zip(by_position, positions, strict=True)
    ]


def _frames(stored: Stored, file: Any) -> _Frames:
    chunks = _chunks(stored)
    attributes = file.attributes
    shape = (attributes.heightPx, attributes.widthPx)
    check_pixels(stored.path, shape, file.dtype)
    samples = attributes.componentCount
    if not 0 < shape[1] * samples * file.dtype.itemsize <= attributes.widthBytes:
        raise ValueError("its rows are too short for their pixels")
    colours = tuple(range(samples))
    if file.is_rgb:  # stored as blue, green and red
        firsts = colours[:: file.components_per_channel]
        colours = tuple(first + sample for first in firsts for sample in reversed(range(RGB_SAMPLES)))
    is_compressed = attributes.compressionType == "lossless"
    return _Frames(stored, chunks, shape, file.dtype, attributes.widthBytes, samples, colours, is_compressed)


def _chunks(stored: Stored) -> dict[bytes, int]:
    with stored.path.open("rb") as file:
        file.seek(stored.size - _FILE_END.size)
        _, offset = _FILE_END.unpack(file.read())
        entries = file.read(_enter_chunk(stored, file, offset)).partition(_MAP_SIGNATURE)[0]
    return {name: int.from_bytes(offset, "little") for name, offset in _MAP_ENTRY.findall(entries)}


def _enter_chunk(stored: Stored, file: BinaryIO, offset: int) -> int:
    """Move to the data of the chunk at `offset`, and give their length."""
    file.seek(offset)
    magic, name_length, length = _CHUNK_HEADER.unpack(file.read(_CHUNK_HEADER.size))
    if magic != _CHUNK_MAGIC:
        raise ValueError(f"no chunk begins at byte {offset:,}")
    if (end := file.seek(name_length, 1) + length) > stored.size:
        raise truncated(stored.path, end, stored.size)
    return int(length)


def _positions(file: Any, frames: _Frames) -> list[tuple[str, tuple[float, float]]]:
    """Each position's title, and where the stage stood, in micrometres."""
    points: list[Any] = next((loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"), [])
    if len(points) > 1:
        return [(point.name or f"position {at}", point.stagePositionUm[:2]) for at, point in enumerate(points, 1)]
    title = (points[0].name or "") if points else ""
    # Where each position has its own file, only the frames' own record is sure to tell them apart.
    x_chunk = frames.chunks.get(b"CustomData|X!")
    y_chunk = frames.chunks.get(b"CustomData|Y!")
    if x_chunk and y_chunk:
        return [(title, (_first_number(frames.file, x_chunk), _first_number(frames.file, y_chunk)))]
    if b"CustomData|AcqTimesCache!" in frames.chunks:  # without which the package gives no frame's metadata
        return [(title, file.frame_metadata(0).channels[0].position.stagePositionUm[:2])]
    return [(title, (np.nan, np.nan))]


def _first_number(stored: Stored, chunk: int) -> float:
    with stored.path.open("rb") as file:
        numbers = np.frombuffer(file.read(_enter_chunk(stored, file, chunk)), "<f8")
    return float(numbers[0]) if len(numbers) else np.nan


def _stage_to_image(volume: Any) -> NDArray[np.float64]:
    """Turns a position on the stage to the directions of the image's columns and rows, so that overlaps match.

    The camera is often mounted upside down, and a degree askew. Where the file does not say which way the stage's axes
    run, its y is taken to run up the image, as it does in all of the `nd2` package's samples that do say.
    """
    y_up = np.diag([1.0, -1.0])
    to_stage = [y_up @ np.reshape(volume.cameraTransformationMatrix, (2, 2))]
    if volume.pixelToStageTransformationMatrix:
        to_stage.insert(0, np.reshape(volume.pixelToStageTransformationMatrix, (2, 3))[:, :2])
    for matrix in to_stage:
        if np.isfinite(matrix).all() and (area := abs(np.linalg.det(matrix))):
            return np.asarray(np.linalg.inv(matrix / np.sqrt(area)), np.float64)
    return y_up
