"""TIFF pages that are compressed, tiled or interleaved, and so are decoded a strip or tile at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_mfish._io.images.chunks import CachedPlane, from_chunks
from napari_mfish._io.images.image import check_pixels
from napari_mfish._io.images.planes import Pixels, Plane
from napari_mfish._io.messages import reading

INTERLEAVED = 1  # the tag PlanarConfiguration, where a pixel's samples are stored together


@dataclass(frozen=True)
class ChunkedPage:
    """Where a page's strips or tiles are, and how to decode one."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    chunk_shape: tuple[int, int]
    interleaved: bool
    offsets: Sequence[int]
    byte_counts: Sequence[int]
    decode: Callable[..., Any]

    @classmethod
    def of(cls, page: Any, path: Path) -> Self:
        """From one of tifffile's pages, which is stored in the file `path`."""
        key = page.keyframe
        if key.is_tiled:
            chunk_shape = (key.tilelength, key.tilewidth)
        else:
            chunk_shape = (min(key.rowsperstrip, key.imagelength), key.imagewidth)
        check_pixels(path, chunk_shape, key.dtype)
        return cls(
            path=path,
            shape=(key.imagelength, key.imagewidth),
            dtype=key.dtype,
            chunk_shape=chunk_shape,
            interleaved=key.planarconfig == INTERLEAVED,
            offsets=page.dataoffsets,
            byte_counts=page.databytecounts,
            decode=partial(key.decode, jpegtables=page.jpegtables, jpegheader=key.jpegheader),
        )


def chunked_plane(pages: Sequence[ChunkedPage], samples: int, number: int) -> Plane:
    """The plane with this number, where each page holds so many samples, or colours."""
    page, sample = divmod(number, samples)
    return CachedPlane(_EncodedPlane(pages[page], sample), pages[page].chunk_shape)


@dataclass(frozen=True)
class _EncodedPlane:
    page: ChunkedPage
    sample: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.page.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.page.dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        page = self.page
        chunks_down = math.ceil(page.shape[0] / page.chunk_shape[0])
        chunks_across = math.ceil(page.shape[1] / page.chunk_shape[1])
        first_chunk = 0 if page.interleaved else self.sample * chunks_down * chunks_across
        sample_in_chunk = self.sample if page.interleaved else 0
        with reading(page.path, "a TIFF image"), page.path.open("rb") as file:

            def read_chunk(row: int, column: int) -> Pixels:
                index = first_chunk + row * chunks_across + column
                if not page.byte_counts[index]:  # an empty tile need not be stored
                    return np.zeros(page.chunk_shape, page.dtype)
                file.seek(page.offsets[index])
                decoded: Pixels = page.decode(file.read(page.byte_counts[index]), index)[0]
                return decoded[0, :, :, sample_in_chunk]

            return from_chunks(rows, columns, page.chunk_shape, page.dtype, read_chunk)
