"""TIFF, BigTIFF, ImageJ and OME-TIFF. The file is parsed once and closed; its planes read their own bytes."""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels
from napari_mfish._io.images.planes import CachedPlane, Pixels, Plane, RawPlane, mosaic, truncated
from napari_mfish._io.images.tiff_metadata import promised_planes, series_metadata
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import reading

# tifffile would print what it finds wrong beside the one sentence that says so.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_AXES = {"T": "R", "C": "C", "S": "C", "E": "C", "Z": "Z", "R": "F", "M": "F"}
_MOST_COMPRESSION = 50_000  # an empty plane under zstd comes nearest


def read_tiff(path: Path, *, pages_only: bool = False) -> list[Image]:
    """The images in a file. With `pages_only`, its frames in their stored order, whatever OME metadata says."""
    flags: dict[str, Any] = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False} if pages_only else {}
    with reading(path, "a TIFF image"), tifffile.TiffFile(path, **flags) as file:
        _check_whole(path, file)
        first = file.series[0]
        alike = [series for series in file.series if _plane_shape(series) == _plane_shape(first)]
        if len(alike) > 1 and all(series.ndim == 2 for series in alike):  # written a page at a time
            planes = [_series_planes(path, series)[0](0) for series in alike]
            return [Image(path.name, UNKNOWN, (len(planes),), planes.__getitem__, (path,), **series_metadata(file, 0))]
        return [_image(path, file, index) for index, series in enumerate(file.series) if series in alike]


def _plane_shape(series: Any) -> tuple[int, int]:
    return series.keyframe.imagelength, series.keyframe.imagewidth


def _check_whole(path: Path, file: Any) -> None:
    """tifffile makes do with the pages that are left of a damaged file, which would pass for a smaller image."""
    if not file.pages:
        raise InputError(f"{path} holds no image; it may be truncated, so copy the file again.")
    page, size = file.pages.first, file.filehandle.size
    check_pixels(path, (page.imagelength, page.imagewidth), np.dtype(page.dtype or object))
    promised, elsewhere = promised_planes(file)
    check_limit(path, promised, MAX_PLANES, "planes")
    needed = promised * page.imagelength * page.imagewidth * page.bitspersample // 8
    if not elsewhere and needed > size * (1 if page.compression == 1 else _MOST_COMPRESSION):
        raise truncated(path, needed, size)
    if file.is_imagej and page.is_final:
        if page.dataoffsets[0] + needed > size:
            raise truncated(path, page.dataoffsets[0] + needed, size)
        return  # ImageJ itself reads no more than the first page's header
    check_limit(path, len(file.pages), MAX_PLANES, "planes")
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if len(link) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, link)[0]:
        raise InputError(f"{path} is truncated or damaged after page {len(file.pages)}; copy the file again.")


def _image(path: Path, file: Any, index: int) -> Image:
    series = file.series[index]
    plane, files = _series_planes(path, series)
    page = series.keyframe
    axes, sizes = series.axes, tuple(series.shape)
    # Samples come last among the planes, wherever the file keeps them.
    page_axes = [(axis, size) for axis, size in zip(page.axes, page.shape, strict=True) if axis not in "YX"]
    outer = series.size // page.size
    kept = next(count for count in range(len(sizes), -1, -1) if math.prod(sizes[:count]) == outer)
    pairs = [*zip(axes[:kept], sizes[:kept], strict=True), *page_axes]
    pairs = [(axis, size) for axis, size in pairs if size > 1 and axis not in "YX"]
    # tifffile stores an unlabelled axis of three or four planes as the samples of a colour image.
    is_colour = not file.is_shaped or page.planarconfig == 1
    letters = "".join(UNKNOWN if axis == "S" and not is_colour else _AXES.get(axis, UNKNOWN) for axis, _ in pairs)
    return Image(path.name, letters, tuple(size for _, size in pairs), plane, files, **series_metadata(file, index))


