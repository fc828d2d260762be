"""OME-Zarr 0.4 and 0.5 on a local disk, at full resolution: one image, or a collection or plate of them."""

import math
from pathlib import Path
from typing import Any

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


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA_FILES)


def zarr_members(path: Path, depth: int = _PLATE_DEPTH) -> list[Path]:
    """The images in a store, without opening them."""
    if "multiscales" in _attributes(path) or _is_array(path):
        return [path]
    with reading(path, _KIND):
        children = [child for child in path.iterdir() if not is_hidden(child.name) and child.name != "labels"]
    children = sorted(filter(is_zarr, children), key=lambda child: natural_key(child.name)) if depth else []
    return [member for child in children for member in zarr_members(child, depth - 1)]


def read_zarr(path: Path) -> Image:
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

        scale, shift = [1.0] * len(axes), [0.0] * len(axes)
        steps = [*pyramid["datasets"][0].get("coordinateTransformations", ())]
        steps += pyramid.get("coordinateTransformations") or ()
        for step in steps:
            factors, offsets = step.get("scale", [1] * len(axes)), step.get("translation", [0] * len(axes))
            scale = [size * factor for size, factor in zip(scale, factors, strict=True)]
            shift = [at * factor + offset for at, factor, offset in zip(shift, factors, offsets, strict=True)]

        def microns(values: list[float], letter: str) -> float:
            axis = letters.find(letter)
            return in_microns(values[axis], axes[axis].get("unit")) if axis >= 0 else 0.0

        placed = any("translation" in step for step in steps)
        return array_image(
            array,
            path.name,
            axes=letters,
            files=_files(path, level),
            microns_per_pixel=abs(microns(scale, "X")),
            z_step=abs(microns(scale, "Z")),
            origin=(microns(shift, "X"), microns(shift, "Y")) if placed else None,
            channel_names=tuple(str(c.get("label", "")) for c in attributes.get("omero", {}).get("channels", ())),
        )


def stored_files(path: Path) -> list[Path]:
    """Every file of a store, chunks included."""
    return sorted(file for file in path.rglob("*") if file.is_file())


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

    is_old = not (path / "zarr.json").is_file()
    if is_old:
        metadata = read_json(path / ".zarray", _KIND)
        for codec in filter(None, [metadata.get("compressor"), *(metadata.get("filters") or ())]):
            if codec["id"] not in _SAFE_CODECS:
                raise InputError(f"{path} uses the codec {codec['id']}, which is not read; save it with zstd or blosc.")
    store = zarr.storage.LocalStore(path, read_only=True)
    array = zarr.open_array(store, mode="r", zarr_format=2 if is_old else 3)
    check_limit(path, math.prod(array.chunks), MAX_PLANE_PIXELS, "pixels in a chunk")
    return array
