"""A ready table of spot intensities, with a row for each spot and a column for each bit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Experiment, Field, SpotTable
from napari_mfish._io.images.npy import read_npy
from napari_mfish._io.images.volumes import PlaneStack
from napari_mfish._io.layouts.assembly import check_fov, place_fields
from napari_mfish._io.layouts.stacks import Layout, planned_rounds
from napari_mfish._io.layouts.stage import FOV_KEYS, Stage
from napari_mfish._io.limits import MAX_SPOT_TABLE_BYTES, check_limit
from napari_mfish._io.messages import listed
from napari_mfish._io.numerals import is_mostly_numbers, is_number
from napari_mfish._io.tables.table import Table, open_table
from napari_mfish._io.text import key_of

_PLACE_KEYS = (("z", "plane", "zpx"), ("y", "row", "ypx"), ("x", "column", "col", "xpx"), FOV_KEYS)
_OTHER_KEYS = {"id", "index", "spot", "spotid", "cell", "cellid", "globalx", "globaly", "globalz"}
_ROWS_AT_ONCE = 20_000


def open_intensities(path: Path, layout: Layout, stage: Stage) -> Experiment:
    notes: list[str] = []
    read = _read_array if path.suffix.lower() == ".npy" else _read_table
    intensities, places, sources = read(path, layout, notes)
    if not len(intensities):
        raise InputError(f"{path} lists no spots below its header; it should have a row of intensities for each.")
    rounds = planned_rounds(layout) or [(index, "") for index in range(len(sources))]
    named = zip(layout.bit_names, rounds, sources, strict=True)
    bits = tuple(Bit(name, round_, colour, f"{path.name}, column {source}") for name, (round_, colour), source in named)

    order = np.argsort(places[:, 3], kind="stable")
    fovs, starts = np.unique(places[order, 3], return_index=True)
    groups = zip(fovs.tolist(), np.split(order, starts[1:]), strict=True)
    tables = {int(fov): SpotTable(intensities[rows], places[rows, :3]) for fov, rows in groups}
    depth, height, width = (int(extent) + 1 for extent in np.ceil(places[:, :3].max(axis=0)).clip(0))
    if stage.corrections.paths:
        notes.append("Dark and flat images correct pixels, so they were not applied to this table of intensities.")
    pixel = stage.microns_per_pixel or 1.0
    origins = place_fields(stage.origins(dict.fromkeys(tables)), (width * pixel, height * pixel), notes)
    loader = _Loader((path, *stage.files), bits, tables, pixel, origins)
    return Experiment(path.stem, bits, origins, (depth, height, width), pixel, loader.load, loader.files, tuple(notes))


@dataclass(frozen=True, eq=False)
class _Loader:
    paths: tuple[Path, ...]
    bits: tuple[Bit, ...]
    tables: Mapping[int, SpotTable]
    microns_per_pixel: float
    origins: Mapping[int, tuple[float, float]]

    def files(self, fov: int) -> tuple[Path, ...]:
        return self.paths

    def load(self, fov: int) -> Field:
        check_fov(fov, self.origins)
        pixel, origin = self.microns_per_pixel, self.origins[fov]
        return Field(fov, self.bits, (), microns_per_pixel=pixel, origin=origin, table=self.tables[fov])


def _read_array(path: Path, layout: Layout, notes: list[str]) -> tuple[Floats, Floats, list[str]]:
    plane = read_npy(path).plane(0)
    check_limit(path, path.stat().st_size, MAX_SPOT_TABLE_BYTES, "bytes")
    columns = _in_bit_order(path, list(range(plane.shape[1])), layout)
    intensities = PlaneStack([plane])[0][:, columns].astype(np.float32)
    return intensities, np.zeros((len(intensities), 4)), [str(column) for column in columns]


def _read_table(path: Path, layout: Layout, notes: list[str]) -> tuple[Floats, Floats, list[str]]:
    """The intensities, each spot's z, y, x and field, and the name of each bit's column."""
    bit_keys = [key_of(name) for name in layout.bit_names]
    keys = {key for key in bit_keys if not key.isdecimal()}.union(*_PLACE_KEYS)
    table, rest = open_table(path, "a table of spot intensities", keys, MAX_SPOT_TABLE_BYTES)
    counted = [[str(number + first) for number in range(table.width)] for first in (0, 1)]
    if is_mostly_numbers(table.header.cells):
        # Columns may be named by their numbers, with or without an unnamed one for the rows' numbers.
        named = [cell for cell in table.header.cells if is_number(cell)]
        table = table if any(named == numbers[: len(named)] for numbers in counted) else table.headerless()
    notes += table.notes
    place_columns = [table.find(names) for names in _PLACE_KEYS]
    columns = _bit_columns(table, layout, place_columns, notes)
    if place_columns[1] is None or place_columns[2] is None:
        notes.append(f"{path.name} has no columns x and y, so its spots have no positions.")

    given = [axis for axis, column in enumerate(place_columns) if column is not None]
    wanted = [*columns, *(column for column in place_columns if column is not None)]
    intensities, places = [np.empty((0, len(columns)), np.float32)], [np.empty((0, 4))]
    chunk = replace(table, rows=[*table.rows, *islice(rest, _ROWS_AT_ONCE)])
    while chunk.rows:
        values = chunk.numbers(wanted)
        _check_values(chunk, values, wanted, len(columns), place_columns[3])
        intensities.append(values[:, : len(columns)].astype(np.float32))
        places.append(np.zeros((len(values), 4)))
        places[-1][:, given] = values[:, len(columns) :]
        chunk = replace(table, rows=list(islice(rest, _ROWS_AT_ONCE)))
    names = [table.header.cells[column] or str(column + 1) for column in columns]
    return np.concatenate(intensities), np.concatenate(places), names


def _check_values(table: Table, values: Floats, columns: list[int], bits: int, fov: int | None) -> None:
    """A bit may be missing in every row, as a dead one is, but not in some."""
    missing = np.isnan(values)
    missing[:, :bits] &= ~missing[:, :bits].all(axis=0)
    for row, column in np.argwhere(missing)[:1]:
        raise InputError(f"{table.place(row, columns[column])} has no number; fill it in or remove the row.")
    for row, column in np.argwhere(np.abs(values) > np.finfo(np.float32).max)[:1]:
        raise InputError(f"{table.place(row, columns[column])} holds {values[row, column]:g}, which is too large.")
    for row in np.flatnonzero((values[:, -1] % 1 != 0) | (values[:, -1] < 0))[: fov is not None]:
        raise InputError(f"{table.place(row, fov)} holds {values[row, -1]:g}; a field is a whole number from 0.")


def _bit_columns(table: Table, layout: Layout, taken: list[int | None], notes: list[str]) -> list[int]:
    by_name = [column for name in layout.bit_names if (column := table.find([key_of(name)])) is not None]
    if len(set(by_name)) == len(layout.bit_names):
        return _in_bit_order(table.path, by_name, layout)
    has_header = any(table.header.cells)
    numeric = [
        column
        for column, name in enumerate(table.header.cells)
        if column not in taken
        and key_of(name) not in _OTHER_KEYS
        and (name or not has_header)
        and (not table.rows or any(map(is_number, table.column(column))))
    ]
    columns = _in_bit_order(table.path, numeric, layout)
    if not layout.settings.bit_order:
        first, last = (table.header.cells[column] or column + 1 for column in (columns[0], columns[-1]))
        notes.append(f"Columns {first} to {last} were taken as the bits, in order; the bit order option sets another.")
    return columns


def _in_bit_order(path: Path, columns: list[int], layout: Layout) -> list[int]:
    count, order = len(layout.bit_names), layout.settings.bit_order
    if not order and len(columns) == count:
        return columns
    if not order and len(columns) == len(layout.columns):
        return [columns[layout.columns.index(name)] for name in layout.bit_names]
    if len(order) == count and max(order) < len(columns):
        return [columns[index] for index in order]
    raise InputError(
        f"The codebook has {count} bits, but {path} has {len(columns)} columns of intensities; name the columns "
        f"after the bits ({listed(layout.bit_names, 3)}), or choose {count} of them with the bit order option."
    )
