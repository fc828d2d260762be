"""File names: which to ignore, how to order them, and which a manifest may lead to."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import quoted, reading

_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "@eadir", "system volume information"}


class Listing(NamedTuple):
    files: list[Path]
    folders: list[Path]


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~", "$")) or name.lower() in _SYSTEM_NAMES


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts round 10 after round 9."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def contents(folder: Path, besides: Sequence[Path] = (), suffixes: tuple[str, ...] = ("",)) -> Listing:
    """A folder's subfolders and its visible files with these suffixes, in natural order, without those in `besides`."""
    with reading(folder, "a folder"), os.scandir(folder) as found:
        wanted = [entry for entry in found if entry.name.lower().endswith(suffixes) or entry.is_dir()]
        entries = [entry for entry in wanted if not is_hidden(entry.name)]
        entries.sort(key=lambda entry: natural_key(entry.name))
        for other in (path.resolve() for path in besides if path.exists()):
            entries = [entry for entry in entries if not _is_same(entry, other)]
        return Listing(
            files=[folder / entry.name for entry in entries if entry.is_file()],
            folders=[folder / entry.name for entry in entries if entry.is_dir()],
        )


def _is_same(entry: os.DirEntry[str], path: Path) -> bool:
    """However the path is spelt. Only a link or a namesake is worth asking the file system about."""
    may_be = entry.is_symlink() or entry.name.casefold() == path.name.casefold()
    return may_be and Path(entry).exists() and path.samefile(entry)


def is_remote(name: str) -> bool:
    """Whether this is a URL or a network share."""
    return re.match(r"\s*([a-z][\w+.-]+:/|[/\\]{2})", name, re.IGNORECASE) is not None


def local_file(folder: Path, name: object) -> Path:
    """The file that a manifest in `folder` names, which may not be on the network."""
    if not isinstance(name, str) or not name.strip() or "\0" in name:
        raise InputError(f"A manifest in {folder} gives {quoted(name)} where a file's name should be; correct it.")
    if is_remote(name):
        raise InputError(
            f"A manifest in {folder} leads to {quoted(name)}, and nothing is fetched from the network; "
            "download the file and give its local name."
        )
    return folder / name.strip().replace("\\", "/")
