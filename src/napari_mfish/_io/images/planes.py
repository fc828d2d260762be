"""Single image planes that are read only when asked, from any thread, and hold no file open."""

import mmap
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import reading

_NARROW_PART = 0.25  # of a plane's width; for a wider part, copying whole rows costs less than page faults

Pixels = NDArray[Any]


class Plane(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, rows: slice, columns: slice) -> Pixels:
        """A part that lies inside the plane, with steps of 1. It may be a view, which the caller must copy."""


def truncated(path: Path, needed: int, size: int) -> InputError:
    """The error for a file of `size` bytes whose header needs more."""
    return InputError(
        f"{path} is truncated: its header promises {needed:,} bytes, and it has {size:,}; copy the file again."
    )


@dataclass(frozen=True)
class RawPlane:
    """Uncompressed pixels in a file. A narrow part is mapped for one read, and unmapped when its view is dropped."""

    path: Path
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def read(self, rows: slice, columns: slice) -> Pixels:
        height, width = self.shape
        row_bytes = width * self.dtype.itemsize
        start = self.offset + rows.start * row_bytes
        stop = self.offset + rows.stop * row_bytes
        buffer: bytes | mmap.mmap
        with reading(self.path, "an image"), self.path.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) < stop:
                raise truncated(self.path, self.offset + height * row_bytes, size)
            if columns.stop - columns.start < _NARROW_PART * width:
                skip = start % mmap.ALLOCATIONGRANULARITY
                buffer = mmap.mmap(file.fileno(), stop - start + skip, offset=start - skip, access=mmap.ACCESS_READ)
            else:
                skip = 0
                file.seek(start)
                buffer = file.read(stop - start)
        return np.ndarray((rows.stop - rows.start, width), self.dtype, buffer, skip)[:, columns]


@dataclass(frozen=True, eq=False)
class ArrayPlane:
    """A plane of a NumPy, Dask or Zarr array. `index` holds None for the rows' axis, and then for the columns'."""

    array: Any
    index: tuple[int | None, ...]
    source: str

    @property
    def shape(self) -> tuple[int, int]:
        sizes = [size for size, at in zip(self.array.shape, self.index, strict=True) if at is None]
        return sizes[0], sizes[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.array.dtype)
        return dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        parts = iter((rows, columns))
        with reading(self.source, "an image"):
            return np.asarray(self.array[tuple(next(parts) if at is None else at for at in self.index)])
