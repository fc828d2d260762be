"""OME-TIFF, in one file or several. tifffile is shown only the images that are wanted, so it opens only their files."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from napari_mfish._io.images.image import Image, in_microns
from napari_mfish._io.images.readers.tiff_dialects.ome_files import (
    Part,
    is_beside,
    own_part,
    part_of,
    shared_xml,
    uuid_in,
)
from napari_mfish._io.images.readers.tiff_series import (
    axes_across_pages,
    lacks_planes,
    of_first_size,
    pages_image,
    series_image,
)
from napari_mfish._io.messages import listed

_BLOCKS = "{*}Pixels/{*}TiffData"  # of an image; each places a run of planes in a file
_NANOMETRES_PER_MICRON = 1000
_LONGEST_TRAVEL = 0.2  # metres, of any stage; a position within this number may be in metres, and is not used


class _Wanted(NamedTuple):
    element: Element
    title: str
    lost: tuple[str, ...] = ()  # the names of its other files, where this one is all that is left


def read_ome(path: Path, file: Any, *, only_own: bool) -> list[Image] | None:
    """The images that an open file describes, or those that begin in it. None if the XML does not place its pages."""
    uuid = uuid_in(file.ome_metadata)
    xml = shared_xml(path, file.ome_metadata) if only_own else file.ome_metadata
    try:
        root = ElementTree.fromstring(_near_own_images(xml, uuid, path.name) if only_own else xml)
    except ElementTree.ParseError:
        return None
    elements = [element for element in root.findall("{*}Image") if element.find(_BLOCKS) is not None]
    parts = {part for element in elements for block in element.iterfind(_BLOCKS) if (part := part_of(block))}
    own = own_part(path, uuid, parts)
    if not elements or (not parts and xml != file.ome_metadata):
        return None
    if not parts and len(elements) == 1:  # the usual file, which needs no second reading
        series = file.series[0]
        only = _Wanted(elements[0], elements[0].get("Name", ""))
        return [_image(path, series, only)] if series.kind == "ome" else None
    if parts and own is None:
        if len(parts) > 1 or sum(map(_page_count, elements)) != len(file.pages):
            return None
        [own] = parts  # renamed, and with no UUID to know it by

    wanted = [found for element in elements if (found := _located(path, uuid, own, element, only_own))]
    return _read_wanted(path, root, wanted) if wanted else []


def _near_own_images(xml: str, uuid: str, name: str) -> str:
    """Without the images before and after those that mention a file. Each of a thousand files may describe them all."""
    start = xml.find("<Image ")
    mention = f">{uuid}<"
    if start < 0 or not uuid or mention not in xml:
        return xml
    places = [at for text in (mention, f'"{name}"') for at in (xml.find(text, start), xml.rfind(text, start)) if at > 0]
    close = "</Image>"
    first = xml.rfind("<Image ", 0, min(places, default=0))
    last = xml.find(close, max(places, default=0))
    if first < 0 or last < 0:
        return xml
    return xml[:start] + xml[first:last] + xml[xml.rfind(close) :]


def _page_count(element: Element) -> int:
    pixels = element.findall("{*}Pixels")[0]
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return math.prod(int(pixels.get("Size" + axis, 1)) for axis in "ZCT") // samples


def _located(path: Path, uuid: str, own: Part | None, element: Element, only_own: bool) -> _Wanted | None:
    """An image, if it is wanted. Its element is left to refer only to files that are there."""
    title = element.get("Name", "")
    if own is None:
        return _Wanted(element, title)
    pixels = element.findall("{*}Pixels")[0]
    blocks = sorted(element.iterfind(_BLOCKS), key=lambda block: [int(block.get("First" + axis, 0)) for axis in "TZC"])
    holders = [part_of(block) or own for block in blocks]
    if only_own and (own not in holders or (holders[0] != own and is_beside(path, uuid, own, holders[0]))):
        return None
    others = [part for part in dict.fromkeys(holders) if part != own]
    lost = tuple(part.name for part in others if not is_beside(path, uuid, own, part))
    if 0 < len(lost) < len(others):
        raise lacks_planes(path, f"those in {listed(lost)}")
    if lost and own not in holders:
        return None
    for block, holder in zip(blocks, holders, strict=True):
        if holder == own:
            del block[:]  # without a reference, its planes are in the file that is opened
        elif lost:
            pixels.remove(block)
    return _Wanted(element, title, lost)


def _read_wanted(path: Path, root: Element, wanted: Sequence[_Wanted]) -> list[Image] | None:
    shown = Element("OME", UUID="")
    for number, each in enumerate(wanted):
        each.element.set("Name", str(number))  # tifffile leaves out an image that it cannot read
        shown.append(each.element)
    shown.extend(root.findall("{*}StructuredAnnotations"))
    with tifffile.TiffFile(path, omexml=ElementTree.tostring(shown, "unicode"), is_mmstack=False) as file:
        if file.series[0].kind != "ome":
            return None
        return [_image(path, series, wanted[int(series.name)]) for series in of_first_size(file.series)]


def _image(path: Path, series: Any, wanted: _Wanted) -> Image:
    pixels = wanted.element.findall("{*}Pixels")[0]
    if not wanted.lost:
        return series_image(path, series, title=wanted.title, **_metadata(pixels, {}))

    # What is left must be whole channels and time points. A part of a z stack would pass for a thinner one.
    axes = axes_across_pages(series)
    pages = [page for page in series if page is not None]
    is_held = np.reshape([page is not None for page in series], [size for _, size in axes])
    held = [np.unique(indices).tolist() for indices in is_held.nonzero()]
    kept = {letter: indices for (letter, _), indices in zip(axes, held, strict=True)}
    if math.prod(map(len, held)) != len(pages) or 1 < len(kept.get("Z", ())) < dict(axes).get("Z", 1):
        raise lacks_planes(path, f"those in {listed(wanted.lost)}")
    sizes = [(letter, len(indices)) for (letter, _), indices in zip(axes, held, strict=True)]
    return pages_image(path, pages, sizes, title=wanted.title, **_metadata(pixels, kept))


def _metadata(pixels: Element, kept: dict[str, list[int]]) -> dict[str, Any]:
    """`kept` has the indices that the image holds, along the axes of which it may hold only a part."""
    channels = enumerate(pixels.findall("{*}Channel"))
    found: dict[str, Any] = {
        "microns_per_pixel": abs(_length(pixels, "PhysicalSizeX")),
        "z_step": abs(_length(pixels, "PhysicalSizeZ")),
        "channel_names": tuple(_channel_name(channel) for at, channel in channels if at in kept.get("C", [at])),
    }
    for plane in pixels.iterfind("{*}Plane"):
        is_held = all(int(plane.get("The" + axis, 0)) in indices for axis, indices in kept.items())
        if is_held and "PositionX" in plane.attrib and "PositionY" in plane.attrib:
            return found | {"origin": _stage_position(plane)}
    return found


def _channel_name(channel: Element) -> str:
    if name := channel.get("Name") or channel.get("Fluor"):
        return name
    for light in ("EmissionWavelength", "ExcitationWavelength"):
        if microns := _length(channel, light, "nm"):
            return f"{microns * _NANOMETRES_PER_MICRON:.0f} nm"
    return ""


def _stage_position(plane: Element) -> tuple[float, float] | None:
    """Bio-Formats writes "reference frame" for the stage's own unit, which is micrometres or, rarely, metres."""
    unit = plane.get("PositionXUnit", "µm")
    if unit != "reference frame":
        return (_length(plane, "PositionX"), _length(plane, "PositionY")) if in_microns(1, unit) else None
    x = in_microns(plane.get("PositionX"), "µm")
    y = in_microns(plane.get("PositionY"), "µm")
    return None if 0 < max(abs(x), abs(y)) < _LONGEST_TRAVEL else (x, y)


def _length(element: Element, name: str, usual_unit: str = "µm") -> float:
    return in_microns(element.get(name), element.get(name + "Unit", usual_unit))
