"""Zeiss LSM files. Each tile or position is an image, and the previews between the pages are left out."""

import math
from pathlib import Path
from typing import Any

from napari_mfish._io.images.image import Image, in_microns
from napari_mfish._io.images.readers.tiff_series import axes_across_pages, lacks_planes, pages_image

# By tifffile's letter for each axis of fields, its name for their places, which are in metres.
_PLACES = {"M": "TilePositions", "P": "Positions"}


def read_lsm(path: Path, file: Any) -> list[Image]:
    """From an open `TiffFile`."""
    series = file.series[0]
    header = file.lsm_metadata
    pages = list(series)
    if len(pages) * series.keyframe.size != series.size:
        raise lacks_planes(path)
    all_axes = axes_across_pages(series)  # those of the fields come first
    axes = [(letter, size) for letter, size in all_axes if letter not in _PLACES]
    per_field = math.prod(size for _, size in axes)
    fields = len(pages) // per_field

    origins: list[tuple[float, float] | None] = [None] * fields
    for letter, size in all_axes:
        if letter in _PLACES and size == fields == len(places := header.get(_PLACES[letter], ())):
            origins = [(in_microns(x, "m"), in_microns(y, "m")) for x, y, _ in places]
    metadata = {
        "microns_per_pixel": abs(in_microns(header.get("VoxelSizeX"), "m")),
        "z_step": abs(in_microns(header.get("VoxelSizeZ"), "m")) if "Z" in series.axes else 0.0,
        "channel_names": tuple(header.get("ChannelColors", {}).get("ColorNames", ())),
    }
    return [
        pages_image(path, pages[field * per_field : (field + 1) * per_field], axes, origin=origin, **metadata)
        for field, origin in enumerate(origins)
    ]
