"""The forms in which users give cell labels, each turned into one label image per field."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.errors import InputError
from napari_mfish._io.images.labels import read_labels
from napari_mfish._io.results.fingerprints import array_checksum

_SUFFIXES = (".tif", ".tiff", ".png", ".npy", ".npz")
_FIELD_IN_NAME = re.compile(r"(?:fov|field|pos(?:ition)?|tile)[ _-]*(\d+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class TissueLabels:
    """One label image of the whole tissue, (y, x) or (z, y, x), whose labels are the cells' ids."""

    image: Any
    pixel_size: tuple[float, float]  # (y, x) in micrometres
    origin: tuple[float, float]  # (y, x) of the first pixel's centre, in micrometres


@dataclass(frozen=True, eq=False)
class LabelImages:
    readers: Mapping[int, Callable[[], Ints]]  # by fov; each gives (1 or planes, y, x)
    global_ids: bool = False

    def checksums(self, fovs: Any) -> dict[str, str]:
        """Reads each image, which also finds a bad one before any long work."""
        return {str(fov): array_checksum([self.readers[fov]()]) for fov in fovs if fov in self.readers}


def label_images(
    cells: Any, origins: Mapping[int, tuple[float, float]], shape: tuple[int, ...], pixel_size: float
) -> LabelImages:
    """`cells` is a file, a folder, a pattern with {fov}, an array, a mapping from fov to those, or TissueLabels."""
    if isinstance(cells, TissueLabels):
        cut = partial(_cut, cells, shape, pixel_size)
        return LabelImages({fov: partial(cut, origin) for fov, origin in origins.items()}, global_ids=True)
    sources = _by_field(cells, list(origins), shape)
    readers = {fov: partial(_read, source, fov, shape) for fov, source in sources.items() if fov in origins}
    if not readers:
        raise InputError(
            f"The cell labels are for fields {sorted(sources)[:5]}, but the experiment's begin {list(origins)[:5]}; "
            "number the label images as their fields are."
        )
    return LabelImages(readers)


def _by_field(cells: Any, fovs: list[int], shape: tuple[int, ...]) -> Mapping[int, Any]:
    if isinstance(cells, Mapping):
        return cells
    if isinstance(cells, str | os.PathLike):
        path = Path(cells).expanduser()
        if "{fov}" in path.name:
            pattern = re.compile(r"(\d+)".join(map(re.escape, path.name.split("{fov}"))) + "$")
            return _numbered(path.parent, lambda name: (found := pattern.match(name)) and found[1])
        if path.is_dir():
            return _numbered(path, _number_in)
        named = _FIELD_IN_NAME.search(path.stem)
        if len(fovs) == 1 or named:
            return {int(named[1]) if named and len(fovs) > 1 else fovs[0]: path}
        cells = read_labels(path)
    if len(fovs) == 1 and not isinstance(cells, list | tuple):
        return {fovs[0]: cells}
    stacked = isinstance(cells, list | tuple) or np.ndim(cells) == 4 or (np.ndim(cells) == 3 and shape[0] != len(cells))
    if stacked and len(cells) == len(fovs):
        return dict(zip(fovs, cells, strict=True))
    raise InputError(
        f"The experiment has {len(fovs)} fields, and the cell labels are not one image for each; "
        "give a folder of label images with the field's number in each name."
    )


def _number_in(name: str) -> str | None:
    if name.startswith(".") or not name.lower().endswith(_SUFFIXES):
        return None
    numbers = _FIELD_IN_NAME.findall(name) or re.findall(r"\d+", name)
    return numbers[-1] if numbers else None


def _numbered(folder: Path, number_in: Callable[[str], str | None]) -> dict[int, Path]:
    found: dict[int, Path] = {}
    for path in sorted(folder.glob("*")):
        if (number := number_in(path.name)) and found.setdefault(int(number), path) != path:
            raise InputError(
                f"{found[int(number)].name} and {path.name} in {folder} both seem to be labels of field {int(number)}; "
                "give a pattern such as masks/cells_{fov}.tif."
            )
    if not found:
        raise InputError(f"No label image with a field's number in its name was found in {folder}; check the path.")
    return found


def _read(source: Any, fov: int, shape: tuple[int, ...]) -> Ints:
    is_file = isinstance(source, str | os.PathLike)
    labels = np.asarray(read_labels(Path(source)) if is_file else source)
    what = f"The cell labels in {source}" if is_file else f"The cell labels of field {fov}"
    if labels.dtype.kind not in "iu":
        raise InputError(f"{what} are of type {labels.dtype}; give whole numbers, one for each cell and 0 outside.")
    planes = labels[None] if labels.ndim == 2 else labels
    is_table = not all(shape)  # spots from another program have no image to compare with
    if planes.ndim != 3 or not (is_table or (planes.shape[1:] == shape[1:] and len(planes) in (1, shape[0]))):
        raise InputError(
            f"{what} have the shape {labels.shape}, but a field has {shape[0]} x {shape[1]} x {shape[2]} (z, y, x); "
            "segment images of the field's size and orientation."
        )
    return planes


def _cut(labels: TissueLabels, shape: tuple[int, ...], pixel_size: float, origin: tuple[float, float]) -> Ints:
    """The part of the tissue's labels under one field, at the field's pixels."""
    indices, inside = [], []
    for axis in (0, 1):
        microns = origin[1 - axis] + np.arange(shape[1 + axis]) * pixel_size
        index = np.floor((microns - labels.origin[axis]) / labels.pixel_size[axis] + 0.5).astype(np.int64)
        indices.append(index.clip(0, labels.image.shape[axis - 2] - 1))
        inside.append(index == indices[-1])
    rows, columns = indices
    window = np.asarray(labels.image[..., rows.min() : rows.max() + 1, columns.min() : columns.max() + 1])
    cut = window[..., rows[:, None] - rows.min(), columns - columns.min()] * np.outer(*inside)
    return _read(cut, 0, shape)
