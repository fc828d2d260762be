"""What ImageJ's, OME's and tifffile's descriptions say about a TIFF file."""

import json
import math
import re
from typing import Any, NamedTuple

from napari_mfish._io.images.image import in_microns

# A plain TIFF's resolution is often a screen's or a printer's, and no microscope's.
_LARGEST_PLAIN_PIXEL = 10.0  # micrometres
# By the code in the tag ResolutionUnit: an inch, a centimetre, a millimetre and a micrometre.
_MICRONS_PER_RESOLUTION_UNIT = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}


class PromisedPlanes(NamedTuple):
    planes: int
    in_other_files: bool = False  # whether other files may hold some


def promised_planes(file: Any) -> PromisedPlanes:
    """How many planes the header of an open `TiffFile` promises."""
    page = file.pages.first
    if file.is_ome:
        tags = re.findall(r"Pixels\s[^<>]*", page.description)
        counts = [math.prod(map(int, re.findall(r'Size[ZCT]="(\d+)"', tag))) for tag in tags]
        return PromisedPlanes(max(counts, default=1), in_other_files="FileName=" in page.description)
    if file.is_imagej:
        imagej = file.imagej_metadata or {}
        product = math.prod(int(imagej.get(axis, 1)) for axis in ("channels", "slices", "frames"))
        return PromisedPlanes(max(int(imagej.get("images", 1)), product))
    if (page.shaped_description or "").startswith("{"):
        pixels = math.prod(json.loads(page.shaped_description)["shape"])
        return PromisedPlanes(pixels // (page.imagelength * page.imagewidth))
    return PromisedPlanes(1)


def common_metadata(file: Any) -> dict[str, Any]:
    """The pixel size, z step and channel names in TIFF's own tags and in ImageJ's, as `Image` names them."""
    page = file.pages.first
    imagej = file.imagej_metadata or {}
    pixels_per_unit = page.resolution[0] or math.inf
    found: dict[str, Any] = {}
    if "unit" in imagej:
        found["microns_per_pixel"] = in_microns(1 / pixels_per_unit, imagej["unit"])
        found["z_step"] = abs(in_microns(imagej.get("spacing"), imagej.get("zunit", imagej["unit"])))
    else:
        size = _MICRONS_PER_RESOLUTION_UNIT.get(page.resolutionunit, 0.0) / pixels_per_unit
        found["microns_per_pixel"] = size if size <= _LARGEST_PLAIN_PIXEL else 0.0
    labels = imagej.get("Labels")
    if isinstance(labels, list) and len(labels) == imagej.get("channels", len(labels)):
        found["channel_names"] = tuple(str(label).strip().partition("\n")[0] for label in labels)
    return found
