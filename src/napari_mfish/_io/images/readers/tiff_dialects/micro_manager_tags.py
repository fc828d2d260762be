"""What Micro-Manager 1.4 and 2.0 say in JSON: a summary of the acquisition, and tags for each plane."""

import json
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import tifffile

from napari_mfish._io.images.image import in_microns
from napari_mfish._io.images.readers.tiff_cache import Stamp, stamp
from napari_mfish._io.text import peek

Json = dict[str, Any]

_PLANE_TAG = 51123
_SUMMARY_FILE = "metadata.txt"  # beside separate image files; it begins with the summary
_SUMMARY_BYTES = 2**22  # which hold a list of some thousand positions
_SUMMARIES_KEPT = 8  # a folder's files are read together
_UNNAMED = ("", "Default", "null", "Undefined")  # what stands for no channel and no position
_UNCALIBRATED = 1.0  # micrometres; the pixel size in the TIFF resolution where none was set
_LARGEST_PIXEL = 100.0  # micrometres; no objective gives more


def plane_tags(page: Any) -> Json:
    """Those of one of tifffile's pages, whose file is open."""
    tags = page.tags.valueof(_PLANE_TAG)
    return tags if isinstance(tags, dict) else {}


def position_metadata(summary: Json, tags: Json, position: int | None) -> dict[str, Any]:
    """The fields of `Image` for a position, from its first plane's tags or else from the summary."""
    listed = _listed_position(summary, _name(tags.get("PositionName")), position)
    sizes = [in_microns(source.get(key), "um") for source in (tags, summary) for key in ("PixelSizeUm", "PixelSize_um")]
    stated = _point([tags.get("XPositionUm"), tags.get("YPositionUm")])
    intended = _point([tags.get("XPosition_um_Intended"), tags.get("YPosition_um_Intended")])  # by Pycro-Manager
    return {
        "title": _name(tags.get("PositionName")) or _name(listed.get("Label")),
        "origin": stated or intended or _listed_point(listed),
        "microns_per_pixel": next((size for size in sizes if size > 0), 0.0),
        "z_step": abs(in_microns(summary.get("z-step_um"), "um")),
    }


def channel_names(summary: Json) -> tuple[str, ...]:
    names = summary.get("ChNames")
    return tuple(map(_name, names)) if isinstance(names, list) else ()


def lone_file_metadata(path: Path, file: Any) -> dict[str, Any]:
    """The fields of `Image` for a TIFF with a plane's tags, such as one of Micro-Manager's separate image files."""
    page = file.pages.first
    tags = plane_tags(page) or _imagej_info(file)
    if not tags:
        return {}
    summary = tags.get("Summary")
    if not isinstance(summary, dict):
        beside = path.with_name(_SUMMARY_FILE)
        summary = _read_summary(beside, stamp(beside))
    position = tags.get("PositionIndex")
    found = position_metadata(summary, tags, position if isinstance(position, int) else None)
    if len(file.pages) == 1 and (name := _channel_of(summary, tags)):
        found["channel_names"] = (name,)
    if file.is_micromanager:
        found["microns_per_pixel"] = found["microns_per_pixel"] or _resolved_pixel(page)
    elif "unit" in file.imagej_metadata:  # ImageJ's own calibration stays right when it scales the image
        del found["microns_per_pixel"], found["z_step"]
    return found


def _imagej_info(file: Any) -> Json:
    """Separate image files are saved through ImageJ, with the plane's tags as the image's information."""
    info = (file.imagej_metadata or {}).get("Info")
    with suppress(ValueError):
        if isinstance(info, str) and info.startswith("{") and re.search('"(Channel|Position)Index"', info):
            return dict(json.loads(info))
    return {}


def _resolved_pixel(page: Any) -> float:
    """The resolution is per centimetre, though the ImageJ header beside it says micrometres."""
    if page.resolutionunit != tifffile.RESUNIT.CENTIMETER or not page.resolution[0]:
        return 0.0
    size = in_microns(1 / page.resolution[0], "cm")
    return size if size != _UNCALIBRATED and size <= _LARGEST_PIXEL else 0.0


@lru_cache(_SUMMARIES_KEPT)
def _read_summary(path: Path, version: Stamp) -> Json:
    """The rest of the file can be very long, and is left unclosed by an acquisition that was stopped."""
    text = peek(path, _SUMMARY_BYTES) if version else ""
    with suppress(ValueError):
        if start := re.match(r'\s*\{\s*"Summary"\s*:\s*(?=\{)', text):
            return dict(json.JSONDecoder().raw_decode(text, start.end())[0])
    return {}


def _channel_of(summary: Json, tags: Json) -> str:
    listed = (name for index, name in enumerate(channel_names(summary)) if index == tags.get("ChannelIndex"))
    return _name(tags.get("Channel")) or next(listed, "")


def _listed_position(summary: Json, label: str, position: int | None) -> Json:
    entries = summary.get("StagePositions") or summary.get("InitialPositionList")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        return {}
    named = [entry for entry in entries if entry.get("Label") == label]
    if len(named) == 1:
        return dict(named[0])
    return dict(entries[position]) if position is not None and 0 <= position < len(entries) else {}


def _listed_point(entry: Json) -> tuple[float, float] | None:
    """The place of the default stage, or else of the first device with two axes."""
    with suppress(AttributeError, TypeError, ValueError):  # a script may list its positions in any way
        devices = dict(entry.get("DeviceCoordinatesUm") or {})  # as 1.4 lists them
        devices |= {device.get("Device"): device.get("Position_um") for device in entry.get("DevicePositions") or ()}
        places = [devices.get(entry.get("DefaultXYStage")), *devices.values()]
        return next(filter(None, map(_point, places)), None)
    return None


def _point(values: Any) -> tuple[float, float] | None:
    try:
        x, y = map(float, values)
    except (TypeError, ValueError):
        return None
    return in_microns(x, "um"), in_microns(y, "um")


def _name(value: Any) -> str:
    name = "" if value is None else str(value).strip()
    return "" if name in _UNNAMED else name
