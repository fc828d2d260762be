"""Single image planes that are read only when asked, from any thread, and hold no file open."""

import mmap
import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import reading

CACHE_BYTES = 384 * 2**20
_LEAST_BLOCK = 256

Pixels = NDArray[Any]


class Plane(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def read(self, rows: slice, columns: slice) -> Pixels:
        """A part that lies inside the plane, with steps of 1. It may be a view, which the caller must copy."""


def truncated(path: Path, needed: int, size: int) -> InputError:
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
        row_bytes = self.shape[1] * self.dtype.itemsize
        start, stop = self.offset + rows.start * row_bytes, self.offset + rows.stop * row_bytes
        held: bytes | mmap.mmap
        with reading(self.path, "an image"), self.path.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) < stop:
                raise truncated(self.path, self.offset + self.shape[0] * row_bytes, size)
            if 4 * (columns.stop - columns.start) >= self.shape[1]:  # copying the rest costs less than page faults
                file.seek(start)
                held, skip = file.read(stop - start), 0
            else:
                skip = start % mmap.ALLOCATIONGRANULARITY
                held = mmap.mmap(file.fileno(), stop - start + skip, offset=start - skip, access=mmap.ACCESS_READ)
        return np.ndarray((rows.stop - rows.start, self.shape[1]), self.dtype, held, skip)[:, columns]


@dataclass(frozen=True, eq=False)
class ArrayPlane:
    """A plane of a NumPy, Dask or Zarr array. `index` holds None for the rows' axis, and then for the columns'."""

    array: Any
    index: tuple[int | None, ...]
    source: str

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (size for size, at in zip(self.array.shape, self.index, strict=True) if at is None)
        return rows, columns

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.array.dtype)
        return dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        parts = iter((rows, columns))
        with reading(self.source, "an image"):
            return np.asarray(self.array[tuple(next(parts) if at is None else at for at in self.index)])


class _BlockCache:
    """The decoded blocks that were used last. A plane's blocks are dropped with the plane."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[tuple[object, Hashable], Pixels] = OrderedDict()
        self._bytes = 0
        self._lock = threading.RLock()  # the garbage collector may call `forget` while it is held

    def get(self, key: tuple[object, Hashable], decode: Callable[[], Pixels]) -> Pixels:
        with self._lock:
            if key in self._blocks:
                self._blocks.move_to_end(key)
                return self._blocks[key]
        block = decode()
        with self._lock:
            self._blocks[key] = block
            self._bytes += block.nbytes
            while self._bytes > CACHE_BYTES and len(self._blocks) > 1:
                self._bytes -= self._blocks.popitem(last=False)[1].nbytes
        return block

    def forget(self, owner: object, places: dict[Any, Any]) -> None:
        with self._lock:
            for place in places:
                if (block := self._blocks.pop((owner, place), None)) is not None:
                    self._bytes -= block.nbytes


_cache = _BlockCache()


class CachedPlane:
    """A plane that is costly to decode, read in whole chunks so that neighbouring reads share the work."""

    def __init__(self, source: Plane, chunk: tuple[int, ...]) -> None:
        self.shape, self.dtype = source.shape, source.dtype
        self._source = source
        self._block = tuple(size * -(-_LEAST_BLOCK // size) for size in chunk)
        self._owner = object()
        self._locks: dict[tuple[int, int], threading.Lock] = {}
        weakref.finalize(self, _cache.forget, self._owner, self._locks)

    def __reduce__(self) -> tuple[Any, ...]:
        return CachedPlane, (self._source, self._block)

    def read(self, rows: slice, columns: slice) -> Pixels:
        return mosaic(rows, columns, self._block, self.dtype, self._decoded)

    def _decoded(self, row: int, column: int) -> Pixels:
        parts = [
            slice(at * size, min((at + 1) * size, end))
            for at, size, end in zip((row, column), self._block, self.shape, strict=True)
        ]
        # A second thread waits for the block instead of decoding it too.
        with self._locks.setdefault((row, column), threading.Lock()):
            return _cache.get((self._owner, (row, column)), lambda: self._source.read(*parts))


def mosaic(
    rows: slice, columns: slice, chunk: tuple[int, ...], dtype: np.dtype[Any], tile: Callable[[int, int], Pixels]
) -> Pixels:
    """A part of a plane that is stored as a grid of chunks, which `tile` gives by row and column."""
    part = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype.newbyteorder("="))
    for row, rows_in_tile, rows_in_part in _overlaps(rows, chunk[0]):
        for column, columns_in_tile, columns_in_part in _overlaps(columns, chunk[1]):
            part[rows_in_part, columns_in_part] = tile(row, column)[rows_in_tile, columns_in_tile]
    return part


def _overlaps(span: slice, size: int) -> list[tuple[int, slice, slice]]:
    overlaps = []
    for index in range(span.start // size, -(-span.stop // size)):
        edge = index * size
        start, stop = max(span.start, edge), min(span.stop, edge + size)
        overlaps.append((index, slice(start - edge, stop - edge), slice(start - span.start, stop - span.start)))
    return overlaps
