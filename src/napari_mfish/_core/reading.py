"""How an input's images were understood: what the parts of their paths mean, and what each image of a field is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from napari_mfish._core.arrays import Volume
from napari_mfish._core.errors import InputError

# What a part of a path may count, as a pattern's placeholders spell it. An ignored part is a pattern's `*`.
PartRole = Literal["well", "fov", "round", "colour", "z", "bit", "ignored"]
ImageRole = Literal["bit", "stain", "beads", "undecided"]


@dataclass(frozen=True)
class PathPart:
    """A part of the images' paths that varies."""

    span: str  # from its first value to its last, as in "Round1 to Round4"
    count: int  # of its values
    role: PartRole
    evidence: str  # why it has that role, in a few words
    patterns: Mapping[PartRole, str] = field(default_factory=dict)  # the pattern setting that gives it each other role


@dataclass(frozen=True, eq=False)
class FoundImage:
    """One channel of one round."""

    round: str  # as the rounds setting names it; "" for a stain of no round
    channel: str  # as the channels setting names it
    role: ImageRole
    name: str  # of the codebook's bit or of the stain; "" while undecided
    source: str  # the file and frame, in words
    volume: Volume
    colour: int | None = None  # of a bit: its place among its round's bits, in the codebook's order


@dataclass(frozen=True, eq=False)
class Reading:
    sentence: str
    images: tuple[FoundImage, ...] = ()  # of the first field: the code's rounds in order, among the others as stored
    parts: tuple[PathPart, ...] = ()
    pattern: str = ""  # the setting that states these parts' roles
    colours: tuple[str, ...] = ()  # the codebook's names for the colours of a round, such as the bases; may be empty
    takes_options: bool = False  # whether the rounds and channels settings apply; a manifest leaves no room for them


@dataclass(frozen=True)
class Alternative:
    """One way in which an unclear input could be read."""

    sentence: str
    options: Mapping[str, str]  # the input settings that choose it


class UnclearLayout(InputError):
    """The images can be read in several ways, or in none that fits the codebook. `reading` is as far as they were."""

    def __init__(self, message: str, reading: Reading | None = None, alternatives: Sequence[Alternative] = ()) -> None:
        super().__init__(message)
        self.reading = reading
        self.alternatives = tuple(alternatives)
