"""The data organization table of MERlin, MERSCOPE and the MATLAB pipeline: which file and frame is which channel."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import MISSING, parse_numbers
from napari_mfish._io.tables.table import Table, read_table
from napari_mfish._io.text import key_of

NO_ROUND = -1

_REQUIRED = ("imageType", "imageRegExp", "imagingRound", "frame")
_FIDUCIAL = ("fiducialImageType", "fiducialRegExp", "fiducialImagingRound", "fiducialFrame")
_OPTIONAL = ("readoutName", "bitName", "channelName", "bitNumber", "color", "colour", "zPos")


@dataclass(frozen=True, order=True)
class Movie:
    """One file of each field."""

    round: int
    image_type: str
    pattern: str


@dataclass(frozen=True)
class Entry:
    """One row. Frames count from 0, and are in the order of ascending z."""

    line: int
    readout: str
    channel: str
    number: float  # NaN where the row has none
    colour: str
    movie: Movie
    frames: tuple[int, ...]
    z: tuple[float, ...]  # empty where the table has none
    beads: tuple[Movie, int] | None


@dataclass(frozen=True)
class Organization:
    path: Path
    entries: tuple[Entry, ...]
    first_frame: int  # as the table counts
    notes: tuple[str, ...]


def read_organization(path: Path) -> Organization:
    names = (*_REQUIRED, *_FIDUCIAL, *_OPTIONAL)
    table = read_table(path, "a data organization", set(map(key_of, names)))
    columns = {name: table.find([key_of(name)]) for name in names}
    missing = [name for name in _REQUIRED if columns[name] is None]
    if all(columns[name] is None for name in ("readoutName", "bitName", "channelName")):
        missing.insert(0, "readoutName")
    if missing:
        raise InputError(f"{path} is not a whole data organization: it has no column {listed(missing)}.")
    if not table.rows:
        raise InputError(f"{path} lists no channels below its header; add a row for each bit.")

    for name in ("readoutName", "bitName", "channelName"):
        table.names(columns[name])
    rows = [_RowReader(table, columns, row) for row in range(len(table.rows))]
    frames = [frame for row in rows for name in ("frame", "fiducialFrame") for frame in row.integers(name)]
    patterns = " ".join(row.text("imageRegExp") for row in rows)
    # Early MERlin kept MATLAB's bitName, but wrote Python's groups and counted from 0.
    is_matlab = "(?P<" not in patterns and (columns["bitName"] is not None or "(?<" in patterns)
    first_frame = int(is_matlab and 0 not in frames)
    notes = [*table.notes]
    if first_frame:
        notes.append(f"{path.name} is written for MATLAB, so its frames were counted from 1.")
    elif is_matlab or columns["bitName"] is not None:
        notes.append(f"{path.name} is partly written as for MATLAB, but its frames were counted from 0.")
    return Organization(path, tuple(row.entry(first_frame) for row in rows), first_frame, tuple(notes))


@dataclass(frozen=True)
class _RowReader:
    table: Table
    columns: dict[str, int | None]
    row: int

    def entry(self, first_frame: int) -> Entry:
        for name in _REQUIRED:
            if not self.text(name):
                raise InputError(f"{self.place(name)} is empty; fill it in.")
        frames = [frame - first_frame for frame in self.integers("frame")]
        z = self.numbers("zPos", len(frames))
        if not frames or min(frames) < 0:
            raise InputError(f"{self.place('frame')} holds {quoted(self.text('frame'))}; list frames from 0 up.")
        if z and (len(z) != len(frames) or len(set(z)) < len(z)):
            raise InputError(
                f"{self.place('zPos')} has {len(set(z))} different positions for {len(frames)} frames; "
                "give one for each."
            )
        if z:
            frames = [frame for _, frame in sorted(zip(z, frames, strict=True))]

        beads = None
        if (bead_frames := self.integers("fiducialFrame")) and bead_frames[0] >= 0:
            beads = (self.movie(*_FIDUCIAL[:3]), bead_frames[len(bead_frames) // 2] - first_frame)
        readout = self.text("readoutName") or self.text("bitName")
        return Entry(
            self.table.rows[self.row].line,
            readout,
            self.text("channelName") or readout,
            next(iter(self.numbers("bitNumber", 1)), np.nan),
            re.sub(r"[.,]0+$", "", self.text("color") or self.text("colour")),
            self.movie(*_REQUIRED[:3]),
            tuple(frames),
            tuple(sorted(z)),
            beads,
        )

    def movie(self, image_type: str, pattern: str, round_: str) -> Movie:
        """Empty fiducial columns mean the row's own file."""
        rounds = self.integers(round_) or self.integers("imagingRound")
        if len(rounds) != 1:
            raise InputError(f"{self.place(round_)} holds {quoted(self.text(round_))}; give one round, or -1.")
        return Movie(
            rounds[0], self.text(image_type) or self.text("imageType"), self.text(pattern) or self.text("imageRegExp")
        )

    def place(self, name: str) -> str:
        return self.table.place(self.row, self.columns[name])

    def text(self, name: str) -> str:
        column, cells = self.columns[name], self.table.rows[self.row].cells
        cell = cells[column] if column is not None and column < len(cells) else ""
        return "" if cell == "nan" else cell

    def numbers(self, name: str, expected: int = 0) -> list[float]:
        """A list such as `7`, `[7, 8]`, `[ 7  8]` or `10;11;12;`. Commas are decimal if that gives `expected`."""
        cell = self.text(name).strip("[](){} ")
        if cell.casefold() in MISSING:
            return []
        items = re.findall(r"[^\s;]+", re.sub(r",(\s|$)", " ", cell))
        if len(items) != expected or any(item.count(",") > 1 for item in items):
            items = re.findall(r"[^\s;,]+", cell)
        values: list[float] = parse_numbers(
            [item.replace(",", ".") for item in items], lambda _: self.place(name)
        ).tolist()
        if np.isnan(values).any():
            raise InputError(f"{self.place(name)} holds {quoted(cell)}, which lacks a number; fill it in.")
        return values

    def integers(self, name: str) -> list[int]:
        values = self.numbers(name, 1 if re.fullmatch(r"-?\d+,0+", self.text(name)) else 0)
        if not all(value.is_integer() for value in values):
            raise InputError(f"{self.place(name)} holds {quoted(self.text(name))}; give whole numbers.")
        return [int(value) for value in values]
