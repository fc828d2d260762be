"""Tables of where the stage stood for each field."""

from pathlib import Path

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.numerals import MISSING, is_number
from napari_mfish._io.tables.spreadsheet import from_text
from napari_mfish._io.tables.table import Table, read_table

FOV_KEYS = ("fov", "field", "tile", "fovid", "fieldofview")

_AXIS_SPELLINGS = ("{}", "{}um", "{}μm", "{}pos", "pos{}", "{}position", "position{}", "stage{}")
_X_KEYS = tuple(spelling.format("x") for spelling in _AXIS_SPELLINGS)
_Y_KEYS = tuple(spelling.format("y") for spelling in _AXIS_SPELLINGS)


def read_positions(path: Path) -> dict[int | str, tuple[float, float]]:
    """Each field's (x, y) in micrometres: bare rows in the fields' order, or named columns.

    The keys are the fields' numbers, or else all are their names, if the column `fov` holds such as `B3 Tile-1`.
    """
    table = read_table(path, "a table of positions", {*_X_KEYS, *_Y_KEYS, *FOV_KEYS})
    x_column = table.find(_X_KEYS)
    y_column = table.find(_Y_KEYS)
    fov_column = table.find(FOV_KEYS)
    if x_column is None or y_column is None:
        if fov_column is not None:  # or the fields' numbers would pass for a coordinate
            absent = "x" if x_column is None else "y"
            raise InputError(f"{path} has no column named `{absent}`; add it, in micrometres.")
        table = _as_bare_pairs(table)
        x_column = 0
        y_column = 1
    if not table.rows:
        raise InputError(f"{path} lists no positions; give x and y in micrometres, in one row for each field.")

    xy = table.numbers([x_column, y_column])
    fovs = range(len(xy)) if fov_column is None else _fields(table, fov_column)
    for row, fov in enumerate(fovs):
        if fov is None or np.isnan(xy[row]).any():
            raise InputError(f"{table.place(row)} lacks its x, its y or a whole field number or name; fill it in.")
    for fov, rows in indices_by(fovs).items():
        if len(rows) > 1:
            raise InputError(f"{table.place(rows[1])} places field {fov} a second time; keep one row.")
    return {fov: (x, y) for fov, (x, y) in zip(fovs, xy.tolist(), strict=True) if fov is not None}


def _fields(table: Table, column: int) -> list[int | str | None]:
    """None where a row has no name, or no whole number."""
    entries = table.names(column)
    filled = [entry for entry in entries if entry.casefold() not in MISSING]
    if 2 * sum(map(is_number, filled)) < len(filled):
        return [None if entry.casefold() in MISSING else from_text(entry) for entry in entries]
    return [int(number) if number.is_integer() else None for number in table.numbers([column])[:, 0].tolist()]


def _as_bare_pairs(table: Table) -> Table:
    """A table with no columns named x and y, which must then hold just those."""
    if not all(map(_is_word, table.header.entries)):
        table = table.headerless()
    if table.width != 2:
        raise InputError(f"{table.path} should have two columns, or columns named `x`, `y` and perhaps `fov`.")
    for above in table.preamble:
        if is_number(above.entries[0]):
            raise InputError(f"{table.path}, row {above.line} has one number; each row needs an x and a y.")
    return table


def _is_word(entry: str) -> bool:
    return entry[:1].isalpha() and entry.casefold() not in MISSING
