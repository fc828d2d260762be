"""Planes that are stored in compressed chunks: parts put together from those, and a cache of what was decoded."""

import math
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from napari_mfish._io.images.planes import Pixels, Plane

CACHE_BYTES = 384 * 2**20  # 48 planes of 2048 x 2048 px at 16 bits
_LEAST_BLOCK_SIDE = 256  # pixels; smaller chunks, such as strips of one row, are cached several together

_Place = tuple[int, int]  # a block's row and column in its plane


class _BlockCache:
    """The decoded blocks that were used last. A plane's blocks are dropped with the plane."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[tuple[object, _Place], Pixels] = OrderedDict()
        self._bytes = 0
        self._lock = threading.RLock()  # the garbage collector may call `forget` while it is held

    def get(self, owner: object, place: _Place, decode: Callable[[], Pixels]) -> Pixels:
        key = (owner, place)
        with self._lock:
            if key in self._blocks:
                self._blocks.move_to_end(key)
                return self._blocks[key]
        block = decode()
        with self._lock:
            self._blocks[key] = block
            self._bytes += block.nbytes
            while self._bytes > CACHE_BYTES and len(self._blocks) > 1:
                _, oldest = self._blocks.popitem(last=False)
                self._bytes -= oldest.nbytes
        return block

    def forget(self, owner: object, places: Iterable[_Place]) -> None:
        with self._lock:
            for place in places:
                if (block := self._blocks.pop((owner, place), None)) is not None:
                    self._bytes -= block.nbytes


_cache = _BlockCache()


class CachedPlane:
    """A plane that is costly to decode, read in blocks of whole chunks so that neighbouring reads share the work."""

    def __init__(self, source: Plane, chunk_shape: tuple[int, ...]) -> None:
        self.shape = source.shape
        self.dtype = source.dtype
        self._source = source
        self._block_shape = tuple(side * math.ceil(_LEAST_BLOCK_SIDE / side) for side in chunk_shape)
        self._owner = object()  # stands for the plane in the cache, without keeping it alive
        self._locks: dict[_Place, threading.Lock] = {}
        weakref.finalize(self, _cache.forget, self._owner, self._locks)

    def __reduce__(self) -> tuple[Any, ...]:
        return CachedPlane, (self._source, self._block_shape)

    def read(self, rows: slice, columns: slice) -> Pixels:
        return from_chunks(rows, columns, self._block_shape, self.dtype, self._block)

    def _block(self, row: int, column: int) -> Pixels:
        height, width = self._block_shape
        rows = slice(row * height, min((row + 1) * height, self.shape[0]))
        columns = slice(column * width, min((column + 1) * width, self.shape[1]))
        # A second thread waits for the block instead of decoding it too.
        with self._locks.setdefault((row, column), threading.Lock()):
            return _cache.get(self._owner, (row, column), lambda: self._source.read(rows, columns))


def from_chunks(
    rows: slice,
    columns: slice,
    chunk_shape: tuple[int, ...],
    dtype: np.dtype[Any],
    read_chunk: Callable[[int, int], Pixels],
) -> Pixels:
    """A part of a plane that is stored as a grid of chunks, which `read_chunk` gives by their row and column."""
    part = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype.newbyteorder("="))
    for down in _overlaps(rows, chunk_shape[0]):
        for across in _overlaps(columns, chunk_shape[1]):
            chunk = read_chunk(down.chunk, across.chunk)
            part[down.in_part, across.in_part] = chunk[down.in_chunk, across.in_chunk]
    return part


class _Overlap(NamedTuple):
    """What a chunk and a part share along one axis."""

    chunk: int
    in_chunk: slice
    in_part: slice


def _overlaps(part: slice, chunk_side: int) -> list[_Overlap]:
    overlaps = []
    for chunk in range(part.start // chunk_side, math.ceil(part.stop / chunk_side)):
        edge = chunk * chunk_side
        start = max(part.start, edge)
        stop = min(part.stop, edge + chunk_side)
        overlaps.append(_Overlap(chunk, slice(start - edge, stop - edge), slice(start - part.start, stop - part.start)))
    return overlaps
