"""Zhuang-lab `.dax` movies: bare 16-bit frames, described by an `.inf` or `.xml` file beside them."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.image import UNKNOWN, Image, check_pixels
from napari_mfish._io.images.planes import RawPlane, truncated
from napari_mfish._io.messages import reading
from napari_mfish._io.text import peek, read_text

_SIDECAR_SUFFIXES = (".inf", ".xml")
_SIDECAR_BYTES = 2**16  # in which the stage's position is looked for
_COUNT = r"(\d{1,18})"  # which fits 64 bits
_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_STAGE_FORMS = (
    rf"<stage_position[^<>]*>[\s\[(]*{_NUMBER}\s*,\s*{_NUMBER}",
    rf"stage x\s*=\s*{_NUMBER}\s+stage y\s*=\s*{_NUMBER}",
)


@dataclass(frozen=True)
class _Header:
    frame_counts: tuple[int, ...]  # an .xml gives the frames acquired and the film's length, which may differ
    shape: tuple[int, int]
    dtype: np.dtype[Any]


def movie_files(path: Path) -> list[Path]:
    """The movie and the files that describe it."""
    return [path, *_sidecars(path)]


def stage_position(path: Path) -> tuple[float, float] | None:
    """Where the stage stood for this image, as (x, y) in micrometres, if a file beside it says."""
    text = "".join(peek(sidecar, _SIDECAR_BYTES) for sidecar in _sidecars(path))
    for form in _STAGE_FORMS:
        if match := re.search(form, text, re.IGNORECASE):
            return float(match[1]), float(match[2])
    return None


def read_dax(path: Path) -> list[Image]:
    """The one movie in a file, as a run of frames."""
    with reading(path, "a .dax movie"):
        size = path.stat().st_size
    beside = _sidecars(path)
    if not beside:
        raise InputError(f"{path} has no .inf or .xml file beside it to give its size; copy that file too.")
    header = _read_header(beside[0])
    check_pixels(path, header.shape, header.dtype)
    frame_bytes = header.shape[0] * header.shape[1] * header.dtype.itemsize
    frames = next((count for count in header.frame_counts if count * frame_bytes == size), header.frame_counts[0])
    check_pixels(path, (frames, *header.shape), header.dtype)
    if size < frames * frame_bytes:
        raise truncated(path, frames * frame_bytes, size)
    if size % frame_bytes:
        raise InputError(
            f"{path} has {size:,} bytes, which is no whole number of the {header.shape[1]} x {header.shape[0]} "
            f"frames that {beside[0].name} describes; check that the two files belong together."
        )
    plane = partial(_frame, path, header, frame_bytes)
    return [Image(path.name, UNKNOWN, (frames,), plane, (path, *beside), origin=stage_position(path))]


def _sidecars(path: Path) -> list[Path]:
    """The files beside an image that describe it."""
    found = []
    for suffix in _SIDECAR_SUFFIXES:
        for sidecar in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if sidecar.is_file():
                found.append(sidecar)
                break
    return found


def _frame(path: Path, header: _Header, frame_bytes: int, number: int) -> RawPlane:
    return RawPlane(path, number * frame_bytes, header.shape, header.dtype)


def _read_header(path: Path) -> _Header:
    text = read_text(path, "a description of a .dax movie").lower()

    def numbers(name: str, form: str) -> list[int]:
        if match := re.search(form, text):
            return [int(group) for group in match.groups()]
        raise InputError(f"{path} does not give `{name}`, which its .dax file needs; add it.")

    def element(tag: str) -> int:
        return numbers(tag, rf"<{tag}\b[^<>]*>\s*{_COUNT}")[0]

    if path.suffix.lower() == ".inf":
        width, height = numbers("frame dimensions", rf"frame dimensions\s*=\s*{_COUNT}\s*x\s*{_COUNT}")
        counts = numbers("number of frames", rf"number of frames\s*=\s*{_COUNT}")
    else:
        width = element("x_pixels")
        height = element("y_pixels")
        film = re.search(r"<film\b.*?</film>", text, re.DOTALL)
        stated = re.findall(rf"<number_frames\b[^<>]*>\s*{_COUNT}", text)[:1]
        stated += re.findall(rf"<frames\b[^<>]*>\s*{_COUNT}", film[0] if film else "")
        counts = [int(count) for count in stated] or [element("number_frames")]
    big_endian = re.search(r"big[ -]endian|big_endian[^<>]*>\s*true", text)
    return _Header(tuple(counts), (height, width), np.dtype(">u2" if big_endian else "<u2"))
