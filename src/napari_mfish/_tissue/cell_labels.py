"""The forms in which users give cell labels, each turned into one label image per field."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._io.field_names import FieldFinder
from napari_mfish._io.images.labels import read_labels
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.results.fingerprints import array_checksum

_SUFFIXES = (".tif", ".tiff", ".png", ".npy", ".npz")
_FIELD_IN_NAME = re.compile(r"(?:fov|field|pos(?:ition)?|tile)[ _-]*(\d+)", re.IGNORECASE)
_FOV_IN_NAME = re.compile(r"^\D*fov[ _-]*(\d+)", re.IGNORECASE)
_MOST_NAMED = 5  # fields in a message
_VOLUMES_BY_FIELD = 4  # the dimensions of (fields, z, y, x)


@dataclass(frozen=True, eq=False)
class TissueLabels:
    """One label image of the whole tissue, (y, x) or (z, y, x), whose labels are the cells' ids."""

    image: Any
    pixel_size: tuple[float, float]  # (y, x) in micrometres
    origin: tuple[float, float]  # (y, x) of the first pixel's centre, in micrometres


@dataclass(frozen=True, eq=False)
class LabelImages:
    readers: Mapping[int, Callable[[], Ints]]  # by fov; each gives (1 or planes, y, x)
    global_ids: bool = False  # whether a label means the same cell in every field

    def checksums(self, fovs: Iterable[int]) -> dict[str, str]:
        """By field. Reads each image, which also finds a bad one before any long work."""
        return {str(fov): array_checksum([self.readers[fov]()]) for fov in fovs if fov in self.readers}


def label_images(
    cells: Any,
    origins: Mapping[int, tuple[float, float]],
    shape: tuple[int, ...],
    pixel_size: float,
    names: Mapping[int, str],
) -> LabelImages:
    """A reader for each field that has labels.

    Parameters
    ----------
    cells
        A file, a folder, a pattern with {fov}, an array, a list or a mapping by field of files or arrays, or
        TissueLabels. A field's image is (y, x) or (z, y, x).
    origins
        Each field's (x, y) in µm, by its number.
    shape
        A field's (z, y, x); zeros for a table of spots.
    pixel_size
        In µm.
    names
        The fields' names, by number, if they have any. Files and a mapping may go by these instead.
    """
    if isinstance(cells, TissueLabels):
        cut = partial(_cut, cells, shape, pixel_size)
        return LabelImages({fov: partial(cut, origin) for fov, origin in origins.items()}, global_ids=True)
    sources = _by_field(cells, list(origins), shape, names)
    readers = {fov: partial(_read, source, fov, shape) for fov, source in sources.items() if fov in origins}
    if not readers:
        raise InputError(
            f"The cell labels are for fields {sorted(sources)[:_MOST_NAMED]}, but the experiment's begin "
            f"{list(origins)[:_MOST_NAMED]}; number the label images as their fields are."
        )
    return LabelImages(readers)


def _by_field(cells: Any, fovs: list[int], shape: tuple[int, ...], names: Mapping[int, str]) -> Mapping[int, Any]:
    """Each field's file or array."""
    finder = FieldFinder(names)
    if isinstance(cells, Mapping):
        return {_number_of(key, finder, names): source for key, source in cells.items()}
    if not isinstance(cells, str | os.PathLike):
        return _unstacked(cells, fovs, shape)
    path = Path(cells).expanduser()
    if "{fov}" in path.name:
        form = re.compile("(.+)".join(map(re.escape, path.name.split("{fov}"))))
        parts = {file: found[1] for file in sorted(path.parent.glob("*")) if (found := form.fullmatch(file.name))}
        named = {file: finder.named(part) for file, part in parts.items()}
        numbered = {file: [int(part)] for file, part in parts.items() if part.isdecimal()}
        return _one_for_each(path.parent, named if any(named.values()) else numbered, names)
    if path.is_dir():
        files = [file for file in sorted(path.glob("[!.]*")) if file.name.lower().endswith(_SUFFIXES)]
        named = {file: finder.named_within(file.stem) for file in files}
        numbered = {file: _number_in(file.name, names) for file in files}
        return _one_for_each(path, named if any(named.values()) else numbered, names)
    if len(fovs) == 1:
        return {fovs[0]: path}
    if own := finder.named_within(path.stem):
        return _one_for_each(path.parent, {path: own}, names)
    if number := (_FOV_IN_NAME if names else _FIELD_IN_NAME).search(path.stem):
        return {int(number[1]): path}
    return _unstacked(read_labels(path), fovs, shape)


