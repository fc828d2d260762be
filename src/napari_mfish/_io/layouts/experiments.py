"""Opens whatever a user brings as an `Experiment`, by handing it to the reader of its format."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.formats import is_image, read_images
from napari_mfish._io.images.image import array_image
from napari_mfish._io.images.ome_zarr import is_zarr
from napari_mfish._io.layouts.dark_and_flat import Corrections
from napari_mfish._io.layouts.discovery import Folder, is_organization, is_spacetx
from napari_mfish._io.layouts.intensities import open_intensities
from napari_mfish._io.layouts.loose_images import images_in, open_arrays, open_folder, open_stack
from napari_mfish._io.layouts.merlin import open_merlin
from napari_mfish._io.layouts.spacetx import open_spacetx, spacetx_codebook
from napari_mfish._io.layouts.stacks import Layout
from napari_mfish._io.layouts.stage import Stage, read_stage
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import is_remote
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.table import TABLE_SUFFIXES


def open_experiment(
    path: Path | str, codebook: Codebook | None = None, settings: InputSettings | None = None
) -> tuple[Experiment, Codebook]:
    """Open a stack, a folder, a manifest or a table of intensities. Without a codebook, the input's own is read."""
    settings = settings or InputSettings()
    path = _resolved(path)
    if codebook is None:
        if (own := _own_codebook(path)) is None:
            raise InputError(f"No codebook was given, and none was found with {path}; give the codebook.")
        codebook = read_codebook(own)
    layout = Layout.of(codebook, settings)
    suffix = path.suffix.lower()
    is_folder = path.is_dir() and not is_zarr(path)
    folder = Folder(path if is_folder else path.parent)

    if is_folder or is_organization(path):
        table = _named(settings.data_organization, folder) or (folder.organization() if is_folder else path)
        stage = _stage(settings, folder, search=True)
        if table:
            return open_merlin(folder.path, table, codebook, settings, stage), codebook
        return open_folder(path, layout, stage), codebook
    stage = _stage(settings, folder, search=False)
    if suffix == ".json":
        return open_spacetx(path, codebook, settings, stage), codebook
    if suffix in TABLE_SUFFIXES or (suffix == ".npy" and not read_images(path)[0].sizes):
        return open_intensities(path, layout, stage), codebook
    if path.is_dir() or is_image(path):
        return open_stack(path, layout, stage), codebook
    raise InputError(
        f"{path} is of a kind that cannot be read; give TIFF, .dax, .npy or OME-Zarr images, a folder of them, "
        "a SpaceTx experiment.json or a table of intensities."
    )


def experiment_from_arrays(
    images: Sequence[Any], codebook: Codebook, settings: InputSettings | None = None, *, names: Sequence[str] = ()
) -> Experiment:
    """One field from arrays in memory: one for each bit or round, or a single stack. Lazy arrays stay lazy."""
    if not len(images):
        raise InputError("No images were given; choose one for each bit, or one stack that holds them all.")
    if len(names) not in (0, len(images)):
        raise InputError(f"There are {len(names)} names for {len(images)} images; give one for each.")
    settings = settings or InputSettings()
    names = names or [f"image {index}" for index in range(len(images))]
    named = [array_image(array, name) for array, name in zip(images, names, strict=True)]
    return open_arrays(named, Layout.of(codebook, settings), _stage(settings, Folder(Path.cwd()), search=False))


def find_codebook(path: Path | str) -> Path | None:
    """The codebook that the input names or lies beside, if there is just one."""
    try:
        return _own_codebook(_resolved(path))
    except InputError:
        return None


def recognises(path: Path | str) -> bool:
    """Whether this is plainly ours: an experiment's manifest or folder, a `.dax` movie, or images by a codebook."""
    try:
        path = _resolved(path)
        if path.is_dir() and not is_zarr(path):
            return _has_organization(path) or (bool(images_in(path)) and _own_codebook(path) is not None)
        if is_spacetx(path) or is_organization(path) or path.suffix.lower() == ".dax":
            return True
        codebook = _own_codebook(path) if is_image(path) or path.is_dir() else None
        return codebook is not None and bool(open_experiment(path, read_codebook(codebook)))
    except (InputError, OSError, ValueError):
        return False


def _has_organization(folder: Path) -> bool:
    try:
        table = Folder(folder).organization()
    except InputError:
        return bool(images_in(folder))  # it has several
    return table is not None and is_organization(table)


def _resolved(path: Path | str) -> Path:
    """An absolute path that exists, with a SpaceTx folder replaced by its manifest."""
    if is_remote(str(path)) and not str(path).startswith(("\\\\", "//")):
        raise InputError(f"{path} is on the network, and nothing is fetched from there; download it first.")
    with reading(path, "an input"):
        found = Path(path).expanduser().absolute()
        found.stat()
        found = found.resolve() if found.is_dir() else found
    if found.name in ("zarr.json", ".zattrs"):
        return found.parent
    return Folder(found).spacetx() or found if found.is_dir() and not is_zarr(found) else found


def _own_codebook(path: Path) -> Path | None:
    if path.suffix.lower() == ".json" and (named := spacetx_codebook(path)):
        return named
    return Folder(path if path.is_dir() and not is_zarr(path) else path.parent).codebook(besides=path)


def _named(name: str, folder: Folder) -> Path | None:
    """A file that an option names, from the working folder or else from the input's."""
    if not name.strip():
        return None
    path = Path(name.strip()).expanduser()
    return folder.path / path if not path.exists() and (folder.path / path).exists() else path.absolute()


def _stage(settings: InputSettings, folder: Folder, *, search: bool) -> Stage:
    positions = _named(settings.positions, folder) or (folder.positions() if search else None)
    microscope = _named(settings.microscope, folder) or (folder.microscope() if search else None)
    stage = read_stage(positions, microscope, settings.microns_per_pixel)
    dark = _named(settings.dark_image, folder)
    flat = _named(settings.flat_image, folder)
    return replace(stage, corrections=Corrections(dark, flat, stage.orientation, settings.bit_order))
