"""What ImageJ's, OME's and tifffile's descriptions say about a TIFF file."""

import json
import math
import re
from typing import Any
from xml.etree import ElementTree

from napari_mfish._io.images.image import in_microns

# A plain TIFF's resolution is often a screen's or a printer's, and no microscope's.
_LARGEST_PLAIN_PIXEL = 10.0


def promised_planes(file: Any) -> tuple[int, bool]:
    """How many planes the header promises, and whether other files may hold some."""
    page = file.pages.first
    if file.is_ome:
        sizes = (re.findall(r'Size[ZCT]="(\d+)"', tag) for tag in re.findall(r"Pixels\s[^<>]*", page.description))
        return max((math.prod(map(int, found)) for found in sizes), default=1), "FileName=" in page.description
    if file.is_imagej:
        counts = file.imagej_metadata or {}
        product = math.prod(int(counts.get(axis, 1)) for axis in ("channels", "slices", "frames"))
        return max(int(counts.get("images", 1)), product), False
    if (page.shaped_description or "").startswith("{"):
        return math.prod(json.loads(page.shaped_description)["shape"]) // (page.imagelength * page.imagewidth), False
    return 1, False


def series_metadata(file: Any, index: int) -> dict[str, Any]:
    """Pixel size, z step, position and channel names, as far as the file gives them, as `Image` names them."""
    if file.series[index].kind == "ome":
        return _ome(file.ome_metadata, index)
    page = file.pages.first
    imagej = file.imagej_metadata or {}
    pixels_per_unit = page.resolution[0] or math.inf
    if "unit" not in imagej:
        size = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}.get(page.resolutionunit, 0.0) / pixels_per_unit
        found: dict[str, Any] = {"microns_per_pixel": size if size <= _LARGEST_PLAIN_PIXEL else 0.0}
    else:
        found = {
            "microns_per_pixel": in_microns(1 / pixels_per_unit, imagej["unit"]),
            "z_step": abs(in_microns(imagej.get("spacing"), imagej.get("zunit", imagej["unit"]))),
        }
    labels = imagej.get("Labels")
    if isinstance(labels, list) and len(labels) == imagej.get("channels", len(labels)):
        found["channel_names"] = tuple(str(label).strip().partition("\n")[0] for label in labels)
    return found


def _ome(xml: str, index: int) -> dict[str, Any]:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if index >= len(images):
        return {}
    pixels, plane = images[index], images[index].find("{*}Plane")

    def length(element: ElementTree.Element, name: str) -> float:
        return in_microns(element.get(name), element.get(name + "Unit", "µm"))

    placed = plane is not None and "PositionX" in plane.attrib and "PositionY" in plane.attrib
    return {
        "microns_per_pixel": abs(length(pixels, "PhysicalSizeX")),
        "z_step": abs(length(pixels, "PhysicalSizeZ")),
        "origin": (length(plane, "PositionX"), length(plane, "PositionY")) if plane is not None and placed else None,
        "channel_names": tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel")),
    }
