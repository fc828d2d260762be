"""What every image format is read as: planes along some axes, and what the metadata says of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.planes import ArrayPlane, CachedPlane, Plane
from napari_mfish._io.limits import MAX_PLANE_PIXELS, MAX_PLANES, check_limit

UNKNOWN = "?"

_MICRONS = {
    "µm": 1.0, "μm": 1.0, "um": 1.0, "\\u00b5m": 1.0, "micron": 1.0, "micrometer": 1.0, "micrometre": 1.0,
    "nm": 1e-3, "nanometer": 1e-3, "mm": 1e3, "millimeter": 1e3, "cm": 1e4, "centimeter": 1e4, "m": 1e6, "meter": 1e6,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Image:
    name: str
    axes: str  # a letter for each axis but y and x: B, R, C, Z, F or UNKNOWN
    sizes: tuple[int, ...]
    plane: Callable[[int], Plane]  # by its place in C order
    files: tuple[Path, ...] = ()
    microns_per_pixel: float = 0.0  # 0 where unknown
    z_step: float = 0.0
    origin: tuple[float, float] | None = None
    channel_names: tuple[str, ...] = ()  # along C

    def __post_init__(self) -> None:
        check_limit(self.files[0] if self.files else self.name, self.count, MAX_PLANES, "planes")

    @property
    def count(self) -> int:
        return math.prod(self.sizes)


def check_pixels(source: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{source} is not an image: its shape is {shape}.")
    if dtype.kind not in "buif":
        raise InputError(f"{source} holds pixels of type {dtype}; they must be integers or real numbers.")
    check_limit(source, shape[-2] * shape[-1], MAX_PLANE_PIXELS, "pixels in a plane")


def in_microns(value: Any, unit: Any) -> float:
    """A length from metadata; 0 where it or its unit makes no sense."""
    try:
        length = float(value) * _MICRONS.get(str(unit).strip().lower().removesuffix("s"), 0.0)
    except (TypeError, ValueError):
        return 0.0
    return length if math.isfinite(length) else 0.0


def array_image(array: Any, name: str, *, axes: str = "", **metadata: Any) -> Image:
    """An array whose last axes are y and x, unless `axes` places Y and X elsewhere."""
    array = array if hasattr(array, "dtype") else np.asarray(array)
    shape = tuple(array.shape)
    axes = axes or UNKNOWN * (len(shape) - 2) + "YX"
    order = sorted(range(len(shape)), key=lambda axis: axes[axis] in "YX")
    check_pixels(name, tuple(shape[axis] for axis in order), np.dtype(array.dtype))
    sizes = tuple(shape[axis] for axis in order[:-2])
    plane = partial(_array_plane, array, axes, sizes, name)
    return Image(name, "".join(axes[axis] for axis in order[:-2]), sizes, plane, **metadata)


def _array_plane(array: Any, axes: str, sizes: tuple[int, ...], name: str, number: int) -> Plane:
    places = iter(np.unravel_index(number, sizes))
    plane = ArrayPlane(array, tuple(None if axis in "YX" else int(next(places)) for axis in axes), name)
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    if not chunks or not all(isinstance(size, int) for size in chunks):
        return plane
    chunk = tuple(size for size, axis in zip(chunks, axes, strict=True) if axis in "YX")
    return CachedPlane(plane, chunk)
