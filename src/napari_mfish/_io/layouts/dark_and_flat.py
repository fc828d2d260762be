"""The user's dark and flat images: reading them, and which of their planes corrects which image of a field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Volume
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Field
from napari_mfish._io.images.flat_field import Dark, Flat, corrected, mean_light, split_dark, split_flat
from napari_mfish._io.images.formats import FORMAT_NAMES, files_of, is_image, read_images
from napari_mfish._io.images.volumes import UPRIGHT, Orientation, PlaneStack, volumes_of
from napari_mfish._io.messages import listed, sized

_MOST_NORMALISED = 2.0  # the mean of a flat that was scaled to about 1; one in counts is far brighter


class _Planes(NamedTuple):
    """The planes of the two files that correct one image; None where none applies."""

    dark: int | None
    flat: int | None


class _Maps(NamedTuple):
    """What those planes say about the camera."""

    dark: Dark | None
    flat: Flat | None


@dataclass(frozen=True)
class DarkAndFlat:
    """Paths and no pixels, so that an experiment stays small."""

    dark: Path | None = None
    flat: Path | None = None
    orientation: Orientation = UPRIGHT

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(path for path in (self.dark, self.flat) if path)

    def files(self) -> list[Path]:
        return [file for path in self.paths for file in files_of(path)]

    def check_paths(self) -> None:
        """Refuse a name that leads to no image."""
        for kind, path in (("dark", self.dark), ("flat", self.flat)):
            if path:
                _open(path, kind, self.orientation)

    def apply(self, field: Field) -> Field:
        """The field with its images corrected as they are read, and with the flat's illumination."""
        if not self.paths:
            return field
        dark, flat = self._matched(field)
        for_bits = [_Planes(_plane_of_bit(dark, bit), _plane_of_bit(flat, bit)) for bit in range(len(field.bits))]
        for_others = _Planes(_only_plane(dark), _only_plane(flat))
        needed = [*for_bits, for_others] if field.stains or field.beads else for_bits
        maps = _read_maps(dark, flat, frozenset(needed))

        def wrapped(volume: Volume, planes: _Planes) -> Volume:
            # Nothing tells which of the camera's pixels a cropped image holds.
            fits = volume.shape[1:] == field.images[0].shape[1:]
            return corrected(volume, *maps[planes]) if fits and any(maps[planes]) else volume

        flats = [maps[planes].flat for planes in for_bits]
        illuminations = [each.illumination for each in flats if each]
        return replace(
            field,
            images=tuple(map(wrapped, field.images, for_bits)),
            beads={round_: wrapped(volume, for_others) for round_, volume in field.beads.items()},
            stains=tuple(replace(stain, volume=wrapped(stain.volume, for_others)) for stain in field.stains),
            illumination=np.stack(illuminations, axis=-1) if illuminations else None,
        )

    def notes(self, field: Field) -> list[str]:
        files = [file for file in self._matched(field) if file]
        if not files:
            return []
        applied = listed(f"the {file.kind} image {file.path.name} ({file.planes_in_words})" for file in files)
        note = f"The images were corrected with {applied}."
        if not self.dark:
            note += " Without a dark image, each image's darkest background was taken as the camera's offset."
        if len({volume.shape[1:] for volume in volumes_of(field)}) > 1:
            note += " Images of another size than the first bit's keep their pixels as they are."
        return [note]

    def _matched(self, field: Field) -> tuple["_File | None", "_File | None"]:
        return (
            self._match(self.dark, "dark", field) if self.dark else None,
            self._match(self.flat, "flat", field) if self.flat else None,
        )

    def _match(self, path: Path, kind: str, field: Field) -> "_File":
        stack = _open(path, kind, self.orientation)
        # Sizes as the files have them.
        shape = self.orientation.turned(stack.shape[1:])
        wanted = self.orientation.turned(field.images[0].shape[1:])
        if shape != wanted:
            raise InputError(
                f"The {kind} image {path} is {sized(shape)} pixels, but {field.bits[0].source} is "
                f"{sized(wanted)}; give one taken with the same binning and camera region."
            )
        planes, in_words = _planes_of_bits(f"The {kind} image {path}", len(stack), field.bits, field.bit_order)
        stamp = tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, files_of(path)))
        return _File(path, kind, self.orientation, len(stack), planes, in_words, stamp)


