"""From the series and pages that tifffile finds to images, whose planes read their own bytes."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels
from napari_mfish._io.images.planes import Plane, RawPlane, truncated
from napari_mfish._io.images.readers.tiff_chunks import INTERLEAVED, ChunkedPage, chunked_plane
from napari_mfish._io.images.readers.tiff_metadata import promised_planes
from napari_mfish._io.limits import MAX_PLANES, check_limit

KIND = "a TIFF image"

# From tifffile's letters (time, channel, sample, wavelength, depth, region and mosaic) to ours.
_AXES = {"T": "R", "C": "C", "S": "C", "E": "C", "Z": "Z", "R": "F", "M": "F"}
_MOST_COMPRESSION = 50_000  # as a ratio of sizes; an empty plane under zstd comes nearest
_BITS_PER_BYTE = 8
_RGB = 3  # samples

Axes = list[tuple[str, int]]  # tifffile's letter and the size of each


def check_whole(path: Path, file: Any) -> None:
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


def of_first_size(all_series: Sequence[Any]) -> list[Any]:
    """The series whose planes are of the first one's size; the others are previews or labels."""
    shape = _plane_shape(all_series[0].keyframe)
    return [series for series in all_series if _plane_shape(series.keyframe) == shape]


def axes_across_pages(series: Any) -> Axes:
    pages = series.size // series.keyframe.size
    outer = max(count for count in range(series.ndim + 1) if math.prod(series.shape[:count]) == pages)
    return list(zip(series.axes[:outer], series.shape[:outer], strict=True))


def series_image(path: Path, series: Any, **metadata: Any) -> Image:
    """One series of the file at `path`. `metadata` has further fields of `Image`."""
    key = series.keyframe
    _check_readable(path, key)
    if _is_raw(key) and series.dataoffset is not None and not series.is_multifile:  # all in one run
        holder = _file_of(key, path)
        _check_held(holder, key, series.dataoffset + series.nbytes)
        planes = series.size // math.prod(_plane_shape(key))
        run = RawPlane(holder, series.dataoffset, _plane_shape(key), _stored_dtype(key))
        return _image(path, key, axes_across_pages(series), partial(_raw_plane, [run], planes), (holder,), metadata)

    pages = list(series)
    if any(page is None for page in pages) or len(pages) * key.size != series.size:
        raise lacks_planes(path)
    return pages_image(path, pages, axes_across_pages(series), **metadata)


def pages_image(path: Path, pages: Sequence[Any], axes: Axes, **metadata: Any) -> Image:
    """Pages of one size along these axes, from the file at `path` or from others beside it."""
    key = pages[0].keyframe
    _check_readable(path, key)
    parents = {page.parent: page for page in pages}
    holders = {parent: _file_of(page, path) for parent, page in parents.items()}
    for page in pages:
        end = max(offset + count for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True))
        _check_held(holders[page.parent], page, end)
        if page.keyframe.shape != key.shape:
            raise InputError(f"{holders[page.parent]} has planes of another size than {path}; copy both again.")

    if all(_is_raw(page.keyframe) and _is_one_run(page) for page in pages):
        shape = _plane_shape(key)
        runs = [RawPlane(holders[page.parent], page.dataoffsets[0], shape, _stored_dtype(page)) for page in pages]
        plane = partial(_raw_plane, runs, key.samplesperpixel)
    elif key.compression in tifffile.TIFF.DECOMPRESSORS:
        chunked = [ChunkedPage.of(page, holders[page.parent]) for page in pages]
        plane = partial(chunked_plane, chunked, key.samplesperpixel)
    else:
        raise InputError(f"{path} uses a compression that cannot be read ({key.compression}); save it without one.")
    return _image(path, key, axes, plane, tuple(dict.fromkeys(holders.values())), metadata)


