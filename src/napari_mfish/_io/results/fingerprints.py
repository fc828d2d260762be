"""Short values that tell whether an input is still what it was."""

import zlib
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.experiment import Experiment
from napari_mfish._core.threads import on_threads
from napari_mfish._io.images.volumes import volumes_of

_BLOCK_BYTES = 2**20  # read at a time
_CACHED_CHECKSUMS = 256  # one file may hold many fields, and should be read only once


def array_checksum(arrays: Iterable[Any]) -> str:
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array).data, total)
    return f"{total:08x}"


def text_checksum(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"


def files_stamp(paths: Iterable[Path]) -> str:
    """Costs no reading, but changes when a file is merely copied. Empty without files."""
    times = [_size_and_time(path) for path in _files_under(paths)]
    return text_checksum(times) if times else ""


def files_checksum(paths: Iterable[Path]) -> str:
    """Of the contents of these files, and of every file in these folders."""
    checksums = on_threads(lambda path: _file_checksum(path, _size_and_time(path)), _files_under(paths))
    return text_checksum(list(checksums))


def field_checksum(experiment: Experiment, fov: int) -> str:
    """Of a field's files, or of its pixels where it has none."""
    if files := experiment.files(fov):
        return files_checksum(files)
    field = experiment.load(fov)
    if field.table is not None:
        return array_checksum([field.table.intensities, field.table.zyx])
    planes = (volume[z, :, :] for volume in volumes_of(field) for z in range(volume.shape[0]))
    illumination = [] if field.illumination is None else [field.illumination]
    return array_checksum(chain(planes, illumination))


def _files_under(paths: Iterable[Path]) -> list[Path]:
    found = []
    for path in paths:
        found += sorted(path.rglob("*")) if path.is_dir() else [path]
    return [path for path in found if path.is_file()]


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=_CACHED_CHECKSUMS)
def _file_checksum(path: Path, size_and_time: tuple[int, int]) -> str:
    """`size_and_time` keeps a rewritten file's checksum from being taken from the cache."""
    with path.open("rb") as file:
        blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
        return array_checksum(np.frombuffer(block, np.uint8) for block in blocks)
