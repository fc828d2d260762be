"""The files that explain a folder of images, found by what they hold, or by their name where that is damaged."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.readers.ome_zarr import is_zarr
from napari_mfish._io.layouts.instrument import MICROSCOPE_DEFAULTS
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.positions import read_positions
from napari_mfish._io.tables.table import TABLE_SUFFIXES
from napari_mfish._io.text import key_of, peek

_SUBFOLDERS = ("settings", "data")  # as a MERSCOPE lays them out
_SUFFIXES = (*TABLE_SUFFIXES, ".json")
_ORGANIZATION_NAME = "dataorg|organi[sz]ation"
_PAIR_OF_NUMBERS = r"\s*[-\u2212]?[\d.,]+\s*[,;\s]\s*[-\u2212]?[\d.,]+\s*(\n|$)"

# These keep the search of a folder full of other tables quick.
_MOST_FILES_EXAMINED = 200
_LARGEST_EXAMINED_BYTES = 2**22
_HEADER_BYTES = 4096  # a data organization's titles and header
_FIRST_ROW_BYTES = 200  # of a table of positions


def is_plain_folder(path: Path) -> bool:
    """A folder of files, and not one image as an OME-Zarr store is."""
    return path.is_dir() and not is_zarr(path)


def is_organization(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        return re.search(_ORGANIZATION_NAME, key_of(path.stem)) is not None
    if suffix not in TABLE_SUFFIXES:
        return False
    return re.search("imageregexp|imagetype.*imaginground", key_of(peek(path, _HEADER_BYTES))) is not None


def is_spacetx(path: Path) -> bool:
    form = r'"(primary|primary_images|hybridization_images)"\s*:\s*"'
    return path.suffix.lower() == ".json" and re.search(form, peek(path)) is not None


def find_organization(path: Path, settings: InputSettings) -> Path | None:
    """The data organization of the input at `path`, which is a folder or that table itself. The option outranks it."""
    folder = Folder.of(path)
    if is_plain_folder(path):
        return folder.named(settings.data_organization) or folder.organization()
    if is_organization(path):
        return folder.named(settings.data_organization) or path
    return None


@dataclass(frozen=True)
class Folder:
    """Each method finds one kind of file. It gives None if there is none, and refuses several that differ."""

    path: Path

    @classmethod
    def of(cls, given: Path) -> Self:
        """The folder that an input is, or lies in."""
        return cls(given if is_plain_folder(given) else given.parent)

    def named(self, option: str) -> Path | None:
        """The file that an option names, from the working folder or else from this one."""
        if not option.strip():
            return None
        path = Path(option.strip()).expanduser()
        if not path.exists() and (self.path / path).exists():
            return self.path / path
        return path.absolute()

    def spacetx(self) -> Path | None:
        usual = self.path / "experiment.json"
        if is_spacetx(usual):
            return usual
        candidates = [file for file in self._files((".json",)) if file.parent == self.path]
        found = list(filter(is_spacetx, candidates[:_MOST_FILES_EXAMINED]))
        return self._only(found, "SpaceTx experiments", "give one of them as the input")

    def organization(self) -> Path | None:
        found = self._find(TABLE_SUFFIXES, _ORGANIZATION_NAME, is_organization)
        return self._only(found, "data organizations", "name one with the data organization option")

    def positions(self) -> Path | None:
        found = self._find(TABLE_SUFFIXES, "(?<![a-z])position|positions", _is_positions)
        return self._only(found, "tables of positions", "name one with the positions option")

    def microscope(self) -> Path | None:
        found = self._find((".json",), "microscope", _is_microscope)
        return self._only(found, "microscope files", "name one with the microscope option")

    def codebook(self, besides: Path) -> Path | None:
        def is_codebook(file: Path) -> bool:
            return file != besides and _is_readable(file, read_codebook)

        found = self._find(_SUFFIXES, "code[-_ ]?book", is_codebook)
        return self._only([file for file in found if file != besides], "codebooks", "say which one to use")

    @cached_property
    def _listing(self) -> list[Path]:
        files, folders = contents(self.path, suffixes=_SUFFIXES)
        near = [folder for folder in folders if folder.name.lower() in _SUBFOLDERS]
        if self.path.name.lower() == "data" and (self.path.parent / "settings").is_dir():
            near += [self.path.parent, self.path.parent / "settings"]
        return files + [file for folder in near for file in contents(folder, suffixes=_SUFFIXES).files]

    def _files(self, suffixes: tuple[str, ...]) -> list[Path]:
        return [file for file in self._listing if file.name.lower().endswith(suffixes)]

    def _find(self, suffixes: tuple[str, ...], name: str, has_content: Callable[[Path], bool]) -> list[Path]:
        """The files with the right name and content, or else with the content, or else with the name."""
        files = self._files(suffixes)
        named = [file for file in files if re.search(name, file.stem, re.IGNORECASE)]
        for candidates in (named, files):
            if found := list(filter(has_content, candidates[:_MOST_FILES_EXAMINED])):
                return found
        return named[:_MOST_FILES_EXAMINED]

    def _only(self, found: list[Path], what: str, remedy: str) -> Path | None:
        if len(found) > 1 and len({peek(file, _LARGEST_EXAMINED_BYTES) for file in found}) > 1:
            raise InputError(f"{self.path} holds several {what} ({listed(file.name for file in found)}); {remedy}.")
        return found[0] if found else None


def _is_microscope(path: Path) -> bool:
    keys = {key_of(key) for key in re.findall(r'"([^"]*)"\s*:', peek(path))}
    is_ours = bool(keys & {"bitorder", "settings"})  # our own settings and results give a pixel size too
    return not is_ours and any(key_of(key) in keys for key in MICROSCOPE_DEFAULTS)


def _is_positions(path: Path) -> bool:
    """Only MERlin's bare rows of x and y are plain enough to go by content."""
    starts_with_pair = re.match(_PAIR_OF_NUMBERS, peek(path, _FIRST_ROW_BYTES)) is not None
    return starts_with_pair and _is_readable(path, read_positions)


def _is_readable(path: Path, read: Callable[[Path], object]) -> bool:
    try:
        return path.stat().st_size <= _LARGEST_EXAMINED_BYTES and bool(read(path))
    except (InputError, OSError):
        return False
