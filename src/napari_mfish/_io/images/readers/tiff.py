"""TIFF, BigTIFF, ImageJ and OME-TIFF. The file is parsed once and closed; its planes read their own bytes."""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels
from napari_mfish._io.images.planes import Plane, RawPlane, truncated
from napari_mfish._io.images.readers.tiff_chunks import INTERLEAVED, ChunkedPage, chunked_plane
from napari_mfish._io.images.readers.tiff_metadata import promised_planes, series_metadata
from napari_mfish._io.limits import MAX_PLANES, check_limit
from napari_mfish._io.messages import reading

# tifffile would print what it finds wrong beside the one sentence that says so.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

# From tifffile's letters (time, channel, sample, wavelength, depth, region and mosaic) to ours.
_AXES = {"T": "R", "C": "C", "S": "C", "E": "C", "Z": "Z", "R": "F", "M": "F"}
_MOST_COMPRESSION = 50_000  # as a ratio of sizes; an empty plane under zstd comes nearest
_BITS_PER_BYTE = 8


class _SeriesPlanes(NamedTuple):
    plane: Callable[[int], Plane]
    files: tuple[Path, ...]


def read_tiff(path: Path) -> list[Image]:
    """An image for each series whose planes are of the first one's size; the others are previews or labels."""
    return _read(path)


def read_tiff_frames(path: Path) -> list[Image]:
    """The same with the frames in their stored order, whatever OME's or Micro-Manager's metadata says."""
    return _read(path, is_ome=False, is_mmstack=False, is_ndtiff=False)


def _read(path: Path, **flags: Any) -> list[Image]:
    with reading(path, "a TIFF image"), tifffile.TiffFile(path, **flags) as file:
        _check_whole(path, file)
        first = file.series[0]
        alike = [series for series in file.series if _plane_shape(series) == _plane_shape(first)]
        if len(alike) > 1 and all(series.ndim == 2 for series in alike):  # written a page at a time
            planes = [_series_planes(path, series).plane(0) for series in alike]
            return [Image(path.name, UNKNOWN, (len(planes),), planes.__getitem__, (path,), **series_metadata(file, 0))]
        return [_image(path, file, index) for index, series in enumerate(file.series) if series in alike]


def _plane_shape(series: Any) -> tuple[int, int]:
    return series.keyframe.imagelength, series.keyframe.imagewidth


def _check_whole(path: Path, file: Any) -> None:
    """tifffile makes do with the pages that are left of a damaged file, which would pass for a smaller image."""
    if not file.pages:
        raise InputError(f"{path} holds no image; it may be truncated, so copy the file again.")
    page = file.pages.first
    check_pixels(path, (page.imagelength, page.imagewidth), np.dtype(page.dtype or object))
    promised = promised_planes(file)
    check_limit(path, promised.planes, MAX_PLANES, "planes")

    needed = promised.planes * page.imagelength * page.imagewidth * page.bitspersample // _BITS_PER_BYTE
    size = file.filehandle.size
    most_held = size if page.compression == tifffile.COMPRESSION.NONE else size * _MOST_COMPRESSION
    if not promised.in_other_files and needed > most_held:
        raise truncated(path, needed, size)
    if file.is_imagej and page.is_final:
        if page.dataoffsets[0] + needed > size:
            raise truncated(path, page.dataoffsets[0] + needed, size)
        return  # ImageJ itself reads no more than the first page's header

    # Each page links to the next, and in a whole file the last link is zero.
    check_limit(path, len(file.pages), MAX_PLANES, "planes")
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if len(link) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, link)[0]:
        raise InputError(f"{path} is truncated or damaged after page {len(file.pages)}; copy the file again.")


def _image(path: Path, file: Any, index: int) -> Image:
    series = file.series[index]
    plane, files = _series_planes(path, series)
    # tifffile stores an unlabelled axis of three or four planes as the samples of a colour image.
    samples_are_colours = not file.is_shaped or series.keyframe.planarconfig == INTERLEAVED
    letters = ""
    sizes = []
    for axis, size in _axes_with_samples_last(series):
        if size > 1 and axis not in "YX":
            letters += UNKNOWN if axis == "S" and not samples_are_colours else _AXES.get(axis, UNKNOWN)
            sizes.append(size)
    return Image(path.name, letters, tuple(sizes), plane, files, **series_metadata(file, index))


def _axes_with_samples_last(series: Any) -> list[tuple[str, int]]:
    """The letter and size of the axes that run across pages, and then of those within a page."""
    page = series.keyframe
    pages = series.size // page.size
    outer = max(count for count in range(series.ndim + 1) if math.prod(series.shape[:count]) == pages)
    across_pages = zip(series.axes[:outer], series.shape[:outer], strict=True)
    return [*across_pages, *zip(page.axes, page.shape, strict=True)]


def _series_planes(path: Path, series: Any) -> _SeriesPlanes:
    """Planes that are stored as they are in memory are read directly, and all others through their chunks."""
    key = series.keyframe
    shape = _plane_shape(series)
    check_pixels(path, shape, np.dtype(key.dtype or object))
    if key.imagedepth > 1:
        raise InputError(f"{path} stores its planes as 3-D tiles; save it with one page for each plane.")
    dtype = np.dtype(key.dtype).newbyteorder(series.parent.byteorder)
    is_raw = key.is_final and (key.samplesperpixel == 1 or key.planarconfig == tifffile.PLANARCONFIG.SEPARATE)

    if is_raw and series.dataoffset is not None and not series.is_multifile:  # all in one run
        end = series.dataoffset + series.nbytes
        if end > series.parent.filehandle.size:
            raise truncated(path, end, series.parent.filehandle.size)
        planes = series.size // math.prod(shape)
        return _SeriesPlanes(partial(_raw_plane, path, [series.dataoffset], planes, shape, dtype), (path,))

    pages = list(series)
    if None in pages or len(pages) * key.size != series.size:
        raise InputError(f"{path} lacks some of the planes that its header lists; copy it again, with its other parts.")
    paths = [_file_of(page, series, path) for page in pages]
    for page, holder in zip(pages, paths, strict=True):
        end = max(offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))
        if end > page.parent.filehandle.size:
            raise truncated(holder, end, page.parent.filehandle.size)
    files = tuple(dict.fromkeys([path, *paths]))

    if is_raw and len(files) == 1 and all(page.keyframe.is_final and _is_one_run(page) for page in pages):
        starts = [page.dataoffsets[0] for page in pages]
        return _SeriesPlanes(partial(_raw_plane, path, starts, key.samplesperpixel, shape, dtype), files)

    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"{path} uses a compression that cannot be read ({key.compression}); save it without one.")
    chunked = [ChunkedPage.of(page, holder) for page, holder in zip(pages, paths, strict=True)]
    return _SeriesPlanes(partial(chunked_plane, chunked, key.samplesperpixel), files)


def _file_of(page: Any, series: Any, opened: Path) -> Path:
    """An OME-TIFF may keep its pages in other files than the one that was opened."""
    if page.parent is series.parent and not series.is_multifile:
        return opened
    return Path(page.parent.filehandle.path)


def _is_one_run(page: Any) -> bool:
    return bool(page.dataoffsets[-1] - page.dataoffsets[0] == sum(page.databytecounts[:-1]))


def _raw_plane(
    path: Path, starts: Sequence[int], planes_per_run: int, shape: tuple[int, int], dtype: np.dtype[Any], number: int
) -> Plane:
    """`starts` has the offset of each unbroken run of planes."""
    run, within = divmod(number, planes_per_run)
    return RawPlane(path, starts[run] + within * shape[0] * shape[1] * dtype.itemsize, shape, dtype)
