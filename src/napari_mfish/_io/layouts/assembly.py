"""From the channels of a field, in any format, to the `Field` and `Experiment` that the pipeline takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Experiment, Field, Stain, Stored
from napari_mfish._io.images.volumes import PlaneStack, volumes_of
from napari_mfish._io.layouts.channels import Channel, Channels
from napari_mfish._io.layouts.describing import describe
from napari_mfish._io.layouts.instrument import Instrument, Origins
from napari_mfish._io.layouts.psf_images import read_psf
from napari_mfish._io.layouts.roles import role_word
from napari_mfish._io.messages import listed, sized

_FIELDS_TRIED = 20  # if so many fail in a row, the fault is the experiment's and not a field's
_GRID_PITCH = 1.05  # in fields' sides, for fields without positions: the gap keeps them from counting as overlapping
_MOST_SIZE_DIFFERENCE = 0.1  # of the longer side; more is another binning or experiment, not a crop


class Source(Protocol):
    """A layout's reader, once it knows where each field is. It can be pickled, to travel to a worker."""

    def channels(self, fov: int) -> Channels:
        """Opens a field's files without reading their pixels. An InputError fails only that field."""

    def files(self, fov: int) -> Sequence[Path]:
        """Every file that decides a field's pixels, so that a resumed run notices a change."""


def build_experiment(
    name: str,
    source: Source,
    origins: Origins,
    bit_names: Sequence[str],
    instrument: Instrument,
    notes: Sequence[str] = (),
    field_names: Mapping[int, str] | None = None,
) -> Experiment:
    """An experiment, described by the first of its fields that can be read.

    Args:
        name: What the user will see it called.
        source: Gives each field's channels.
        origins: For every field, its (x, y) in micrometres as the layout's own files give it, or None.
        bit_names: The codebook's.
        instrument: Turns, corrects and places the images.
        notes: What the layout's reader assumed, in sentences.
        field_names: Such as wells, by fov.
    """
    unplaced = dict.fromkeys(origins, (0.0, 0.0))
    loader = _Loader(source, tuple(bit_names), instrument, microns_per_pixel=1.0, origins=unplaced)
    channels, first = _first_readable(loader, sorted(origins))
    notes = [*notes, *channels.notes, *instrument.notes, *_size_notes(first), *instrument.dark_and_flat.notes(first)]
    instrument.dark_and_flat.apply(first)  # a faulty dark or flat image is the experiment's fault, and not a field's

    pixel = instrument.microns_per_pixel or channels.microns_per_pixel
    psf = None
    if instrument.psf:
        psf, assumed = read_psf(instrument.psf, first, pixel)
        notes += assumed
    if not pixel:
        pixel = 1.0
        notes.append("The pixel size is not known, and was taken as 1 µm; the pixel size option sets it.")
    depth, height, width = first.images[0].shape
    placed = place_fields(instrument.origins(origins, field_names), (width * pixel, height * pixel), notes)
    loader = replace(loader, microns_per_pixel=pixel, origins=placed)
    shape = (depth, height, width)
    reading = describe(channels, bit_names, len(placed), instrument.orientation)
    return Experiment(
        name, first.bits, placed, shape, pixel, loader.load, loader.files, tuple(notes), psf,
        field_names=field_names or {}, reading=reading, bit_order=channels.bit_order,
    )  # fmt: skip


def place_fields(origins: Origins, extent: tuple[float, float], notes: list[str]) -> dict[int, tuple[float, float]]:
    """Every field's origin. Those that have none are laid out on a grid, clear of each other and of the rest.

    Args:
        origins: Each field's (x, y) in micrometres, or None.
        extent: A field's width and height in micrometres.
        notes: Receives a sentence if any field had to be laid out.
    """
    placed = {fov: origin for fov, origin in origins.items() if origin is not None}
    if len(placed) > 1 and len(set(placed.values())) == 1:  # a default, and no position of the stage
        placed = {}
    unplaced = sorted(set(origins) - set(placed))
    if unplaced and len(origins) > 1:
        which = f"Fields {listed(unplaced)}" if placed else "The fields"
        notes.append(f"{which} have no positions, and were laid side by side; the positions option names a table.")
    width, height = extent
    top = max((y + _GRID_PITCH * height for _, y in placed.values()), default=0.0)
    across = math.ceil(math.sqrt(len(unplaced)))
    for index, fov in enumerate(unplaced):
        row, column = divmod(index, across)
        placed[fov] = (column * _GRID_PITCH * width, top + row * _GRID_PITCH * height)
    return dict(sorted(placed.items()))


