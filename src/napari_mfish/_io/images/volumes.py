"""Planes stacked into a lazy (z, y, x) array, turned as the microscope requires."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Volume
from napari_mfish._core.experiment import Field
from napari_mfish._io.images.planes import Pixels, Plane

_TRANSPOSE_BAND = 32  # rows of the file at a time, which keeps a transposed copy within the processor's cache


@dataclass(frozen=True)
class Orientation:
    """Applied in this order."""

    transpose: bool = False
    flip_horizontal: bool = False
    flip_vertical: bool = False

    def turned(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """A plane's (y, x) shape after the turn, from that before it, or the other way round."""
        return shape[::-1] if self.transpose else shape


UPRIGHT = Orientation()


class PlaneStack:
    """Indexed like a NumPy array. Every read gives a new C-ordered array in the machine's byte order."""

    ndim = 3

    def __init__(self, planes: Sequence[Plane], orientation: Orientation = UPRIGHT) -> None:
        self._planes = tuple(planes)
        self._orientation = orientation
        height, width = orientation.turned(planes[0].shape)
        self.shape = (len(planes), height, width)
        self.size = len(planes) * height * width
        self.dtype = np.result_type(*{plane.dtype.newbyteorder("=") for plane in planes})

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Pixels:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = _part_for_each_axis(key)
        if len(parts) != self.ndim or not all(isinstance(part, int | np.integer | slice) for part in parts):
            return self[:][key]  # NumPy does the rest, or raises its usual error

        planes = _chosen(parts[0], self.shape[0])
        rows = _chosen(parts[1], self.shape[1])
        columns = _chosen(parts[2], self.shape[2])
        pixels = np.empty((len(planes), len(rows), len(columns)), self.dtype)
        if pixels.size:
            for index, z in enumerate(planes):
                self._fill(pixels[index], self._planes[z], rows, columns)
        # An integer drops its axis.
        return pixels[tuple(slice(None) if isinstance(part, slice) else 0 for part in parts)]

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


def _part_for_each_axis(key: Any) -> list[Any]:
    """An index with its ellipsis, or the axes that it leaves out, spelt as whole slices."""
    parts = list(key) if isinstance(key, tuple) else [key]
    at = next((index for index, part in enumerate(parts) if part is Ellipsis), len(parts))
    before = parts[:at]
    after = parts[at + 1 :]
    left_out = PlaneStack.ndim - len(before) - len(after)
    return [*before, *[slice(None)] * left_out, *after]


def _chosen(part: int | slice, size: int) -> range:
    if isinstance(part, slice):
        return range(size)[part]
    index = range(size)[part]
    return range(index, index + 1)


def _mirrored(span: range, size: int) -> range:
    return range(size - 1 - span.start, size - 1 - span.stop, -span.step)


def _read(plane: Plane, rows: range, columns: range) -> Pixels:
    return plane.read(_bounds(rows), _bounds(columns))[:: rows.step, :: columns.step]


def _bounds(span: range) -> slice:
    """From the lowest index to the highest, whichever way the span runs."""
    return slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1)
