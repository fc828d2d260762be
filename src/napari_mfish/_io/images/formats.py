"""Image files by their suffix."""

from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.dax import read_dax, sidecars
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.npy import read_npy
from napari_mfish._io.images.ome_zarr import read_zarr, stored_files, zarr_members

IMAGE_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".dax", ".npy", ".zarr")


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


def read_images(path: Path, *, pages_only: bool = False) -> list[Image]:
    """The images in a file: one, or one for each field."""
    if path.is_dir():
        if members := zarr_members(path):
            return [read_zarr(member) for member in members]
        raise InputError(f"{path} holds no OME-Zarr image; check that it was copied with its hidden files.")
    if path.suffix.lower() == ".dax":
        return [read_dax(path)]
    if path.suffix.lower() == ".npy":
        return [read_npy(path)]
    from napari_mfish._io.images.tiff import read_tiff

    return read_tiff(path, pages_only=pages_only)


def files_of(path: Path) -> list[Path]:
    """Every file that decides an image's pixels."""
    if path.is_dir():
        return stored_files(path)
    return [path, *sidecars(path)] if path.suffix.lower() == ".dax" else [path]
