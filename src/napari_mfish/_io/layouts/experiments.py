"""Opens whatever a user brings as an `Experiment`, by handing it to the first of the `LAYOUTS` that matches.

To add a layout of files and folders, write a module like `spacetx.py`: a `Source` that gives the channels of each
field, and a function that passes it to `build_experiment`. Then add a line to `LAYOUTS`.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.formats import FORMAT_NAMES, is_image, read_images
from napari_mfish._io.images.image import array_image
from napari_mfish._io.layouts.dark_and_flat import DarkAndFlat
from napari_mfish._io.layouts.discovery import Folder, find_organization, is_organization, is_plain_folder, is_spacetx
from napari_mfish._io.layouts.instrument import Instrument, MicroscopeFile, read_microscope
from napari_mfish._io.layouts.intensities import open_intensities
from napari_mfish._io.layouts.loose.listing import images_in
from napari_mfish._io.layouts.loose.opening import open_arrays, open_folder, open_stack
from napari_mfish._io.layouts.merlin import open_merlin
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.spacetx import open_spacetx, spacetx_codebook
from napari_mfish._io.messages import reading
from napari_mfish._io.paths import is_remote
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.positions import read_positions
from napari_mfish._io.tables.table import TABLE_SUFFIXES


class Layout(NamedTuple):
    """One way in which an experiment's files are arranged. Both functions take the input's absolute path."""

    matches: Callable[[Path, InputSettings], bool]
    open: Callable[[Path, Scheme, Instrument], Experiment]


def _is_merlin(path: Path, settings: InputSettings) -> bool:
    return find_organization(path, settings) is not None


def _is_folder_of_images(path: Path, settings: InputSettings) -> bool:
    return is_plain_folder(path)


def _is_manifest(path: Path, settings: InputSettings) -> bool:
    return path.suffix.lower() == ".json"


def _is_table(path: Path, settings: InputSettings) -> bool:
    suffix = path.suffix.lower()
    return suffix in TABLE_SUFFIXES or (suffix == ".npy" and not read_images(path)[0].sizes)


def _is_stack(path: Path, settings: InputSettings) -> bool:
    return path.is_dir() or is_image(path)


# The more particular go first: a MERlin folder is a folder of images too, and its data organization is a table.
LAYOUTS = (
    Layout(_is_merlin, open_merlin),
    Layout(_is_folder_of_images, open_folder),
    Layout(_is_manifest, open_spacetx),
    Layout(_is_table, open_intensities),
    Layout(_is_stack, open_stack),
)


def open_experiment(
    path: Path | str, codebook: Codebook | None = None, settings: InputSettings | None = None
) -> tuple[Experiment, Codebook]:
    """Open an experiment, whose images are read only when a field is loaded, and give it with its codebook.

    Args:
        path: A stack, a folder, a manifest or a table of intensities.
        codebook: Without one, the codebook that the input names or lies beside is read.
        settings: What the files do not say, such as the order of the bits or the pixel size.
    """
    settings = settings or InputSettings()
    path = _resolved(path)
    if codebook is None:
        if (own := _own_codebook(path)) is None:
            raise InputError(
                f"No codebook was given, and none was found with {path}; give the codebook (--codebook FILE)."
            )
        codebook = read_codebook(own)
    # The files beside a single stack or table may belong to another experiment.
    search = is_plain_folder(path) or is_organization(path)
    instrument = _read_instrument(settings, Folder.of(path), search=search)
    for layout in LAYOUTS:
        if layout.matches(path, settings):
            experiment = layout.open(path, Scheme.of(codebook, settings), instrument)
            _refuse_idle_options(experiment, settings, path)
            return experiment, codebook
    raise InputError(
        f"{path} is of a kind that cannot be read; give {FORMAT_NAMES} images, a folder of them, "
        "a SpaceTx experiment.json or a table of intensities."
    )


def experiment_from_arrays(
    images: Sequence[Any], codebook: Codebook, settings: InputSettings | None = None, *, names: Sequence[str] = ()
) -> Experiment:
    """An experiment from arrays in memory. Lazy arrays stay lazy.

    Args:
        images: One array for each bit or round, or a single stack. Their last axes are y and x.
        codebook: Says how many bits there are, and so what the other axes mean.
        settings: What the arrays do not say, such as their axes or the pixel size.
        names: One for each array. A bit's name, or a word such as DAPI or beads, says what the array holds.
    """
    if not len(images):
        raise InputError("No images were given; choose one for each bit, or one stack that holds them all.")
    if len(names) not in (0, len(images)):
        raise InputError(f"There are {len(names)} names for {len(images)} images; give one for each.")
    settings = settings or InputSettings()
    names = names or [f"image {index}" for index in range(len(images))]
    named = [array_image(array, name) for array, name in zip(images, names, strict=True)]
    instrument = _read_instrument(settings, Folder(Path.cwd()), search=False)
    return open_arrays(named, Scheme.of(codebook, settings), instrument)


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
        if is_plain_folder(path):
            return _has_organization(path) or (_own_codebook(path) is not None and bool(images_in(path)))
        if is_spacetx(path) or is_organization(path) or path.suffix.lower() == ".dax":
            return True
        codebook = _own_codebook(path) if is_image(path) or path.is_dir() else None
        if codebook is None:
            return False
        open_experiment(path, read_codebook(codebook))  # which raises unless the two fit
    except (InputError, OSError, ValueError):
        return False
    return True


def _refuse_idle_options(experiment: Experiment, settings: InputSettings, path: Path) -> None:
    given = [name for name in ("pattern", "rounds", "channels") if getattr(settings, name).strip()]
    if given and not (experiment.reading and experiment.reading.takes_options):
        raise InputError(
            f"{path} says itself which image is which bit, so the {given[0]} option cannot apply; clear it, and use "
            "the bit order option for another order."
        )


def _has_organization(folder: Path) -> bool:
    try:
        table = Folder(folder).organization()
    except InputError:
        return bool(images_in(folder))  # it has several
    return table is not None and is_organization(table)


def _resolved(path: Path | str) -> Path:
    """An absolute path that exists, with a SpaceTx folder replaced by its manifest."""
    is_share = str(path).startswith(("\\\\", "//"))  # the user's own, which the system reads as a disk
    if is_remote(str(path)) and not is_share:
        raise InputError(f"{path} is on the network, and nothing is fetched from there; download it first.")
    with reading(path, "an input"):
        found = Path(path).expanduser().absolute()
        found.stat()
        found = found.resolve() if found.is_dir() else found
    if found.name in ("zarr.json", ".zattrs"):
        return found.parent
    if is_plain_folder(found):
        return Folder(found).spacetx() or found
    return found


def _own_codebook(path: Path) -> Path | None:
    if path.suffix.lower() == ".json" and (named := spacetx_codebook(path)):
        return named
    return Folder.of(path).codebook(besides=path)


def _read_instrument(settings: InputSettings, folder: Folder, *, search: bool) -> Instrument:
    """From the files that the options name and, with `search`, from those that are found in the folder."""
    positions_file = folder.named(settings.positions)
    microscope_file = folder.named(settings.microscope)
    if search:
        positions_file = positions_file or folder.positions()
        microscope_file = microscope_file or folder.microscope()
    microscope = read_microscope(microscope_file) if microscope_file else MicroscopeFile()
    dark = folder.named(settings.dark_image)
    flat = folder.named(settings.flat_image)
    return Instrument(
        orientation=microscope.orientation,
        microns_per_pixel=settings.microns_per_pixel or microscope.microns_per_pixel,
        positions=read_positions(positions_file) if positions_file else {},
        positions_file=positions_file,
        dark_and_flat=DarkAndFlat(dark, flat, microscope.orientation),
        psf=folder.named(settings.psf),
        files=tuple(file for file in (positions_file, microscope_file) if file),
        notes=microscope.notes,
    )
