"""Experiments without a manifest: one stack, a folder of images, or arrays in memory."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.reading import Reading, UnclearLayout
from napari_mfish._io.images.axes import name_axes
from napari_mfish._io.images.formats import FORMAT_NAMES, read_images
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.readers.ome_zarr import zarr_members
from napari_mfish._io.layouts.assembly import build_experiment
from napari_mfish._io.layouts.instrument import Instrument, Origins
from napari_mfish._io.layouts.loose.folder import Fields, find_fields
from napari_mfish._io.layouts.loose.grid import Stack
from napari_mfish._io.layouts.loose.listing import Entry, entries_of, images_in, nearest_images, titles_of
from napari_mfish._io.layouts.loose.settling import settled
from napari_mfish._io.layouts.loose.source import InFiles, InMemory, LooseSource, fields_along_axis
from napari_mfish._io.layouts.psf_images import check_psf_path
from napari_mfish._io.layouts.roles import number_in, role_word
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.forms import FileForm
from napari_mfish._io.layouts.stacks.oddities import Looks
from napari_mfish._io.layouts.stacks.splitting import Place
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.wording import as_flags

_FILES_TRIED = 3  # to tell what the files of a folder hold, in case the first is damaged
_WITHOUT_PATHS = Reading("", takes_options=True)


def open_arrays(images: Sequence[Image], scheme: Scheme, instrument: Instrument) -> Experiment:
    """One stack, which may hold several fields, or the images of one field."""
    name = images[0].name if len(images) == 1 else "images"
    along_axis = fields_along_axis(images[0], scheme) if len(images) == 1 else []
    fields = dict(enumerate([InMemory([field]) for field in along_axis] or [InMemory(list(images))]))
    source = LooseSource(fields, scheme, images[0].name if len(images) == 1 else "the input")
    return _build(name, source, dict.fromkeys(fields), instrument, Looks(), _WITHOUT_PATHS)


def open_stack(path: Path, scheme: Scheme, instrument: Instrument) -> Experiment:
    """One file or OME-Zarr store that holds every bit, of one field or of several."""
    name = path.name.partition(".")[0] or path.name
    if path.is_dir() and len(members := zarr_members(path)) > 1:
        return _open_entries(path.name, path, entries_of(path, members), scheme, instrument)
    images = read_images(path)
    whole = Entry(path, path.name, of=len(images), with_siblings=True, spans_files=True)
    if len(images) > 1 and not _holds_every_bit(images[0], scheme, others=len(images) - 1):
        entries = [replace(whole, name=title, index=index) for index, title in enumerate(titles_of(images))]
        return _open_entries(name, path, entries, scheme, instrument)

    form = FileForm.of(images[0], scheme, is_whole=True)
    along_axis = fields_along_axis(images[0], scheme) if len(images) == 1 else []
    if along_axis:
        own = {fov: _alone(whole, form)._replace(along_field_axis=fov) for fov in range(len(along_axis))}
    else:
        own = {fov: _alone(replace(whole, index=fov), form) for fov in range(len(images))}
    names = _field_names([image.title for image in images])
    return _open_fields(name, path, Fields(own, names, _WITHOUT_PATHS, form.notes(), []), scheme, instrument, Looks())


def open_folder(folder: Path, scheme: Scheme, instrument: Instrument) -> Experiment:
    """A folder with a file for each bit, round, plane or field: in itself or in its subfolders."""
    instrument.dark_and_flat.check_paths()  # with a mistyped name, the file would be taken for a round
    if instrument.psf:
        check_psf_path(instrument.psf)
    everywhere = images_in(folder, instrument.images)
    if not everywhere:
        files, folders = contents(folder)
        only = f", only {listed(path.name for path in files + folders)}" if files or folders else ""
        raise InputError(f"{folder} holds no {FORMAT_NAMES} images{only}; give the folder that does.")
    nearest = everywhere if scheme.settings.pattern.strip() else nearest_images(folder, everywhere)
    if 0 < len(nearest) < len(everywhere):
        try:
            experiment = _open_paths(folder, nearest, scheme, instrument)
        except InputError:
            pass  # and with all the images, the cause is found again if it remains
        else:
            others = dict.fromkeys(path.parent.relative_to(folder) for path in sorted(set(everywhere) - set(nearest)))
            note = f"Every bit was found without the images in {listed(others)}, so they were left out."
            return replace(experiment, notes=(*experiment.notes, note))
    return _open_paths(folder, everywhere, scheme, instrument)


def _open_paths(folder: Path, paths: Sequence[Path], scheme: Scheme, instrument: Instrument) -> Experiment:
    if len(paths) == 1 or _are_one_image(paths):
        return open_stack(paths[0], scheme, instrument)
    return _open_entries(folder.name, folder, entries_of(folder, paths), scheme, instrument)


def _are_one_image(paths: Sequence[Path]) -> bool:
    """An OME-TIFF in several files is opened by any of them."""
    try:
        images = read_images(paths[0]) if paths[0].parent == paths[-1].parent else []
    except InputError:
        return False
    return set(paths) <= {file for image in images for file in image.files}


def _open_entries(
    name: str, path: Path, entries: Sequence[Entry], scheme: Scheme, instrument: Instrument
) -> Experiment:
    looks = Looks()
    if not scheme.settings.pattern.strip() and (form := _form_of_whole_stacks(entries, scheme)):
        own = {fov: _alone(entry, form) for fov, entry in enumerate(entries)}
        names = _field_names([_title(entry) for entry in entries])
        note = f"Each image was taken as a field, from {entries[0].name} to {entries[-1].name}."
        fields = Fields(own, names, _WITHOUT_PATHS, [note, *form.notes()], [])
    else:
        fields = find_fields(entries, scheme, str(path), looks)
    return _open_fields(name, path, fields, scheme, instrument, looks)


def _open_fields(
    name: str, path: Path, fields: Fields, scheme: Scheme, instrument: Instrument, looks: Looks
) -> Experiment:
    origins: Origins = dict.fromkeys(fields.images) if instrument.positions else _own_origins(fields.images)
    source = LooseSource(fields.images, scheme, str(path))
    return _build(name, source, origins, instrument, looks, fields.reading, fields.notes, fields.gaps, fields.names)


def _build(
    name: str,
    source: LooseSource,
    origins: Origins,
    instrument: Instrument,
    looks: Looks,
    of_paths: Reading,
    notes: Sequence[str] = (),
    gaps: Sequence[str] = (),
    field_names: Mapping[int, str] | None = None,
) -> Experiment:
    def completed(of_images: Reading | None) -> Reading:
        own = of_images or Reading("The images could not be read.")
        return replace(of_paths, sentence=own.sentence, images=own.images, colours=source.scheme.colours)

    try:
        source, assumed = settled(source, gaps, looks)
        notes = [*notes, *assumed]
        experiment = build_experiment(name, source, origins, source.scheme.bit_names, instrument, notes, field_names)
    except UnclearLayout as error:
        cause, newline, offers = str(error).partition("\n")
        if source.scheme.settings.pattern.strip():
            cause += " The pattern may give a part of the paths the wrong role."
        elif of_paths.parts:
            cause += f" The paths were read as {as_flags({'pattern': of_paths.pattern})} would."
        raise UnclearLayout(cause + newline + offers, completed(error.reading), error.alternatives) from error
    whole = completed(experiment.reading)
    return replace(experiment, reading=whole, notes=(whole.sentence, *experiment.notes))


def _alone(entry: Entry, form: FileForm) -> InFiles:
    return InFiles([Stack((entry,), Place())], (), form)


def _title(entry: Entry) -> str:
    """A file's name without its suffix; of an image in a plate or a file, the path that leads to it."""
    return entry.name.removesuffix(entry.path.suffix).removesuffix(".ome").replace("/", " ")


