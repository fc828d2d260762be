"""What every image format is read as: planes along some axes, and what the metadata says of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.chunks import CachedPlane
from napari_mfish._io.images.planes import ArrayPlane, Plane
from napari_mfish._io.limits import MAX_PLANE_PIXELS, MAX_PLANES, check_limit

UNKNOWN = "?"  # the letter of an axis that the file does not label

_MICRONS_PER_UNIT = {
    "µm": 1.0, "μm": 1.0, "um": 1.0, "\\u00b5m": 1.0, "micron": 1.0, "micrometer": 1.0, "micrometre": 1.0,
    "nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "millimeter": 1e3, "cm": 1e4, "centimeter": 1e4, "m": 1e6, "meter": 1e6,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Image:
    """The planes of one file or array. Making one reads no pixels."""

    name: str
    axes: str  # a letter for each axis but y and x: B bit, R round, C colour, Z, F field, or UNKNOWN
    sizes: tuple[int, ...]  # along each of those axes
    plane: Callable[[int], Plane]  # by its number, with the last axis changing fastest
    files: tuple[Path, ...] = ()
    microns_per_pixel: float = 0.0  # 0 where unknown
    z_step: float = 0.0  # in micrometres; likewise
    origin: tuple[float, float] | None = None  # the stage's (x, y) in micrometres
    channel_names: tuple[str, ...] = ()  # along C
    title: str = ""  # what a file with several images calls this one, such as its position or scene
    is_rgb: bool = False  # whether its last axis holds the red, green and blue of a picture

    def __post_init__(self) -> None:
        check_limit(self.files[0] if self.files else self.name, self.count, MAX_PLANES, "planes")

    @property
    def count(self) -> int:
        return math.prod(self.sizes)

    def planes(self) -> list[Plane]:
        return [self.plane(number) for number in range(self.count)]

    def size_along(self, axis: str) -> int:
        """1 for an axis that the image does not have."""
        return self.sizes[self.axes.index(axis)] if axis in self.axes else 1


def check_pixels(source: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse what is no image, or too large a one. `shape` ends in y and x, and `source` names the file."""
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{source} is not an image: its shape is {shape}.")
    if dtype.kind not in "buif":
        raise InputError(f"{source} holds pixels of type {dtype}; they must be integers or real numbers.")
    check_limit(source, shape[-2] * shape[-1], MAX_PLANE_PIXELS, "pixels in a plane")


def in_microns(value: Any, unit: Any) -> float:
    """A length from metadata; 0 where it or its unit makes no sense."""
    singular = str(unit).strip().lower().removesuffix("s")
    try:
        length = float(value) * _MICRONS_PER_UNIT.get(singular, 0.0)
    except (TypeError, ValueError):
        return 0.0
    return length if math.isfinite(length) else 0.0


def array_image(array: Any, name: str, *, axes: str = "", **metadata: Any) -> Image:
    """An image over a NumPy, Dask or Zarr array, which stays lazy.

    Args:
        array: The pixels. Its last axes are y and x, unless `axes` places Y and X elsewhere.
        name: What messages call it.
        axes: A letter for every axis, as in `Image`, with Y before X.
        metadata: Further fields of `Image`.
    """
    array = array if hasattr(array, "dtype") else np.asarray(array)
    shape = tuple(array.shape)
    axes = axes or UNKNOWN * (len(shape) - 2) + "YX"
    y_and_x_last = sorted(range(len(shape)), key=lambda axis: axes[axis] in "YX")
    check_pixels(name, tuple(shape[axis] for axis in y_and_x_last), np.dtype(array.dtype))
    outer = y_and_x_last[:-2]
    sizes = tuple(shape[axis] for axis in outer)
    plane = partial(_array_plane, array, axes, sizes, name)
    return Image(name, "".join(axes[axis] for axis in outer), sizes, plane, **metadata)


def _array_plane(array: Any, axes: str, sizes: tuple[int, ...], name: str, number: int) -> Plane:
    places = iter(np.unravel_index(number, sizes))
    index = tuple(None if axis in "YX" else int(next(places)) for axis in axes)
    plane = ArrayPlane(array, index, name)
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)  # Dask's name, or Zarr's
    if not chunks or not all(isinstance(size, int) for size in chunks):
        return plane
    return CachedPlane(plane, tuple(size for size, axis in zip(chunks, axes, strict=True) if axis in "YX"))