@dataclass(frozen=True)
class _File:
    """A dark or flat image that fits a field."""

    path: Path
    kind: str
    orientation: Orientation
    count: int
    planes: tuple[int, ...]  # for each bit
    planes_in_words: str
    stamp: tuple[tuple[int, int], ...]  # so that a rewritten file is not taken from the cache

    def read(self, plane: int) -> Floats:
        pixels: Floats = _open(self.path, self.kind, self.orientation)[plane].astype(np.float32)
        if not np.isfinite(pixels).any():
            raise InputError(f"{self.described(plane)} holds no numbers; save it again, or clear the option.")
        return pixels

    def described(self, plane: int) -> str:
        return f"The {self.kind} image {self.path}" + (f", plane {plane}," if self.count > 1 else "")


def _plane_of_bit(file: _File | None, bit: int) -> int | None:
    return file.planes[bit] if file else None


def _only_plane(file: _File | None) -> int | None:
    """Stains and beads have colours of their own, so only a plane for all suits them."""
    return 0 if file and file.count == 1 else None


def _open(path: Path, kind: str, orientation: Orientation) -> PlaneStack:
    if not path.exists():
        raise InputError(f"The {kind} image {path} does not exist; check the path, or clear the {kind} image option.")
    if not (is_image(path) or path.is_dir()):
        raise InputError(f"The {kind} image {path} cannot be read; give a {FORMAT_NAMES} image.")
    planes = [plane for image in read_images(path) for plane in image.planes()]
    if len({plane.shape for plane in planes}) > 1:
        raise InputError(f"The {kind} image {path} has planes of several sizes; save them all at the images' size.")
    return PlaneStack(planes, orientation)


def _planes_of_bits(name: str, count: int, bits: Sequence[Bit], order: Sequence[int]) -> tuple[tuple[int, ...], str]:
    """Each bit's plane among `count`, and that in words. A plane stays with its image, wherever `order` puts that."""
    as_read = sorted(range(len(bits)), key=lambda bit: order[bit] if order else bit)
    colours = list(dict.fromkeys(bits[bit].colour for bit in as_read))
    if count == 1:
        return (0,) * len(bits), "one plane for all"
    if count == len(bits):
        return tuple(map(as_read.index, range(count))), "a plane for each bit"
    if count == len(colours):
        return tuple(colours.index(bit.colour) for bit in bits), f"a plane for each of the colours {listed(colours)}"
    choices = "1 (for all)"
    if len(colours) > 1:
        choices += f", {len(colours)} (one for each colour)"
    hint = "" if any(colours) else " For one plane for each colour, set the colours per round."
    raise InputError(
        f"{name} has {count} planes; give {choices} or {len(bits)} (one for each bit), "
        f"and average repeated exposures first.{hint}"
    )


@lru_cache(maxsize=1)  # every field of an experiment needs the same, and they are as large as its planes
def _read_maps(dark_file: _File | None, flat_file: _File | None, needed: frozenset[_Planes]) -> Mapping[_Planes, _Maps]:
    darks: dict[int | None, Dark] = {}
    for plane in {planes.dark for planes in needed}:
        if dark_file and plane is not None:
            darks[plane] = split_dark(dark_file.read(plane))
    maps = {}
    for planes in needed:
        dark = darks.get(planes.dark)
        flat = _read_flat(flat_file, planes.flat, dark) if flat_file and planes.flat is not None else None
        maps[planes] = _Maps(dark, flat)
    return maps


def _read_flat(file: _File, plane: int, dark: Dark | None) -> Flat:
    light = file.read(plane)
    mean = mean_light(light)
    if mean <= 0:
        raise InputError(f"{file.described(plane)} holds no light; give an image of an evenly fluorescent slide.")
    if dark and mean > _MOST_NORMALISED:
        light = light - dark.level - dark.pattern
        if mean_light(light) <= 0:
            raise InputError(
                f"{file.described(plane)} is no brighter than the dark image; check that the two are not swapped."
            )
    return split_flat(light)
