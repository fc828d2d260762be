"""Experiments without a manifest: one stack, a folder of images, or arrays in memory."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._io.images.axes import field_of, with_axes
from napari_mfish._io.images.formats import files_of, is_image, read_images
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.ome_zarr import zarr_members
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.layouts.assembly import Channels, build_experiment
from napari_mfish._io.layouts.roles import number_in, role_word, without_number
from napari_mfish._io.layouts.stacks import Layout, arrange
from napari_mfish._io.layouts.stage import Stage
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.tables.genes import rows_by


@dataclass(frozen=True)
class _Part:
    """A file, or one of the fields in it."""

    path: Path
    name: str  # with the subfolder, whose name may give the round or the field
    index: int = 0


def images_in(folder: Path, besides: Sequence[Path] = ()) -> list[Path]:
    """The images in a folder or else, where its subfolders are numbered rounds or fields, in those."""
    files, folders = contents(folder, besides)
    stores = [store for store in folders if is_image(store)]
    if images := [*filter(is_image, files), *stores]:
        return images
    numbered = [
        sub for sub in folders if sub.name.isdecimal() or without_number(sub.name, "round", "field") != sub.name
    ]
    return [file for sub in numbered for file in contents(sub, besides)[0] if is_image(file)]


def open_arrays(images: Sequence[Image], layout: Layout, stage: Stage) -> Experiment:
    name = images[0].name if len(images) == 1 else "images"
    fields = [[field] for field in _fields(images, layout)] if len(images) == 1 else [list(images)]
    source = _Arrays(fields, layout)
    return build_experiment(name, source, dict.fromkeys(range(len(fields))), layout.bit_names, stage)


def open_stack(path: Path, layout: Layout, stage: Stage) -> Experiment:
    if path.is_dir() and len(members := zarr_members(path)) > 1:
        return _open_files(path, members, layout, stage)
    fields = _fields(read_images(path), layout)
    name = path.name.partition(".")[0] or path.name
    source = _Files({fov: [_Part(path, path.name, fov)] for fov in range(len(fields))}, layout, path)
    return build_experiment(name, source, {fov: one.origin for fov, one in enumerate(fields)}, layout.bit_names, stage)


def open_folder(folder: Path, layout: Layout, stage: Stage) -> Experiment:
    stage.corrections.check_paths()  # with a mistyped name, the file would be taken for a round
    paths = images_in(folder, stage.corrections.paths)
    if not paths:
        found = [entry.name for entries in contents(folder) for entry in entries]
        raise InputError(
            f"{folder} holds no TIFF, .dax or OME-Zarr images{f', only {listed(found)}' if found else ''}; "
            "give the folder that does."
        )
    with suppress(InputError):  # an OME-TIFF in several files is opened by any of them
        if len(paths) > 1 and set(paths) <= {file for image in read_images(paths[0]) for file in image.files}:
            paths = paths[:1]
    return open_stack(paths[0], layout, stage) if len(paths) == 1 else _open_files(folder, paths, layout, stage)


def _open_files(folder: Path, paths: Sequence[Path], layout: Layout, stage: Stage) -> Experiment:
    parts = [_Part(path, path.relative_to(folder).as_posix()) for path in paths]
    fovs = [number_in(part.name, "field") for part in parts]
    notes = []
    if None not in fovs:
        fields = {fov or 0: [parts[row] for row in rows] for fov, rows in rows_by(fovs).items()}
    elif _are_whole_stacks(parts, layout):
        fields = {fov: [part] for fov, part in enumerate(parts)}
        notes.append(f"Each image was taken as a field, from {parts[0].name} to {parts[-1].name}.")
    else:
        fields = {0: parts}

    origins: dict[int, tuple[float, float] | None] = dict.fromkeys(fields)
    for fov in () if stage.positions else fields:
        with suppress(InputError):  # loading that field will say what is wrong
            origins[fov] = read_images(fields[fov][0].path)[0].origin
            if origins[fov] is None:
                break
    return build_experiment(folder.name, _Files(fields, layout, folder), origins, layout.bit_names, stage, notes)


def _are_whole_stacks(parts: Sequence[_Part], layout: Layout) -> bool:
    """Whether each file holds every bit, and so is a field. As many files as bits are those bits' z stacks."""
    count = len(layout.bit_names)
    if any(role_word(part.name) or number_in(part.name, "round") is not None for part in parts):
        return False
    for part in parts[:3]:
        with suppress(InputError):
            image = read_images(part.path)[0]
            named = with_axes(image, count, layout.settings, is_round=False)[0]
            channels = named.count // dict(zip(named.axes, named.sizes, strict=True)).get("Z", 1)
            labelled = bool(set(named.axes if layout.settings.axes else image.axes) & set("BRC"))
            return channels >= count and (labelled or (channels == count and len(parts) not in (count, count - 1)))
    return False


def _fields(images: Sequence[Image], layout: Layout) -> list[Image]:
    """The fields in one file."""
    if len(images) == 1 and "F" in (layout.settings.axes.upper() or images[0].axes):
        image = with_axes(images[0], len(layout.bit_names), layout.settings, is_round=False)[0]
        return [field_of(image, index) for index in range(image.sizes[image.axes.index("F")])]
    return list(images)


def _without_field_axis(layout: Layout) -> Layout:
    return replace(layout, settings=replace(layout.settings, axes=layout.settings.axes.upper().replace("F", "")))


@dataclass(frozen=True, eq=False)
class _Arrays:
    fields: Sequence[Sequence[Image]]
    layout: Layout

    def files(self, fov: int) -> tuple[Path, ...]:
        return ()

    def channels(self, fov: int) -> Channels:
        images = self.fields[fov]
        return arrange(images, _without_field_axis(self.layout), images[0].name if len(images) == 1 else "the input")


@dataclass(frozen=True, eq=False)
class _Files:
    fields: Mapping[int, Sequence[_Part]]
    layout: Layout
    path: Path

    def files(self, fov: int) -> list[Path]:
        files = [file for part in self.fields[fov] for file in files_of(part.path)]
        if self.fields[fov][0].path == self.path:
            with suppress(InputError):
                files += [file for image in read_images(self.path) for file in image.files]
        return files

    def channels(self, fov: int) -> Channels:
        parts = self.fields[fov]
        if len(parts) == 1:
            images = [_fields(read_images(parts[0].path), self.layout)[parts[0].index]]
        else:
            images = _in_order(_z_joined([replace(read_images(part.path)[0], name=part.name) for part in parts]))
        source = f"field {fov} of {self.path}" if len(self.fields) > 1 else str(self.path)
        return arrange(images, _without_field_axis(self.layout), source)


def _in_order(images: list[Image]) -> list[Image]:
    """Round after round, even where the names give the colour first."""
    rounds = [number_in(image.name, "round") for image in images if not role_word(image.name)]
    if None in rounds:
        return images
    return sorted(images, key=lambda image: number_in(image.name, "round") or 0)


def _z_joined(images: list[Image]) -> list[Image]:
    """Single planes whose names differ only in their z, as one image each."""
    joined = []
    for rows in rows_by(without_number(image.name, "z") for image in images).values():
        planes = sorted((images[row] for row in rows), key=lambda image: number_in(image.name, "z") or 0)
        if 1 < len(planes) < len(images) and all(image.count == 1 for image in planes):
            plane: Callable[[int], Plane] = [image.plane(0) for image in planes].__getitem__
            joined.append(replace(planes[0], axes="Z", sizes=(len(planes),), plane=plane))
        else:
            joined += planes
    return joined
