"""What was imaged: an experiment and its fields, before any processing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from napari_mfish._core.arrays import Floats, Volume
from napari_mfish._core.measured_psf import MeasuredPsf
from napari_mfish._core.reading import Reading


@dataclass(frozen=True)
class Bit:
    """Where one bit of the code was imaged. Bits of one round move together, and leak into each other."""

    name: str
    round: int  # each bit is a round of its own where the input does not say
    colour: str  # "" where the input does not say
    source: str = ""  # the file and frame, in words, for the user to check


def bits_of_round(bits: Sequence[Bit], round_: int) -> tuple[int, ...]:
    """Their indices."""
    return tuple(index for index, bit in enumerate(bits) if bit.round == round_)


@dataclass(frozen=True, eq=False)
class Stain:
    """An image that carries no bit, such as DAPI. One name may recur in several rounds."""

    name: str
    round: int
    volume: Volume
    number: int | None = None  # by which the bit order can choose it instead of a bit's image; None if it is named


@dataclass(frozen=True, eq=False)
class Field:
    """One field of view, with its bits in the codebook's order."""

    fov: int
    bits: tuple[Bit, ...]
    images: tuple[Volume, ...]  # one for each bit, of about the first's size; empty when `table` is given
    beads: Mapping[int, Volume] = field(default_factory=dict)  # by round, one plane each
    stains: tuple[Stain, ...] = ()
    microns_per_pixel: float = 1.0
    origin: tuple[float, float] = (0.0, 0.0)  # (x, y) of the first pixel's centre, in micrometres
    z_microns: tuple[float, ...] | None = None  # ascending, one for each plane, where known
    table: "SpotTable | None" = None
    illumination: Floats | None = None  # nodes (row, column, bit) on the camera, about 1: from the user's flat images
    stored: "Stored | None" = None

    @property
    def bit_order(self) -> tuple[int, ...]:
        """The value of that setting which gives this reading, whether the user or the reader chose it."""
        return self.stored.bit_order if self.stored else ()

    @property
    def planes(self) -> int:
        """Of the first bit's image; 0 for a table of spots."""
        return self.images[0].shape[0] if self.images else 0


@dataclass(frozen=True)
class Stored:
    """For each bit, how the input settings name its image."""

    bit_order: tuple[int, ...]  # the value of that setting which gives this reading; empty for the stored order
    numbers: tuple[int, ...] = ()  # among all of the field's images; empty where the bit order cannot choose
    channels: tuple[str, ...] = ()  # likewise for the channels setting


@dataclass(frozen=True, eq=False)
class SpotTable:
    """Spots that another program measured."""

    intensities: Floats  # (spots, bits)
    zyx: Floats  # (spots, 3); zero where the table has no positions


@dataclass(frozen=True, eq=False)
class Experiment:
    """Fields that share a codebook. It holds no pixels and can be pickled, to travel to a worker."""

    name: str
    bits: tuple[Bit, ...]
    origins: Mapping[int, tuple[float, float]]  # every field's `origin`, by fov, ascending
    shape: tuple[int, int, int]  # (z, y, x) of the first field
    microns_per_pixel: float
    load: Callable[[int], Field]
    files: Callable[[int], tuple[Path, ...]]  # what a field is read from; empty for images in memory
    notes: tuple[str, ...] = ()  # what the reader assumed
    psf: MeasuredPsf | None = None  # None: it is learnt from the images
    field_names: Mapping[int, str] = field(default_factory=dict)  # such as wells, by fov; empty where numbers say all
    reading: Reading | None = None  # None for a table of spots
    bit_order: tuple[int, ...] = ()  # as in `Stored`
