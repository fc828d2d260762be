"""What every layout's reader gives: the channels of a field, as bits, stains and beads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.planes import Plane


@dataclass(frozen=True, eq=False)
class Channel:
    """One colour of one round, in every z plane."""

    planes: Sequence[Plane]  # in ascending z
    round: int
    colour: str  # "" where unknown
    source: str  # the file and frame, in words, for the user to check
    name: str = ""
    # What the rounds, channels and bit order settings call it, where no manifest says what it is.
    round_label: str = ""
    label: str = ""
    number: int | None = None


@dataclass(frozen=True, eq=False)
class Channels:
    """What a reader found for one field."""

    bits: Sequence[Channel]  # in the codebook's order
    stains: Sequence[Channel] = ()
    beads: Mapping[int, Channel] = field(default_factory=dict)  # by round
    microns_per_pixel: float = 0.0  # 0 where the files do not say
    z_microns: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    bit_order: tuple[int, ...] = ()  # which made `bits` from the stored order


def reordered(channels: Channels, order: Sequence[int]) -> Channels:
    """With the bits, which are as they are stored, in this order."""
    count = len(channels.bits)
    if not order:
        return channels
    if sorted(order) != list(range(count)):
        raise InputError(f"The bit order is {list(order)}; give each number from 0 to {count - 1} once.")
    return replace(channels, bits=[channels.bits[index] for index in order], bit_order=tuple(order))
