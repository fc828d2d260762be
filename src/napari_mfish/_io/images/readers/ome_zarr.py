"""OME-Zarr 0.4 and 0.5 on a local disk, at full resolution: one image, or a collection or plate of them."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import UNKNOWN, Image, array_image, in_microns
from napari_mfish._io.limits import MAX_PLANE_PIXELS, check_limit
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import is_hidden, local_file, natural_key
from napari_mfish._io.text import read_json

_KIND = "an OME-Zarr image"
_METADATA_FILES = ("zarr.json", ".zattrs", ".zarray", ".zgroup")
_AXES = {
    "t": "R", "r": "R", "round": "R", "cycle": "R", "c": "C", "channel": "C", "bit": "B", "fov": "F",
    "z": "Z", "y": "Y", "x": "X",
}  # fmt: skip
# Zarr 2 lets a file name any codec, among them one that unpickles.
_SAFE_CODECS = {
    "blosc", "zlib", "gzip", "bz2", "lzma", "lz4", "zstd", "delta", "shuffle", "bitround", "fixedscaleoffset",
    "quantize", "astype", "packbits", "crc32", "crc32c", "adler32", "fletcher32",
}  # fmt: skip
_PLATE_DEPTH = 3  # row, well, field


class _Placement(NamedTuple):
    """From an array's indices to the world, along each axis and in that axis's unit."""

    scale: list[float]
    translation: list[float]
    is_translated: bool  # whether the file says where the image lies


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA_FILES)


def zarr_members(path: Path, depth: int = _PLATE_DEPTH) -> list[Path]:
    """The images in a store, down to `depth` groups below it, without opening them."""
    if "multiscales" in _attributes(path) or _is_array(path):
        return [path]
    if not depth:
        return []
    with reading(path, _KIND):
        children = [child for child in path.iterdir() if not is_hidden(child.name) and child.name != "labels"]
    groups = sorted(filter(is_zarr, children), key=lambda child: natural_key(child.name))
    return [member for group in groups for member in zarr_members(group, depth - 1)]


def read_zarr(path: Path) -> list[Image]:
    """The images in a store: one, or those of a collection or plate."""
    members = zarr_members(path)
    if not members:
        raise InputError(f"{path} holds no OME-Zarr image; check that it was copied with its hidden files.")
    return [replace(_read_member(member), title=_title(path, member)) for member in members]


def stored_files(path: Path) -> list[Path]:
    """Every file of a store, chunks included."""
    return sorted(file for file in path.rglob("*") if file.is_file())


def _title(store: Path, member: Path) -> str:
    """Such as "B3 0" for a field of a plate, also where it is opened by itself."""
    names = member.relative_to(store).parts
    if len(names) == _PLATE_DEPTH or (member.suffix != ".zarr" and "well" in _attributes(member.parent)):
        row, column, field = member.absolute().parts[-_PLATE_DEPTH:]
        return f"{row}{column} {field}"
    return " ".join(names)


def _read_member(path: Path) -> Image:
    attributes = _attributes(path)
    with reading(path, _KIND):
        if "multiscales" not in attributes:
            return array_image(_open_array(path), path.name, files=_files(path))
        pyramid = attributes["multiscales"][0]
        level = local_file(path, pyramid["datasets"][0]["path"])
        array = _open_array(level)
        axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
        letters = "".join(_AXES.get(axis["name"].lower(), UNKNOWN) for axis in axes)
        if len(letters) != array.ndim or not 0 <= letters.find("Y") < letters.find("X"):
            raise InputError(f"{path} has the axes {letters} for {array.ndim} dimensions; it needs y and then x.")

        def microns(values: list[float], letter: str) -> float:
            axis = letters.find(letter)
            return in_microns(values[axis], axes[axis].get("unit")) if axis >= 0 else 0.0

        scale, translation, is_translated = _placement(pyramid, len(axes))
        channels = attributes.get("omero", {}).get("channels", ())
        return array_image(
            array,
            path.name,
            axes=letters,
            files=_files(path, level),
            microns_per_pixel=abs(microns(scale, "X")),
            z_step=abs(microns(scale, "Z")),
            origin=(microns(translation, "X"), microns(translation, "Y")) if is_translated else None,
            channel_names=tuple(str(channel.get("label", "")) for channel in channels),
        )


def _placement(pyramid: dict[str, Any], dimensions: int) -> _Placement:
    """The first level's own transformations, followed by those of the whole pyramid."""
    steps = list(pyramid["datasets"][0].get("coordinateTransformations", ()))
    steps += pyramid.get("coordinateTransformations") or ()
    scale = [1.0] * dimensions
    translation = [0.0] * dimensions
    for step in steps:
        factors = step.get("scale", [1] * dimensions)
        offsets = step.get("translation", [0] * dimensions)
        scale = [size * factor for size, factor in zip(scale, factors, strict=True)]
        translation = [at * factor + offset for at, factor, offset in zip(translation, factors, offsets, strict=True)]
    return _Placement(scale, translation, any("translation" in step for step in steps))


def _files(*folders: Path) -> tuple[Path, ...]:
    return tuple(folder / name for folder in folders for name in _METADATA_FILES if (folder / name).is_file())


def _attributes(path: Path) -> dict[str, Any]:
    with reading(path, _KIND):
        if (path / "zarr.json").is_file():
            attributes = read_json(path / "zarr.json", _KIND).get("attributes") or {}
            return dict(attributes.get("ome", attributes))
        return read_json(path / ".zattrs", _KIND) if (path / ".zattrs").is_file() else {}


def _is_array(path: Path) -> bool:
    version_3 = (path / "zarr.json").is_file() and read_json(path / "zarr.json", _KIND).get("node_type") == "array"
    return version_3 or (path / ".zarray").is_file()


def _open_array(path: Path) -> Any:
    import zarr

    is_version_2 = not (path / "zarr.json").is_file()
    if is_version_2:
        metadata = read_json(path / ".zarray", _KIND)
        for codec in filter(None, [metadata.get("compressor"), *(metadata.get("filters") or ())]):
            if codec["id"] not in _SAFE_CODECS:
                raise InputError(f"{path} uses the codec {codec['id']}, which is not read; save it with zstd or blosc.")
    store = zarr.storage.LocalStore(path, read_only=True)
    array = zarr.open_array(store, mode="r", zarr_format=2 if is_version_2 else 3)
    check_limit(path, math.prod(array.chunks), MAX_PLANE_PIXELS, "pixels in a chunk")
    return array
