"""The data organization table of MERlin, MERSCOPE and the MATLAB pipeline: which file and frame is which channel."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import MISSING, parse_numbers
from napari_mfish._io.tables.table import Table, read_table
from napari_mfish._io.text import key_of

NO_ROUND = -1

_REQUIRED = ("imageType", "imageRegExp", "imagingRound", "frame")
_FIDUCIAL = ("fiducialImageType", "fiducialRegExp", "fiducialImagingRound", "fiducialFrame")
_NAMES = ("readoutName", "bitName", "channelName")  # one of these is required too
_OPTIONAL = ("bitNumber", "color", "colour", "zPos")


@dataclass(frozen=True, order=True)
class Movie:
    """One file of each field."""

    round: int
    image_type: str
    pattern: str


class BeadFrame(NamedTuple):
    movie: Movie
    frame: int


@dataclass(frozen=True)
class OrganizationRow:
    """One channel. Frames count from 0, and are in the order of ascending z."""

    line: int
    readout: str
    channel: str
    bit_number: float  # NaN where the row has none
    colour: str
    movie: Movie
    frames: tuple[int, ...]
    z: tuple[float, ...]  # in micrometres; empty where the table has none
    beads: BeadFrame | None


@dataclass(frozen=True)
class Organization:
    path: Path
    rows: tuple[OrganizationRow, ...]
    first_frame: int  # as the table counts
    notes: tuple[str, ...]


def read_organization(path: Path) -> Organization:
    """Every row of the table at `path`, checked for form. No image is looked for."""
    names = (*_REQUIRED, *_FIDUCIAL, *_NAMES, *_OPTIONAL)
    table = read_table(path, "a data organization", set(map(key_of, names)))
    columns = {name: table.find([key_of(name)]) for name in names}
    missing = [name for name in _REQUIRED if columns[name] is None]
    if all(columns[name] is None for name in _NAMES):
        missing.insert(0, "readoutName")
    if missing:
        raise InputError(f"{path} is not a whole data organization: it has no column {listed(missing)}.")
    if not table.rows:
        raise InputError(f"{path} lists no channels below its header; add a row for each bit.")
    for name in _NAMES:
        table.check_encoding(columns[name])

    readers = [_RowReader(table, columns, index) for index in range(len(table.rows))]
    frames = [frame for reader in readers for frame in (*reader.integers("frame"), *reader.integers("fiducialFrame"))]
    patterns = " ".join(reader.text("imageRegExp") for reader in readers)
    # Early MERlin kept MATLAB's bitName, but wrote Python's groups and counted from 0.
    has_bit_name = columns["bitName"] is not None
    is_matlab = "(?P<" not in patterns and (has_bit_name or "(?<" in patterns)
    first_frame = 1 if is_matlab and 0 not in frames else 0
    notes = list(table.notes)
    if first_frame:
        notes.append(f"{path.name} is written for MATLAB, so its frames were counted from 1.")
    elif is_matlab or has_bit_name:
        notes.append(f"{path.name} is partly written as for MATLAB, but its frames were counted from 0.")
    return Organization(path, tuple(reader.read(first_frame) for reader in readers), first_frame, tuple(notes))


@dataclass(frozen=True)
class _RowReader:
    """The entries of one row, by the names of their columns."""

    table: Table
    columns: dict[str, int | None]
    index: int

    def read(self, first_frame: int) -> OrganizationRow:
        for name in _REQUIRED:
            if not self.text(name):
                raise InputError(f"{self.place(name)} is empty; fill it in.")
        frames, z = self.frames_and_z(first_frame)
        readout = self.text("readoutName") or self.text("bitName")
        bit_numbers = self.numbers("bitNumber", 1)
        colour = self.text("color") or self.text("colour")
        return OrganizationRow(
            line=self.table.rows[self.index].line,
            readout=readout,
            channel=self.text("channelName") or readout,
            bit_number=bit_numbers[0] if bit_numbers else np.nan,
            colour=re.sub(r"[.,]0+$", "", colour),  # 650.0 is 650
            movie=self.movie("imageType", "imageRegExp", "imagingRound"),
            frames=tuple(frames),
            z=tuple(z),
            beads=self.beads(first_frame),
        )

    def frames_and_z(self, first_frame: int) -> tuple[list[int], list[float]]:
        """Both in the order of ascending z."""
        frames = [frame - first_frame for frame in self.integers("frame")]
        z = self.numbers("zPos", len(frames))
        if not frames or min(frames) < 0:
            raise InputError(f"{self.place('frame')} holds {quoted(self.text('frame'))}; list frames from 0 up.")
        if not z:
            return frames, z
        if len(z) != len(frames) or len(set(z)) < len(z):
            raise InputError(
                f"{self.place('zPos')} has {len(set(z))} different positions for {len(frames)} frames; "
                "give one for each."
            )
        return [frames[plane] for plane in np.argsort(z)], sorted(z)

    def beads(self, first_frame: int) -> BeadFrame | None:
        """Of a stack of bead frames, the middle one."""
        frames = self.integers("fiducialFrame")
        if not frames or frames[0] < 0:
            return None
        movie = self.movie("fiducialImageType", "fiducialRegExp", "fiducialImagingRound")
        return BeadFrame(movie, frames[len(frames) // 2] - first_frame)

    def movie(self, image_type: str, pattern: str, round_: str) -> Movie:
        """From the columns of these names. Empty fiducial columns mean the row's own file."""
        rounds = self.integers(round_) or self.integers("imagingRound")
        is_bracketed = re.fullmatch(r"\(\d+\)", self.text(round_))  # a spreadsheet may write -1 so
        if len(rounds) != 1 or is_bracketed:
            raise InputError(f"{self.place(round_)} holds {quoted(self.text(round_))}; give one round, or -1.")
        return Movie(
            round=rounds[0],
            image_type=self.text(image_type) or self.text("imageType"),
            pattern=self.text(pattern) or self.text("imageRegExp"),
        )

    def place(self, name: str) -> str:
        return self.table.place(self.index, self.columns[name])

    def text(self, name: str) -> str:
        entry = self.table.rows[self.index].entry(self.columns[name])
        return "" if entry == "nan" else entry

    def numbers(self, name: str, expected: int = 0) -> list[float]:
        """A list such as `7`, `[7, 8]`, `[ 7  8]` or `10;11;12;`. Commas are decimal if that gives `expected`."""
        entry = self.text(name).strip("[](){} ")
        if entry.casefold() in MISSING:
            return []
        with_inner_commas = re.sub(r",(\s|$)", " ", entry)
        items = re.findall(r"[^\s;]+", with_inner_commas)
        if len(items) != expected or any(item.count(",") > 1 for item in items):
            items = re.findall(r"[^\s;,]+", entry)
        values = parse_numbers([item.replace(",", ".") for item in items], lambda _: self.place(name))
        if np.isnan(values).any():
            raise InputError(f"{self.place(name)} holds {quoted(entry)}, which lacks a number; fill it in.")
        return [float(value) for value in values]

    def integers(self, name: str) -> list[int]:
        has_decimal_comma = re.fullmatch(r"-?\d+,0+", self.text(name))
        values = self.numbers(name, 1 if has_decimal_comma else 0)
        if not all(value.is_integer() for value in values):
            raise InputError(f"{self.place(name)} holds {quoted(self.text(name))}; give whole numbers.")
        return [int(value) for value in values]
