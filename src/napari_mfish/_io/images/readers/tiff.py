"""TIFF, BigTIFF and the microscopes' dialects of it. The file is parsed and closed; its planes read their own bytes."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import tifffile

from napari_mfish._io.images.image import UNKNOWN, Image
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.images.readers.tiff_cache import remembered
from napari_mfish._io.images.readers.tiff_dialects import lsm, micro_manager, ndtiff, ome
from napari_mfish._io.images.readers.tiff_dialects.metamorph import metamorph_metadata
from napari_mfish._io.images.readers.tiff_dialects.micro_manager_tags import lone_file_metadata
from napari_mfish._io.images.readers.tiff_metadata import common_metadata
from napari_mfish._io.images.readers.tiff_series import KIND, check_whole, of_first_size, series_image
from napari_mfish._io.messages import reading

# tifffile would print what it finds wrong beside the one sentence that says so.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


@remembered
def read_tiff(path: Path) -> list[Image]:
    """An image for each position or series, also for those in the other files of its acquisition."""
    return _read(path, only_own=False)


@remembered
def read_own_tiff(path: Path) -> list[Image]:
    """The images whose first plane is in this file."""
    return _read(path, only_own=True)


def read_tiff_frames(path: Path) -> list[Image]:
    """The frames in their stored order, whatever OME's or Micro-Manager's metadata says."""
    with reading(path, KIND):
        return _read_alone(path)


def _read(path: Path, *, only_own: bool) -> list[Image]:
    with reading(path, KIND):
        if (positions := micro_manager.read_positions(path, only_own=only_own)) is not None:
            return positions
        if (positions := ndtiff.read_positions(path, only_own=only_own)) is not None:
            return positions
        with tifffile.TiffFile(path) as file:
            check_whole(path, file)
            if file.is_lsm:
                return lsm.read_lsm(path, file)
            if not file.is_ome or file.is_shaped:
                return _plain_images(path, file)
            images = ome.read_ome(path, file, only_own=only_own)
        return _read_alone(path) if images is None else _stacked(images)


def _read_alone(path: Path) -> list[Image]:
    with tifffile.TiffFile(path, is_ome=False, is_mmstack=False, is_ndtiff=False) as file:
        check_whole(path, file)
        return _plain_images(path, file)


def _plain_images(path: Path, file: Any) -> list[Image]:
    metadata = common_metadata(file) | metamorph_metadata(file) | lone_file_metadata(path, file)
    alike = of_first_size(file.series)
    images = [series_image(path, series, **metadata) for series in alike]
    return _stacked(images) if all(series.ndim == 2 for series in alike) else images


def _stacked(images: list[Image]) -> list[Image]:
    """Single planes of one file and one place are a stack that was written a page at a time, and not fields."""
    are_pages = len({(image.files, image.origin) for image in images}) == 1 and not any(image.sizes for image in images)
    if len(images) < 2 or not are_pages:
        return images
    return [replace(images[0], axes=UNKNOWN, sizes=(len(images),), plane=partial(_only_plane, images), title="")]


def _only_plane(images: list[Image], number: int) -> Plane:
    return images[number].plane(0)
