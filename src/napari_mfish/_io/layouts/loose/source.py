"""Reads the fields of an experiment without a manifest, once it is settled which files and images are which."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._io.images.axes import field_of, name_axes
from napari_mfish._io.images.formats import files_of
from napari_mfish._io.images.image import UNKNOWN, Image
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.layouts.channels import Channels
from napari_mfish._io.layouts.loose.grid import Stack
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.bits import Key, arrange
from napari_mfish._io.layouts.stacks.forms import FileForm
from napari_mfish._io.layouts.stacks.splitting import Found, places_by_name, split_images
from napari_mfish._io.messages import listed


class FieldImages(Protocol):
    """The images of one field, before it is known which hold the bits."""

    @property
    def missing(self) -> Sequence[str]:
        """The names of the files that it lacks."""

    def found(self, scheme: Scheme) -> Found: ...

    def files(self) -> Sequence[Path]: ...


class InMemory(NamedTuple):
    images: Sequence[Image]
    missing: Sequence[str] = ()

    def found(self, scheme: Scheme) -> Found:
        return split_images(self.images, places_by_name(self.images), _without_field_axis(scheme))

    def files(self) -> Sequence[Path]:
        return ()


class InFiles(NamedTuple):
    stacks: Sequence[Stack]  # that have files
    stored: Sequence[int]  # see `split_images`
    form: FileForm
    missing: Sequence[str] = ()
    along_field_axis: int | None = None  # where a file holds its fields along an axis

    def found(self, scheme: Scheme) -> Found:
        images = [self._image(stack, scheme) for stack in self.stacks]
        places = [replace(stack.place, has_z=len(stack.entries) > 1) for stack in self.stacks]
        return split_images(images, places, _without_field_axis(scheme), self.stored)

    def files(self) -> Sequence[Path]:
        entries = [entry for stack in self.stacks for entry in stack.entries]
        files = [file for entry in entries for file in files_of(entry.path)]
        for entry in entries:
            if entry.spans_files:
                with suppress(InputError):
                    files += entry.read().files
        return files

    def _image(self, stack: Stack, scheme: Scheme) -> Image:
        planes = [self.form.applied(entry.read()) for entry in stack.entries]
        image = replace(_z_joined(planes, stack), name=stack.entries[0].name)
        if self.along_field_axis is None:
            return image
        fields = fields_along_axis(image, scheme)
        if self.along_field_axis >= len(fields):
            raise InputError(f"{image.name} holds fewer fields than the other files; check that it is whole.")
        return fields[self.along_field_axis]


@dataclass(frozen=True, eq=False)
class LooseSource:
    fields: Mapping[int, FieldImages]
    scheme: Scheme
    name: str  # of the whole input, for messages
    extras: frozenset[Key] = frozenset()  # the channels that were seen to hold no bit
    bits: frozenset[Key] = frozenset()  # those that hold bits in a field that lacks no file

    def files(self, fov: int) -> Sequence[Path]:
        return self.fields[fov].files()

    def channels(self, fov: int) -> Channels:
        own = self.fields[fov]
        try:
            channels = arrange(own.found(self.scheme), self.scheme, self.name_of(fov), self.extras)
        except UnclearLayout as error:
            if not own.missing:
                raise
            raise lacks(self.name_of(fov), own.missing, error) from error
        are_the_usual = {(bit.round_label, bit.label) for bit in channels.bits} == self.bits
        if own.missing and not (are_the_usual and len({len(bit.planes) for bit in channels.bits}) == 1):
            raise lacks(self.name_of(fov), own.missing)
        return channels

    def name_of(self, fov: int) -> str:
        return f"field {fov} of {self.name}" if len(self.fields) > 1 else self.name


def lacks(source: str, names: Sequence[str], cause: UnclearLayout | None = None) -> UnclearLayout:
    message = f"{listed(names)} {'are' if names[1:] else 'is'} missing from {source}; restore what is missing."
    return UnclearLayout(message, cause.reading if cause else None)


def fields_along_axis(image: Image, scheme: Scheme) -> list[Image]:
    """The fields along an image's F axis; empty if it has none."""
    if "F" not in (scheme.settings.axis_letters or image.axes):
        return []
    if scheme.settings.axis_letters:
        image = name_axes(image, scheme.bits, scheme.settings, is_round=False).image
    return [field_of(image, index) for index in range(image.size_along("F"))] if "F" in image.axes else []


def _without_field_axis(scheme: Scheme) -> Scheme:
    axes = scheme.settings.axes.upper().replace("F", "")
    return replace(scheme, settings=replace(scheme.settings, axes=axes))


def _z_joined(planes: Sequence[Image], stack: Stack) -> Image:
    first = planes[0]
    if len(planes) == 1:
        return first
    for entry, plane in zip(stack.entries, planes, strict=True):
        if plane.sizes != first.sizes:
            raise InputError(
                f"{entry.name} has {plane.count} planes, but {stack.entries[0].name} has {first.count}; the files of "
                "one z stack must be alike."
            )
    # Within a file that is one z plane, pages that ImageJ calls slices are something else.
    axes = "Z" + first.axes.replace("Z", UNKNOWN)
    return replace(first, axes=axes, sizes=(len(planes), *first.sizes), plane=partial(_plane_of, planes))


def _plane_of(images: Sequence[Image], number: int) -> Plane:
    z, within = divmod(number, images[0].count)
    return images[z].plane(within)
