"""The files that explain a folder of images, found by what they hold, or by their name where that is damaged."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._io.layouts.stage import MICROSCOPE_KEYS, read_positions
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.table import TABLE_SUFFIXES
from napari_mfish._io.text import key_of, peek

_SUBFOLDERS = ("settings", "data")  # as a MERSCOPE lays them out
_MOST_EXAMINED = 200
_LARGEST_EXAMINED = 2**22  # bytes


def is_organization(path: Path) -> bool:
    if path.suffix.lower() == ".xlsx":
        return re.search("dataorg|organi[sz]ation", key_of(path.stem)) is not None
    return (
        path.suffix.lower() in TABLE_SUFFIXES
        and re.search("imageregexp|imagetype.*imaginground", key_of(peek(path, 4096))) is not None
    )


def is_spacetx(path: Path) -> bool:
    form = r'"(primary|primary_images|hybridization_images)"\s*:\s*"'
    return path.suffix.lower() == ".json" and re.search(form, peek(path)) is not None


def _is_microscope(path: Path) -> bool:
    keys = {key_of(key) for key in re.findall(r'"([^"]*)"\s*:', peek(path))}
    # Our own settings and results give a pixel size too.
    return bool(keys & set(map(key_of, MICROSCOPE_KEYS))) and not keys & {"bitorder", "settings"}


def _readable_by(read: Callable[[Path], object]) -> Callable[[Path], bool]:
    def readable(path: Path) -> bool:
        try:
            return path.stat().st_size <= _LARGEST_EXAMINED and bool(read(path))
        except (InputError, OSError):
            return False

    return readable


def _is_positions(path: Path) -> bool:
    """Only MERlin's bare rows of x and y are plain enough to go by content."""
    return re.match(r"\s*[-\u2212]?[\d.,]+\s*[,;\s]\s*[-\u2212]?[\d.,]+\s*(\n|$)", peek(path, 200)) is not None and (
        _readable_by(read_positions)(path)
    )


@dataclass(frozen=True)
class Folder:
    path: Path

    def spacetx(self) -> Path | None:
        usual = self.path / "experiment.json"
        if is_spacetx(usual):
            return usual
        found = [file for file in self._files((".json",)) if file.parent == self.path][:_MOST_EXAMINED]
        return self._only(list(filter(is_spacetx, found)), "SpaceTx experiments", "give one of them as the input")

    def organization(self) -> Path | None:
        found = self._find(TABLE_SUFFIXES, "dataorg|organi[sz]ation", is_organization)
        return self._only(found, "data organizations", "name one with the data organization option")

    def positions(self) -> Path | None:
        found = self._find(TABLE_SUFFIXES, "(?<![a-z])position|positions", _is_positions)
        return self._only(found, "tables of positions", "name one with the positions option")

    def microscope(self) -> Path | None:
        found = self._find((".json",), "microscope", _is_microscope)
        return self._only(found, "microscope files", "name one with the microscope option")

    def codebook(self, besides: Path) -> Path | None:
        readable = _readable_by(read_codebook)
        found = self._find(
            (*TABLE_SUFFIXES, ".json"), "code[-_ ]?book", lambda file: file != besides and readable(file)
        )
        return self._only([file for file in found if file != besides], "codebooks", "say which one to use")

    @cached_property
    def _listing(self) -> list[Path]:
        files, folders = contents(self.path)
        near = [folder for folder in folders if folder.name.lower() in _SUBFOLDERS]
        if self.path.name.lower() == "data" and (self.path.parent / "settings").is_dir():
            near += [self.path.parent, self.path.parent / "settings"]
        return files + [file for folder in near for file in contents(folder)[0]]

    def _files(self, suffixes: tuple[str, ...]) -> list[Path]:
        return [file for file in self._listing if file.name.lower().endswith(suffixes)]

    def _find(self, suffixes: tuple[str, ...], name: str, holds: Callable[[Path], bool]) -> list[Path]:
        files = self._files(suffixes)
        named = [file for file in files if re.search(name, file.stem, re.IGNORECASE)][:_MOST_EXAMINED]
        return list(filter(holds, named)) or list(filter(holds, files[:_MOST_EXAMINED])) or named

    def _only(self, found: list[Path], what: str, remedy: str) -> Path | None:
        if len(found) > 1 and len({peek(file, _LARGEST_EXAMINED) for file in found}) > 1:
            raise InputError(f"{self.path} holds several {what} ({listed(file.name for file in found)}); {remedy}.")
        return found[0] if found else None