def _series_planes(path: Path, series: Any) -> tuple[Callable[[int], Plane], tuple[Path, ...]]:
    key = series.keyframe
    shape = _plane_shape(series)
    check_pixels(path, shape, np.dtype(key.dtype or object))
    if key.imagedepth > 1:
        raise InputError(f"{path} stores its planes as 3-D tiles; save it with one page for each plane.")
    dtype = np.dtype(key.dtype).newbyteorder(series.parent.byteorder)
    raw = key.is_final and (key.samplesperpixel == 1 or key.planarconfig == 2)
    if raw and series.dataoffset is not None and not series.is_multifile:
        if (end := series.dataoffset + series.nbytes) > series.parent.filehandle.size:
            raise truncated(path, end, series.parent.filehandle.size)
        return partial(_raw_plane, path, [series.dataoffset], series.size // math.prod(shape), shape, dtype), (path,)

    pages = list(series)
    if None in pages or len(pages) * key.size != series.size:
        raise InputError(f"{path} lacks some of the planes that its header lists; copy it again, with its other parts.")
    paths = [path if page.parent is series.parent and not series.is_multifile else _path(page) for page in pages]
    for page, holder in zip(pages, paths, strict=True):
        end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
        if end > page.parent.filehandle.size:
            raise truncated(holder, end, page.parent.filehandle.size)
    files = tuple(dict.fromkeys([path, *paths]))
    if raw and len(files) == 1 and all(page.keyframe.is_final and _is_one_run(page) for page in pages):
        return partial(
            _raw_plane, path, [page.dataoffsets[0] for page in pages], key.samplesperpixel, shape, dtype
        ), files
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"{path} uses a compression that cannot be read ({key.compression}); save it without one.")
    stored = [_Page.of(page, holder) for page, holder in zip(pages, paths, strict=True)]
    return partial(_decoded_plane, stored, key.samplesperpixel), files


def _path(page: Any) -> Path:
    return Path(page.parent.filehandle.path)


def _is_one_run(page: Any) -> bool:
    return bool(page.dataoffsets[-1] - page.dataoffsets[0] == sum(page.databytecounts[:-1]))


def _raw_plane(
    path: Path, starts: Sequence[int], run: int, shape: tuple[int, int], dtype: np.dtype[Any], number: int
) -> Plane:
    start, within = divmod(number, run)
    return RawPlane(path, starts[start] + within * shape[0] * shape[1] * dtype.itemsize, shape, dtype)


@dataclass(frozen=True)
class _Page:
    """Where a page's strips or tiles are, and how to decode one."""

    path: Path
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    chunk: tuple[int, int]
    interleaved: bool
    offsets: Sequence[int]
    counts: Sequence[int]
    decode: Callable[..., Any]

    @classmethod
    def of(cls, page: Any, path: Path) -> "_Page":
        key = page.keyframe
        shape = (key.imagelength, key.imagewidth)
        chunk = (key.tilelength, key.tilewidth) if key.is_tiled else (min(key.rowsperstrip, shape[0]), shape[1])
        check_pixels(path, chunk, key.dtype)
        decode = partial(key.decode, jpegtables=page.jpegtables, jpegheader=key.jpegheader)
        return cls(path, shape, key.dtype, chunk, key.planarconfig == 1, page.dataoffsets, page.databytecounts, decode)


@dataclass(frozen=True)
class _EncodedPlane:
    page: _Page
    sample: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.page.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.page.dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        page = self.page
        down, across = (-(-size // chunk) for size, chunk in zip(page.shape, page.chunk, strict=True))
        first, sample = (0, self.sample) if page.interleaved else (self.sample * down * across, 0)
        with reading(page.path, "a TIFF image"), page.path.open("rb") as file:

            def segment(row: int, column: int) -> Pixels:
                index = first + row * across + column
                if not page.counts[index]:  # an empty tile need not be stored
                    return np.zeros(page.chunk, page.dtype)
                file.seek(page.offsets[index])
                decoded: Pixels = page.decode(file.read(page.counts[index]), index)[0]
                return decoded[0, :, :, sample]

            return mosaic(rows, columns, page.chunk, page.dtype, segment)


def _decoded_plane(pages: Sequence[_Page], samples: int, number: int) -> Plane:
    page = pages[number // samples]
    return CachedPlane(_EncodedPlane(page, number % samples), page.chunk)
