"""The subblocks of a CZI file, each of which holds one plane of one tile, through the package `czifile`.

`czifile` is BSD-3 and pure Python, and gives each tile by itself. Zeiss's `pylibCZIrw` is LGPL, and gives only regions,
in which a tile's margin shows its neighbour's pixels. Python 3.11 gets `czifile` 2019, and later ones get its rewrite
of 2026; this module hides the difference.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.extras import require
from napari_mfish._io.images.planes import Pixels, Plane, RawPlane, truncated
from napari_mfish._io.images.readers.vendors import RGB_SAMPLES, InterleavedPlane, Stored, decoded_once
from napari_mfish._io.messages import reading

logging.getLogger("czifile").addHandler(logging.NullHandler())  # it would print beside the sentence that says so

KIND = "a Zeiss CZI file"
_ZSTD = 5
_ZSTD_WITH_HEADER = 6
_BYTES_APART = b"\x03\x01\x01"  # the header of 16-bit pixels whose low bytes all come before their high bytes


class Subblock(NamedTuple):
    offset: int
    place: dict[str, int]  # along each of the file's dimensions, by Zeiss's letters; X and Y are in pixels
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    samples: int  # in a pixel
    is_compressed: bool


class CziFile:
    """An open file."""

    def __init__(self, stored: Stored, czifile: Any, handle: Any, file: Any) -> None:
        self.stored = stored
        self.is_of_2019 = not hasattr(czifile, "CziSegment")
        self._czifile = czifile
        self._handle = handle
        self._file = file

    def xml(self) -> str:
        return str(self._file.metadata()) if self._file.header.metadata_position else ""

    def subblocks(self) -> list[Subblock]:
        """Those at full resolution. The label and the preview are attachments, and not among them."""
        path = self.stored.path
        if not self._file.header.directory_position:
            raise InputError(f"{path} was not saved to its end; open it in ZEN and save it again.")
        entries = self._file.subblock_directory
        if self._file.header.file_part or any(entry.file_part for entry in entries):
            raise InputError(f"{path} is one part of an image in several files; save that from ZEN as one file.")
        if entries:
            self.segment(max(entry.file_position for entry in entries))  # which refuses a file that is cut short
        return [self._subblock(entry) for entry in entries if entry.stored_shape == entry.shape]

    def segment(self, offset: int) -> Any:
        if self.is_of_2019:
            segment = self._czifile.Segment(self._handle, offset).data()
        else:
            segment = self._czifile.CziSegment(self._file, offset).data()
        if (end := segment.data_offset + segment.data_size) > self.stored.size:
            raise truncated(self.stored.path, end, self.stored.size)
        return segment

    def tags(self, subblock: Subblock) -> dict[str, str]:
        """A subblock's own metadata."""
        segment = self.segment(subblock.offset)
        xml = segment.metadata(raw=True) if self.is_of_2019 else segment.metadata()
        return dict(re.findall(r"<(\w+)>([^<>]+)</", xml))

    def _subblock(self, entry: Any) -> Subblock:
        if self.is_of_2019:
            place = {dimension.dimension: dimension.start for dimension in entry.dimension_entries}
            letters = entry.axes[:-1]
            dtype = np.dtype(entry.dtype).base
        else:
            place = dict(zip(entry.dims[:-1], entry.start[:-1], strict=True))
            place |= {letter: at for letter, at in (("S", entry.scene_index), ("M", entry.mosaic_index)) if at >= 0}
            letters = entry.dims[:-1]
            dtype = entry.pixel_type.dtype
        *lengths, samples = entry.shape
        sizes = dict(zip(letters, lengths, strict=True))
        shape = (sizes.pop("Y"), sizes.pop("X"))
        if any(size > 1 for size in sizes.values()):
            raise InputError(f"{self.stored.path} holds a line scan or blocks of planes; export it as OME-TIFF.")
        return Subblock(entry.file_position, place, shape, dtype, samples, bool(entry.compression))


@contextmanager
def open_czi(stored: Stored) -> Iterator[CziFile]:
    czifile = require("czifile", f"Reading {stored.path}", extra="all")
    with reading(stored.path, KIND), stored.path.open("rb") as stream:
        handle = tifffile.FileHandle(stream)
        with czifile.CziFile(stream) as file:
            yield CziFile(stored, czifile, handle, file)


def subblock_plane(stored: Stored, subblock: Subblock, sample: int) -> Plane:
    """A subblock's pixels. Those of a picture are its red, green or blue, as `sample` says."""
    height, width = subblock.shape
    stored_shape = (height, width * subblock.samples)
    source: Plane
    if subblock.is_compressed:
        source = decoded_once(_Compressed(stored, subblock.offset, stored_shape, subblock.dtype, subblock.samples))
    else:
        with open_czi(stored) as file:
            segment = file.segment(subblock.offset)
            if segment.data_size < height * stored_shape[1] * subblock.dtype.itemsize:
                raise ValueError("a plane has too few pixels")
        source = RawPlane(stored.path, segment.data_offset, stored_shape, subblock.dtype)
    first = RGB_SAMPLES - 1 - sample if subblock.samples > 1 else 0  # stored as blue, green and red
    return InterleavedPlane(source, width, first, subblock.samples)


@dataclass(frozen=True)
class _Compressed:
    """A subblock, decoded to what an uncompressed one holds."""

    file: Stored
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    samples: int

    def read(self, rows: slice, columns: slice) -> Pixels:
        with open_czi(self.file) as file:
            segment = file.segment(self.offset)
            compression = segment.directory_entry.compression
            if file.is_of_2019 and compression in (_ZSTD, _ZSTD_WITH_HEADER):  # which that version predates
                pixels = self._from_zstd(segment.data(raw=True), has_header=compression == _ZSTD_WITH_HEADER)
            else:
                pixels = segment.data()
                if self.samples > 1:  # the package has put red first
                    pixels = np.concatenate([pixels[..., RGB_SAMPLES - 1 :: -1], pixels[..., RGB_SAMPLES:]], axis=-1)
            return np.asarray(pixels).reshape(self.shape)[rows, columns]

    def _from_zstd(self, data: bytes, *, has_header: bool) -> Pixels:
        header = data[: data[0]] if has_header else b""  # its first byte is its length
        size = self.shape[0] * self.shape[1] * self.dtype.itemsize
        decoded = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
        if header == _BYTES_APART:
            decoded = decoded.reshape(2, -1).T.ravel()
        return decoded.view(self.dtype)
