"""Keeps what was parsed of large files, since a file of many fields is asked for each of them in turn."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import NamedTuple

from napari_mfish._io.images.image import Image

_FEWEST_PLANES = 64  # in a file that is kept; a smaller one is parsed in a few milliseconds
_MOST_FILES = 128  # more than an experiment has rounds, which each field reads in turn

Stamp = tuple[int, ...]


class _Parsed(NamedTuple):
    images: list[Image]
    stamps: dict[Path, Stamp]  # of all that decided them


def stamp(path: Path) -> Stamp:
    """What changes when a file is written or replaced; empty where there is none."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def remembered(read: Callable[[Path], list[Image]]) -> Callable[[Path], list[Image]]:
    """The same reader, which parses a large file again only once it, its other parts or their folder has changed."""
    kept: OrderedDict[Path, _Parsed] = OrderedDict()
    lock = threading.Lock()

    @wraps(read)
    def read_once(path: Path) -> list[Image]:
        parsed = kept.get(path)
        if parsed and _stamps(parsed.stamps) == parsed.stamps:
            return list(parsed.images)
        before = _stamps([path, path.parent])
        images = read(path)
        if sum(image.count for image in images) >= _FEWEST_PLANES:
            stamps = _stamps({file for image in images for file in image.files}) | before
            with lock:
                kept[path] = _Parsed(list(images), stamps)
                if len(kept) > _MOST_FILES:
                    kept.popitem(last=False)
        return images

    return read_once


def _stamps(paths: Iterable[Path]) -> dict[Path, Stamp]:
    return {path: stamp(path) for path in paths}
