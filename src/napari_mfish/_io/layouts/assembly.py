"""From the channels of a field, in any format, to the `Field` and `Experiment` that the pipeline takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Protocol

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Experiment, Field, Stain
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.images.volumes import Orientation, PlaneStack, volumes_of
from napari_mfish._io.layouts.dark_and_flat import Corrections
from napari_mfish._io.layouts.stage import Stage
from napari_mfish._io.messages import listed, sized

_FIELDS_TRIED = 20  # if so many fail in a row, the fault is the experiment's and not a field's
_GAP = 1.05
_MOST_SIZE_DIFFERENCE = 0.1  # of the longer side; more is another binning or experiment, not a crop

Origins = Mapping[int, tuple[float, float] | None]


@dataclass(frozen=True, eq=False)
class Channel:
    """One colour of one round, in every z plane."""

    planes: Sequence[Plane]
    round: int
    colour: str
    source: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Channels:
    """What a reader found for one field."""

    bits: Sequence[Channel]
    stains: Sequence[Channel] = ()
    beads: Mapping[int, Channel] = field(default_factory=dict)
    microns_per_pixel: float = 0.0
    z_microns: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()


class Source(Protocol):
    """A format's reader, once it knows where each field is. It can be pickled."""

    def channels(self, fov: int) -> Channels: ...

    def files(self, fov: int) -> Sequence[Path]: ...


def reordered(channels: Channels, settings: InputSettings) -> Channels:
    """The bits in the order that the user gave."""
    order, count = settings.bit_order, len(channels.bits)
    if not order:
        return channels
    if sorted(order) != list(range(count)):
        raise InputError(f"The bit order is {list(order)}; give each number from 0 to {count - 1} once.")
    return replace(channels, bits=[channels.bits[index] for index in order])


def build_experiment(
    name: str, source: Source, origins: Origins, bit_names: Sequence[str], stage: Stage, notes: Sequence[str] = ()
) -> Experiment:
    """The experiment whose fields are the keys of `origins`, described by the first that can be read."""
    unplaced = dict.fromkeys(origins, (0.0, 0.0))
    loader = _Loader(source, tuple(bit_names), stage.orientation, stage.files, stage.corrections, 1.0, unplaced)
    channels, first = _first_readable(loader, sorted(origins))
    notes = [*notes, *channels.notes, *stage.notes, *_size_notes(first), *stage.corrections.notes(first)]
    stage.corrections.apply(first)  # a faulty dark or flat image is the experiment's fault, and not a field's
    pixel = stage.microns_per_pixel or channels.microns_per_pixel
    if not pixel:
        notes.append("The pixel size is not known, and was taken as 1 µm; the pixel size option sets it.")
    depth, height, width = first.images[0].shape
    pixel = pixel or 1.0
    placed = place_fields(stage.origins(origins), (width * pixel, height * pixel), notes)
    loader = replace(loader, microns_per_pixel=pixel, origins=placed)
    return Experiment(name, first.bits, placed, (depth, height, width), pixel, loader.load, loader.files, tuple(notes))


def place_fields(origins: Origins, extent: tuple[float, float], notes: list[str]) -> dict[int, tuple[float, float]]:
    """Every field's origin. Those that have none are laid out on a grid, clear of each other and of the rest."""
    placed = {fov: origin for fov, origin in origins.items() if origin is not None}
    if len(placed) > 1 and len(set(placed.values())) == 1:
        placed = {}
    unplaced = sorted(set(origins) - set(placed))
    if unplaced and len(origins) > 1:
        which = f"Fields {listed(unplaced)}" if placed else "The fields"
        notes.append(f"{which} have no positions, and were laid side by side; the positions option names a table.")
    top = max((y + _GAP * extent[1] for _, y in placed.values()), default=0.0)
    across = math.ceil(math.sqrt(len(unplaced)))
    for index, fov in enumerate(unplaced):
        placed[fov] = (index % across * _GAP * extent[0], top + index // across * _GAP * extent[1])
    return dict(sorted(placed.items()))


def check_fov(fov: int, origins: Origins) -> None:
    if fov not in origins:
        raise InputError(f"There is no field {fov}; the fields are {listed(sorted(origins))}.")


@dataclass(frozen=True, eq=False)
class _Loader:
    source: Source
    bit_names: tuple[str, ...]
    orientation: Orientation
    shared_files: tuple[Path, ...]
    corrections: Corrections
    microns_per_pixel: float
    origins: Mapping[int, tuple[float, float]]

    def files(self, fov: int) -> tuple[Path, ...]:
        check_fov(fov, self.origins)
        own = self.source.files(fov)
        # Images in memory are told apart by their pixels, which the shared files must not stand in for.
        return tuple(dict.fromkeys([*own, *self.shared_files, *self.corrections.files()])) if own else ()

    def load(self, fov: int) -> Field:
        check_fov(fov, self.origins)
        return self.corrections.apply(self.assemble(fov, self.source.channels(fov)))

    def assemble(self, fov: int, channels: Channels) -> Field:
        _check_shapes(channels)
        depth = len(channels.bits[0].planes)
        named = zip(self.bit_names, channels.bits, strict=True)
        return Field(
            fov,
            tuple(Bit(name, bit.round, bit.colour, bit.source) for name, bit in named),
            tuple(self._volume(bit, depth) for bit in channels.bits),
            {round_: self._volume(beads, 1) for round_, beads in channels.beads.items()},
            tuple(Stain(stain.name, stain.round, self._volume(stain, depth)) for stain in channels.stains),
            self.microns_per_pixel,
            self.origins[fov],
            channels.z_microns,
        )

    def _volume(self, channel: Channel, depth: int) -> PlaneStack:
        """A stain with another number of planes lends its nearest to each of the bits'."""
        count = len(channel.planes)
        return PlaneStack([channel.planes[(2 * z + 1) * count // (2 * depth)] for z in range(depth)], self.orientation)


def _first_readable(loader: _Loader, fovs: Sequence[int]) -> tuple[Channels, Field]:
    errors = []
    for fov in islice(fovs, _FIELDS_TRIED):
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
