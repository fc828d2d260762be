"""What the readers of Nikon's, Zeiss's and Leica's files share. One such file may hold a thousand fields."""

import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.chunks import CachedPlane
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.planes import Pixels, Plane
from napari_mfish._io.messages import quoted, reading

RGB_SAMPLES = 3
_FILES_REMEMBERED = 256  # each field asks for every round's file in turn, so this must be more than there are rounds


class Stored(NamedTuple):
    """A file as it is now. Written again, it is another."""

    path: Path
    inode: int
    size: int
    modified: int


def fields_in(path: Path, kind: str, parse: Callable[[Stored], list[Image]]) -> list[Image]:
    """What `parse` finds in a file, with distinct titles. It is asked again only when the file has changed."""
    with reading(path, kind):
        status = path.stat()
        images = _parsed(Stored(path, status.st_ino, status.st_size, status.st_mtime_ns), parse)
    if not images:
        raise InputError(f"{path} holds no image of a field; check that it is the right file.")
    return list(images)


@lru_cache(_FILES_REMEMBERED)
def _parsed(file: Stored, parse: Callable[[Stored], list[Image]]) -> tuple[Image, ...]:
    images = parse(file)
    titles = _distinct([image.title for image in images])
    return tuple(replace(image, title=title) for image, title in zip(images, titles, strict=True))


def _distinct(names: Sequence[str]) -> list[str]:
    """With a count after each name that occurs more than once."""
    taken = set(names)
    occurrences = Counter(names)
    counts: Counter[str] = Counter()
    titles = []
    for name in names:
        title = name
        while occurrences[name] > 1 and title in taken:
            counts[name] += 1
            title = f"{name} ({counts[name]})"
        titles.append(title)
    return titles


def long_axes(axes: Iterable[tuple[str, int]]) -> tuple[str, tuple[int, ...]]:
    """The letters and sizes of the axes that have more than one plane."""
    kept = [(letter, size) for letter, size in axes if size > 1]
    return "".join(letter for letter, _ in kept), tuple(size for _, size in kept)


def place_of(x: Any, y: Any) -> tuple[float, float] | None:
    """Two numbers from metadata; None where either is missing or makes no sense."""
    try:
        place = float(x), float(y)
    except (TypeError, ValueError):
        return None
    return place if all(map(math.isfinite, place)) else None


def unfinished(path: Path, title: str) -> InputError:
    """The error for a plane that was planned and never recorded. The file's other fields can still be read."""
    field = f" of {quoted(title)}" if title else ""
    return InputError(
        f"{path} lacks some planes{field}, as it does when the acquisition stops early; image that field again."
    )


@dataclass(frozen=True)
class InterleavedPlane:
    """One of the colours that take turns along the rows of `source`. Those rows may end in padding."""

    source: Plane
    width: int
    first: int  # the column of `source` with this colour's first pixel
    step: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[0], self.width

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.source.dtype

    def read(self, rows: slice, columns: slice) -> Pixels:
        start = self.first + columns.start * self.step
        stop = min(self.first + columns.stop * self.step, self.source.shape[1])
        return self.source.read(rows, slice(start, stop))[:, :: self.step]


_decoded: weakref.WeakValueDictionary[Plane, CachedPlane] = weakref.WeakValueDictionary()


def decoded_once(source: Plane) -> Plane:
    """A plane that must be decoded whole. Equal sources share the work, as the colours of one frame do."""
    return _decoded.setdefault(source, CachedPlane(source, source.shape))
