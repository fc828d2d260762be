"""Where the fields lie and how the camera is turned: the positions table and MERlin's microscope file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.volumes import UPRIGHT, Orientation
from napari_mfish._io.layouts.dark_and_flat import Corrections
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import MISSING, is_number
from napari_mfish._io.tables.genes import rows_by
from napari_mfish._io.tables.table import read_table
from napari_mfish._io.text import key_of, read_json
from napari_mfish._io.values import as_flag, as_number

MICROSCOPE_KEYS = {"transpose": True, "flip_horizontal": True, "flip_vertical": False, "microns_per_pixel": 0.108}
FOV_KEYS = ("fov", "field", "tile", "fovid", "fieldofview")

_X_KEYS, _Y_KEYS = (
    [form.format(axis) for form in ("{}", "{}um", "{}μm", "{}pos", "pos{}", "{}position", "position{}", "stage{}")]
    for axis in "xy"
)


@dataclass(frozen=True)
class Stage:
    """What the user's options and these two files say; it overrides the images' own metadata."""

    orientation: Orientation
    microns_per_pixel: float  # 0 where they do not say
    positions: Mapping[int, tuple[float, float]]
    positions_file: Path | None
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    corrections: Corrections = field(default_factory=Corrections)

    def origins(self, own: Mapping[int, tuple[float, float] | None]) -> Mapping[int, tuple[float, float] | None]:
        """The origins of the fields in `own`, which has those from the images' metadata."""
        if not self.positions:
            return own
        if set(own) <= set(self.positions):
            return {fov: self.positions[fov] for fov in own}
        if {fov - 1 for fov in own} == set(self.positions):  # the files count their fields from 1
            return {fov: self.positions[fov - 1] for fov in own}
        raise InputError(
            f"{self.positions_file} has {len(self.positions)} positions, and none for field "
            f"{listed(sorted(set(own) - set(self.positions)))}; row i, counted from 0, places field i."
        )


def read_stage(positions: Path | None, microscope: Path | None, microns_per_pixel: float) -> Stage:
    orientation, pixel, notes = _read_microscope(microscope) if microscope else (UPRIGHT, 0.0, ())
    files = tuple(file for file in (positions, microscope) if file)
    return Stage(
        orientation, microns_per_pixel or pixel, read_positions(positions) if positions else {}, positions, files, notes
    )


def read_positions(path: Path) -> dict[int, tuple[float, float]]:
    """Each field's (x, y) in micrometres: bare rows in the fields' order, or named columns."""
    table = read_table(path, "a table of positions", {*_X_KEYS, *_Y_KEYS, *FOV_KEYS})
    x, y, fov = table.find(_X_KEYS), table.find(_Y_KEYS), table.find(FOV_KEYS)
    if x is None or y is None:
        if not all(map(_is_word, table.header.cells)):
            table = table.headerless()
        if table.width != 2:
            raise InputError(f"{path} should have two columns, or columns named `x`, `y` and perhaps `fov`.")
        for above in table.preamble:
            if is_number(above.cells[0]):
                raise InputError(f"{path}, row {above.line} has one number; each row needs an x and a y.")
        x, y, fov = 0, 1, None
    if not table.rows:
        raise InputError(f"{path} lists no positions; give x and y in micrometres, in one row for each field.")
    xy = table.numbers([x, y])
    fovs = np.arange(len(xy), dtype=float) if fov is None else table.numbers([fov])[:, 0]
    for row in np.flatnonzero(np.isnan(xy).any(axis=1) | (fovs != np.floor(fovs))).tolist():
        raise InputError(f"{table.place(row)} lacks its x, its y or a whole field number; fill it in.")
    for number, rows in rows_by(fovs.tolist()).items():
        if len(rows) > 1:
            raise InputError(f"{table.place(rows[1])} places field {number:g} a second time; keep one row.")
    return {int(number): (across, down) for number, (across, down) in zip(fovs, xy.tolist(), strict=True)}


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.casefold() not in MISSING


def _read_microscope(path: Path) -> tuple[Orientation, float, tuple[str, ...]]:
    given = {key_of(key): value for key, value in read_json(path, "a microscope file").items() if value is not None}
    values = {key: given.get(key_of(key), default) for key, default in MICROSCOPE_KEYS.items()}
    missing = [f"{key} as {str(value).lower()}" for key, value in values.items() if key_of(key) not in given]
    pixel = as_number(values.pop("microns_per_pixel"), f"In {path}, microns_per_pixel")
    if pixel <= 0:
        raise InputError(f"In {path}, microns_per_pixel is {quoted(pixel)}; it must be above zero.")
    orientation = Orientation(**{key: as_flag(value, f"In {path}, {key}") for key, value in values.items()})
    notes = (f"{path.name} leaves some keys out, so MERlin's defaults apply: {listed(missing)}.",) if missing else ()
    return orientation, pixel, notes
