"""Which file holds each plane of an OME-TIFF. Its XML knows a file by a name, which may have changed, and a UUID."""

import html
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import tifffile

from napari_mfish._io.images.readers.tiff_cache import Stamp, stamp
from napari_mfish._io.images.readers.tiff_series import KIND
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import is_remote
from napari_mfish._io.text import read_text

_UUIDS_KEPT = 4096  # files; each later part of an image asks for that of the first
_DESCRIPTIONS_KEPT = 2  # each can take many megabytes, and a folder's files share one


class Part(NamedTuple):
    """A file, as the XML refers to it."""

    uuid: str
    name: str


def part_of(block: Element) -> Part | None:
    """The file that holds the planes of a TiffData element; None stands for the one with the XML."""
    reference = block.find("{*}UUID")
    return None if reference is None else Part(reference.text or "", reference.get("FileName", ""))


def uuid_in(xml: str) -> str:
    """That of the file which holds this XML."""
    root = re.search(r"<(\w+:)?OME\s[^>]*>", xml)
    found = re.search(r"""\sUUID=["']([^"']*)""", root[0]) if root else None
    return found[1] if found else ""


def own_part(path: Path, uuid: str, parts: set[Part]) -> Part | None:
    """Which of the parts is the file at `path`, whose own UUID is `uuid`."""
    by_name = next((part for part in parts if part.name.casefold() == path.name.casefold()), None)
    by_uuid = next((part for part in parts if uuid and part.uuid == uuid), None)
    if by_name and by_uuid and by_name != by_uuid and _uuid_of(_beside(path, by_uuid.name)) == uuid:
        return by_name  # some programs copy the first file's XML into all, with its UUID
    return by_uuid or by_name


def is_beside(path: Path, uuid: str, own: Part, other: Part) -> bool:
    """Whether another part is still there, and no other file has taken its name."""
    file = _beside(path, other.name)
    if file in (None, path):
        return False
    return uuid != own.uuid or _uuid_of(file) in (other.uuid, uuid, "")


def shared_xml(path: Path, xml: str) -> str:
    """The XML that describes a file: its own, or else that of the file to which it points, if that is there."""
    pointer = re.search(r'BinaryOnly\s[^>]*?MetadataFile="([^"]+)"', xml)
    holder = _beside(path, html.unescape(pointer[1])) if pointer else None
    return _shared_description(holder, stamp(holder)) if holder else xml


def _beside(path: Path, name: str) -> Path | None:
    file = path.parent / name
    return file if not is_remote(name) and file.is_file() else None


def _description(path: Path) -> str:
    if path.suffix.lower() in (".ome", ".xml"):
        return read_text(path, "OME's metadata")
    with reading(path, KIND), tifffile.TiffFile(path) as file:
        return file.ome_metadata or ""


@lru_cache(_DESCRIPTIONS_KEPT)
def _shared_description(path: Path, version: Stamp) -> str:
    return _description(path)


def _uuid_of(path: Path | None) -> str:
    return _stored_uuid(path, stamp(path)) if path else ""


@lru_cache(_UUIDS_KEPT)
def _stored_uuid(path: Path, version: Stamp) -> str:
    return uuid_in(_description(path))