def _field_names(titles: Sequence[str]) -> dict[int, str]:
    """Empty where they only count the fields from 0, as `Image0` and `Pos1` do."""
    are_counts = all(re.fullmatch(rf"\D*0*{fov}", title) for fov, title in enumerate(titles))
    return {} if are_counts or len(set(titles) - {""}) < max(len(titles), 2) else dict(enumerate(titles))


def _own_origins(fields: Mapping[int, InFiles]) -> Origins:
    """From the files' metadata. Once a file has none, the others are not opened for it."""
    origins: dict[int, tuple[float, float] | None] = dict.fromkeys(fields)
    for fov, own in fields.items():
        with suppress(InputError):  # loading that field will say what is wrong
            origins[fov] = own.stacks[0].entries[0].read().origin if own.along_field_axis is None else None
            if origins[fov] is None:
                break
    return origins


def _form_of_whole_stacks(entries: Sequence[Entry], scheme: Scheme) -> FileForm | None:
    """None unless each file holds every bit, and so is a field, whatever its name."""
    if all(number_in(entry.name, "field") is not None for entry in entries):
        return None
    for entry in entries:
        if role_word(entry.name) or any(number_in(entry.name, what) is not None for what in ("round", "z")):
            return None
    for entry in entries[:_FILES_TRIED]:
        with suppress(InputError):
            image = entry.read()
            if not _holds_every_bit(image, scheme, others=len(entries) - 1):
                return None
            form = FileForm.of(image, scheme, is_whole=False)
            is_a_round = 0 < form.channels < scheme.bits <= form.channels * len(entries)
            return None if is_a_round else FileForm.of(image, scheme, is_whole=True)
    return None


def _holds_every_bit(stored: Image, scheme: Scheme, *, others: int) -> bool:
    """`others` is the number of images beside it."""
    named = name_axes(stored, scheme.bits, scheme.settings, is_round=False).image
    channels = named.count // named.size_along("Z")
    stated_axes = named.axes if scheme.settings.axes else stored.axes
    if any(letter in stated_axes for letter in "BRC"):
        # A round's planes can pass for rounds, if they are as many.
        has_lost_z = "Z" in stated_axes and "Z" not in named.axes
        return channels >= scheme.bits and not (has_lost_z and stored.size_along("C") * (others + 1) >= scheme.bits)
    # As many files as bits, or one short, are those bits' z stacks.
    return channels == scheme.bits and others + 1 not in (scheme.bits, scheme.bits - 1)