def check_fov(fov: int, origins: Origins) -> None:
    if fov not in origins:
        raise InputError(f"There is no field {fov}; the fields are {listed(sorted(origins))}.")


@dataclass(frozen=True, eq=False)
class _Loader:
    source: Source
    bit_names: tuple[str, ...]
    instrument: Instrument
    microns_per_pixel: float
    origins: Mapping[int, tuple[float, float]]

    def files(self, fov: int) -> tuple[Path, ...]:
        check_fov(fov, self.origins)
        own = self.source.files(fov)
        if not own:  # images in memory are told apart by their pixels, which the shared files must not stand in for
            return ()
        return tuple(dict.fromkeys([*own, *self.instrument.files, *self.instrument.dark_and_flat.files()]))

    def load(self, fov: int) -> Field:
        check_fov(fov, self.origins)
        field = self.assemble(fov, self.source.channels(fov))
        return self.instrument.dark_and_flat.apply(field)

    def assemble(self, fov: int, channels: Channels) -> Field:
        _check_shapes(channels)
        depth = len(channels.bits[0].planes)
        named = zip(self.bit_names, channels.bits, strict=True)
        return Field(
            fov=fov,
            bits=tuple(Bit(name, bit.round, bit.colour, bit.source) for name, bit in named),
            images=tuple(self._volume(bit, depth) for bit in channels.bits),
            beads={round_: self._volume(beads, 1) for round_, beads in channels.beads.items()},
            stains=tuple(self._stain(stain, depth) for stain in channels.stains),
            microns_per_pixel=self.microns_per_pixel,
            origin=self.origins[fov],
            z_microns=channels.z_microns,
            stored=Stored(
                bit_order=channels.bit_order,
                numbers=tuple(bit.number for bit in channels.bits if bit.number is not None),
                channels=tuple(bit.label for bit in channels.bits if bit.label),
            ),
        )

    def _stain(self, channel: Channel, depth: int) -> Stain:
        number = None if role_word(channel.name) else channel.number
        return Stain(channel.name, channel.round, self._volume(channel, depth), number)

    def _volume(self, channel: Channel, depth: int) -> PlaneStack:
        """A stain with another number of planes lends its nearest to each of the bits'."""
        count = len(channel.planes)
        nearest = [int((z + 0.5) * count / depth) for z in range(depth)]
        return PlaneStack([channel.planes[z] for z in nearest], self.instrument.orientation)


def _first_readable(loader: _Loader, fovs: Sequence[int]) -> tuple[Channels, Field]:
    errors = []
    for fov in fovs[:_FIELDS_TRIED]:
        try:
            channels = loader.source.channels(fov)
            return channels, loader.assemble(fov, channels)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _size_notes(first: Field) -> list[str]:
    sizes = dict.fromkeys(sized(volume.shape) for volume in volumes_of(first))
    if len(sizes) == 1:
        return []
    return [f"The images differ in size ({listed(sizes)} pixels); a bit counts as missing where its image ends."]


def _check_shapes(channels: Channels) -> None:
    first = channels.bits[0]
    usual = first.planes[0].shape
    for channel in (*channels.bits, *channels.stains, *channels.beads.values()):
        shape, *others = dict.fromkeys(plane.shape for plane in channel.planes)
        if others:
            raise InputError(
                f"{channel.source} has planes of {sized(shape)} and of {sized(others[0])} pixels; "
                "the planes of a stack must have one size."
            )
        if any(abs(a - b) > _MOST_SIZE_DIFFERENCE * max(a, b) for a, b in zip(shape, usual, strict=True)):
            raise InputError(
                f"{channel.source} is {sized(shape)} pixels, but {first.source} is {sized(usual)}; the images of a "
                f"field may differ by {_MOST_SIZE_DIFFERENCE:.0%} of a side. Check that both belong to this "
                "experiment and have the same binning."
            )
    for bit in channels.bits:
        if len(bit.planes) != len(first.planes):
            raise InputError(
                f"{bit.source} has {len(bit.planes)} z planes, but {first.source} has {len(first.planes)}; "
                "every bit needs the same planes."
            )