def _number_of(key: Any, finder: FieldFinder, names: Mapping[int, str]) -> Any:
    """A mapping's key, which may be a field's name."""
    if not (names and isinstance(key, str)):
        return key
    if len(found := finder.named(key)) != 1:
        raise InputError(
            f"The cell labels are for a field {quoted(key)}, but the fields are {listed(names.values())}; "
            "give their names or their numbers."
        )
    return found[0]


def _unstacked(cells: Any, fovs: list[int], shape: tuple[int, ...]) -> dict[int, Any]:
    """From one field's array, or from a list or a stack in the fields' order."""
    if isinstance(cells, list | tuple):
        is_by_field = True
    elif len(fovs) == 1:
        return {fovs[0]: cells}
    elif np.ndim(cells) == 3:
        is_by_field = len(cells) != shape[0]  # or it could be the planes of one field
    else:
        is_by_field = np.ndim(cells) == _VOLUMES_BY_FIELD
    if is_by_field and len(cells) == len(fovs):
        return dict(zip(fovs, cells, strict=True))
    raise InputError(
        f"The experiment has {len(fovs)} fields, and the cell labels are not one image for each; "
        "give a folder of label images with the field's number in each name."
    )


def _number_in(name: str, names: Mapping[int, str]) -> list[int]:
    """The field's number, if a file's name has one. Where fields have names, `B4_Tile-1` is not field 1."""
    if names:
        return [int(number) for number in _FOV_IN_NAME.findall(name)]
    numbers = _FIELD_IN_NAME.findall(name) or re.findall(r"\d+", name)
    return [int(number) for number in numbers[-1:]]


def _one_for_each(folder: Path, fovs_of: Mapping[Path, list[int]], names: Mapping[int, str]) -> dict[int, Path]:
    """From the fields that each file's name stands for."""
    remedy = "give a pattern such as masks/cells_{fov}.tif"
    found: dict[int, Path] = {}
    for path, fovs in fovs_of.items():
        if len(fovs) > 1:
            raise InputError(f"{path} could hold the labels of {listed(names[fov] for fov in fovs)}; {remedy}.")
        for fov in fovs:
            if fov in found:
                raise InputError(
                    f"{found[fov].name} and {path.name} in {folder} both seem to be labels of field "
                    f"{names.get(fov, fov)}; {remedy}."
                )
            found[fov] = path
    if not found and names:
        raise InputError(
            f"No label image in {folder} is named after a field ({listed(names.values())}); "
            "put the field's name in each file's, or its number, as in fov_0.tif."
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
    fits_field = planes.shape in (tuple(shape), (1, *shape[1:]))
    if planes.ndim != 3 or not (is_table or fits_field):
        raise InputError(
            f"{what} have the shape {labels.shape}, but a field has {shape[0]} x {shape[1]} x {shape[2]} (z, y, x); "
            "segment images of the field's size and orientation."
        )
    return planes


def _cut(labels: TissueLabels, shape: tuple[int, ...], pixel_size: float, origin: tuple[float, float]) -> Ints:
    """The part of the tissue's labels under one field, at the field's pixels."""
    origin_x, origin_y = origin
    rows, is_row_inside = _nearest_pixels(labels, 0, origin_y + np.arange(shape[1]) * pixel_size)
    columns, is_column_inside = _nearest_pixels(labels, 1, origin_x + np.arange(shape[2]) * pixel_size)
    # A plain slice first, since the image may be too large to load.
    window = np.asarray(labels.image[..., rows.min() : rows.max() + 1, columns.min() : columns.max() + 1])
    cut = window[..., rows[:, None] - rows.min(), columns - columns.min()]
    return _read(cut * np.outer(is_row_inside, is_column_inside), 0, shape)


def _nearest_pixels(labels: TissueLabels, axis: int, microns: Floats) -> tuple[Ints, Bools]:
    """Along y (0) or x (1), the image's nearest pixel to each position, and whether the position is in the image."""
    index = np.floor((microns - labels.origin[axis]) / labels.pixel_size[axis] + 0.5).astype(np.int64)
    size = labels.image.shape[-2:][axis]
    return index.clip(0, size - 1), (index >= 0) & (index < size)
