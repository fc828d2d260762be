"""Planes stacked into a lazy (z, y, x) array, turned as the microscope requires."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mfish._core.experiment import Field, Volume
from napari_mfish._io.images.planes import Pixels, Plane

_TRANSPOSE_BAND = 32  # rows of the file at a time, which keeps a transposed copy within the processor's cache


@dataclass(frozen=True)
class Orientation:
    """Applied in this order."""

    transpose: bool = False
    flip_horizontal: bool = False
    flip_vertical: bool = False


UPRIGHT = Orientation()


class PlaneStack:
    """Indexed like a NumPy array. Every read gives a new C-ordered array in the machine's byte order."""

    ndim = 3

    def __init__(self, planes: Sequence[Plane], orientation: Orientation = UPRIGHT) -> None:
        self._planes, self._orientation = tuple(planes), orientation
        height, width = planes[0].shape[:: -1 if orientation.transpose else 1]
        self.shape = (len(planes), height, width)
        self.size = len(planes) * height * width
        self.dtype = np.result_type(*{plane.dtype.newbyteorder("=") for plane in planes})

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Pixels:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        at = next((index for index, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[at : at + 1] = [slice(None)] * (3 - len(parts) + (at < len(parts)))
        if len(parts) != 3 or not all(isinstance(part, int | np.integer | slice) for part in parts):
            return self[:][key]

        chosen = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        planes, rows, columns = (span if isinstance(span, range) else range(span, span + 1) for span in chosen)
        pixels = np.empty((len(planes), len(rows), len(columns)), self.dtype)
        for index, z in enumerate(planes if pixels.size else ()):
            self._fill(pixels[index], self._planes[z], rows, columns)
        return pixels[tuple(slice(None) if isinstance(span, range) else 0 for span in chosen)]

    def _fill(self, target: Pixels, plane: Plane, rows: range, columns: range) -> None:
        if self._orientation.flip_vertical:
            rows = _mirrored(rows, self.shape[1])
        if self._orientation.flip_horizontal:
            columns = _mirrored(columns, self.shape[2])
        if not self._orientation.transpose:
            target[:] = _read(plane, rows, columns)
            return
        stored = _read(plane, columns, rows)
        for start in range(0, len(columns), _TRANSPOSE_BAND):
            band = slice(start, start + _TRANSPOSE_BAND)
            target[:, band] = stored[band].T


def volumes_of(field: Field) -> list[Volume]:
    """Its bits, beads and stains."""
    return [*field.images, *field.beads.values(), *(stain.volume for stain in field.stains)]


def _mirrored(span: range, size: int) -> range:
    return range(size - 1 - span.start, size - 1 - span.stop, -span.step)


def _read(plane: Plane, rows: range, columns: range) -> Pixels:
    bounds = (slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in (rows, columns))
    return plane.read(*bounds)[:: rows.step, :: columns.step]
