"""Named arrays under a JSON header, in a file that `numpy.load` opens. The same content gives the same bytes."""

import json
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from numpy.lib.format import read_array, write_array
from numpy.typing import NDArray

from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import atomic_path

FORMAT_VERSION = 5  # of a result folder: its archives and run.json
_HEADER = "header.json"


class Archive(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class DamagedFile(InputError):
    """A file of a result folder is missing or cannot be read."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is missing or damaged ({cause}); decode into its folder again to restore it.")


def check_version(header: Mapping[str, Any], path: Path) -> None:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this napari-mfish reads up to "
            f"{FORMAT_VERSION}; upgrade napari-mfish."
        )


def write_archive(path: Path, header: Mapping[str, Any], arrays: Iterable[tuple[str, NDArray[Any]]]) -> None:
    """Write a `header` of JSON values, and `arrays` as pairs of a name and an array, which may come one at a time."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"format_version": FORMAT_VERSION, **header}))
        for name, array in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                write_array(member, array, allow_pickle=False)


def read_archive(path: Path, names: Iterable[str] | None = None, optional: Iterable[str] = ()) -> Archive:
    """The header, and the arrays with these `names`, or all of them. The `optional` ones may be absent."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            check_version(header, path)
            if names is None:
                names = [name.removesuffix(".npy") for name in archive.namelist() if name != _HEADER]
            arrays = {}
            for name in (*names, *(name for name in optional if f"{name}.npy" in archive.namelist())):
                with archive.open(f"{name}.npy") as member:
                    arrays[name] = read_array(member, allow_pickle=False)
    except (OSError, zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
        raise DamagedFile(path, getattr(error, "strerror", None) or error) from error
    return Archive(header, arrays)
