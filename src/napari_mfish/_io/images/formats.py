"""The formats of image files, and which of them a path has.

To add a format, write a module in `readers` that gives an `Image` for a path, and add a line to `FORMATS`. Every
layout of folders then finds and reads such files, and so do the options for dark, flat and label images.
`readers/npy.py` is the shortest example.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_mfish._io.images.image import Image
from napari_mfish._io.images.readers import czi, dax, lif, nd2, npy, ome_zarr, tiff

Reader = Callable[[Path], list[Image]]


@dataclass(frozen=True)
class ImageFormat:
    name: str  # as messages give it
    suffixes: tuple[str, ...]  # in lower case
    # The images at a path: one, or one for each field. It should read no pixels, and raise only InputError.
    read: Reader
    # Every file that decides the pixels, if there are more than the path itself.
    files: Callable[[Path], Sequence[Path]] | None = None
    # The frames in their stored order, if the metadata can make `read` give another.
    read_frames: Reader | None = None
    # The images that begin in the file itself, if `read` also gives those of the files that it refers to.
    read_own: Reader | None = None


_TIFF = ImageFormat(
    "TIFF",
    (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"),
    tiff.read_tiff,
    read_frames=tiff.read_tiff_frames,
    read_own=tiff.read_own_tiff,
)
_OME_ZARR = ImageFormat("OME-Zarr", (".zarr",), ome_zarr.read_zarr, files=ome_zarr.stored_files)

FORMATS = (
    _TIFF,
    _OME_ZARR,
    ImageFormat("ND2", (".nd2",), nd2.read_nd2),
    ImageFormat("CZI", (".czi",), czi.read_czi),
    ImageFormat("LIF", (".lif",), lif.read_lif),
    ImageFormat(".dax", (".dax",), dax.read_dax, files=dax.movie_files),
    ImageFormat(".npy", (".npy",), npy.read_npy),
)
FORMAT_NAMES = f"{', '.join(each.name for each in FORMATS[:-1])} or {FORMATS[-1].name}"


def is_image(path: Path) -> bool:
    """Whether the name ends as that of an image does."""
    return _by_suffix(path) is not None


def read_images(path: Path) -> list[Image]:
    """The images in a file: one, or one for each field."""
    return _format_of(path).read(path)


def read_own_images(path: Path) -> list[Image]:
    """The images whose first plane is in this very file, so that a folder's files together give each image once."""
    image_format = _format_of(path)
    read = image_format.read_own or image_format.read
    return read(path)


def read_frames(path: Path) -> Image:
    """A file's frames in their stored order, for a layout whose own table says what each frame is."""
    image_format = _format_of(path)
    read = image_format.read_frames or image_format.read
    return read(path)[0]


def files_of(path: Path) -> list[Path]:
    """Every file that decides an image's pixels."""
    files = _format_of(path).files
    return list(files(path)) if files else [path]


def _format_of(path: Path) -> ImageFormat:
    """Whatever its name, a folder is tried as OME-Zarr, and a file of no known format as TIFF."""
    if path.is_dir():
        return _OME_ZARR
    return _by_suffix(path) or _TIFF


def _by_suffix(path: Path) -> ImageFormat | None:
    suffix = path.suffix.lower()
    return next((image_format for image_format in FORMATS if suffix in image_format.suffixes), None)