def lacks_planes(path: Path, which: str = "") -> InputError:
    """`which` is such as "those in a.tif"."""
    such_as = f", such as {which}" if which else ""
    return InputError(
        f"{path} lacks some of the planes that its header lists{such_as}; copy it again, with its other parts."
    )


def _image(
    path: Path, key: Any, axes: Axes, plane: Callable[[int], Plane], files: tuple[Path, ...], metadata: dict[str, Any]
) -> Image:
    # tifffile stores an unlabelled axis of three or four planes as the samples of a colour image.
    samples_are_colours = key.planarconfig == INTERLEAVED or not key.parent.is_shaped
    letters = ""
    sizes = []
    for axis, size in [*axes, *zip(key.axes, key.shape, strict=True)]:
        if size > 1 and axis not in "YX":
            letters += UNKNOWN if axis == "S" and not samples_are_colours else _AXES.get(axis, UNKNOWN)
            sizes.append(size)
    image = Image(path.name, letters, tuple(sizes), plane, files, **metadata)
    if not _is_picture(key):
        return image
    if key.samplesperpixel == _RGB:
        return replace(image, is_rgb=True)
    if key.samplesperpixel == _RGB + 1 and _is_opaque(plane(_RGB)):
        return replace(image, sizes=(*sizes[:-1], _RGB), plane=partial(_without_alpha, plane), is_rgb=True)
    return image


def _is_picture(key: Any) -> bool:
    """tifffile and Zeiss's LSM mark channels as red, green and blue too, but store them one after another."""
    if key.photometric not in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR):
        return False
    file = key.parent
    may_be_channels = file.is_shaped or file.is_lsm or file.pages.first.software.startswith("tifffile")
    return bool(key.planarconfig == INTERLEAVED or not may_be_channels)


def _is_opaque(alpha: Plane) -> bool:
    """The last of four channels is often marked as alpha, so its first row is asked."""
    row = alpha.read(slice(0, 1), slice(0, alpha.shape[1]))
    return bool((row == (np.iinfo(row.dtype).max if row.dtype.kind in "iu" else 1)).all())


def _without_alpha(plane: Callable[[int], Plane], number: int) -> Plane:
    return plane(number + number // _RGB)


def _check_readable(path: Path, key: Any) -> None:
    check_pixels(path, _plane_shape(key), np.dtype(key.dtype or object))
    if key.imagedepth > 1:
        raise InputError(f"{path} stores its planes as 3-D tiles; save it with one page for each plane.")


def _check_held(holder: Path, page: Any, end: int) -> None:
    if end > page.parent.filehandle.size:
        raise truncated(holder, end, page.parent.filehandle.size)


def _file_of(page: Any, opened: Path) -> Path:
    """A page may lie in another file than the one that was opened, and its whole series with it."""
    holder = Path(page.parent.filehandle.path)
    for spelling in (opened, opened.with_name(holder.name)):  # tifffile follows links, and callers compare paths
        if spelling.is_file() and spelling.samefile(holder):
            return spelling
    return holder


def _plane_shape(key: Any) -> tuple[int, int]:
    return key.imagelength, key.imagewidth


def _stored_dtype(page: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(page.keyframe.dtype).newbyteorder(page.parent.byteorder)
    return dtype


def _is_raw(key: Any) -> bool:
    """Whether each plane is stored as it is in memory, and so is read directly and not through its chunks."""
    return bool(key.is_final and (key.samplesperpixel == 1 or key.planarconfig == tifffile.PLANARCONFIG.SEPARATE))


def _is_one_run(page: Any) -> bool:
    return bool(page.dataoffsets[-1] - page.dataoffsets[0] == sum(page.databytecounts[:-1]))


def _raw_plane(runs: Sequence[RawPlane], planes_per_run: int, number: int) -> Plane:
    """`runs` has the first plane of each unbroken run of planes."""
    run, within = divmod(number, planes_per_run)
    first = runs[run]
    return replace(first, offset=first.offset + within * math.prod(first.shape) * first.dtype.itemsize)
