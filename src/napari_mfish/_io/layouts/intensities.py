"""A ready table of spot intensities, with a row for each spot and a column for each bit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Bit, Experiment, Field, SpotTable
from napari_mfish._io.images.readers.npy import read_npy
from napari_mfish._io.images.volumes import PlaneStack
from napari_mfish._io.layouts.assembly import check_fov, place_fields
from napari_mfish._io.layouts.instrument import Instrument
from napari_mfish._io.layouts.scheme import Scheme, Slot
from napari_mfish._io.limits import MAX_SPOT_TABLE_BYTES, check_limit
from napari_mfish._io.messages import listed
from napari_mfish._io.numerals import is_mostly_numbers, is_number
from napari_mfish._io.tables.positions import FOV_KEYS
from napari_mfish._io.tables.table import Table, open_table
from napari_mfish._io.text import key_of

# The columns that say where a spot is, and the names that each may have.
_PLACE_KEYS = {
    "z": ("z", "plane", "zpx"),
    "y": ("y", "row", "ypx"),
    "x": ("x", "column", "col", "xpx"),
    "fov": FOV_KEYS,
}
# Columns of numbers that are no bits.
_OTHER_KEYS = {"id", "index", "spot", "spotid", "cell", "cellid", "globalx", "globaly", "globalz"}
_ROWS_AT_ONCE = 20_000  # held as text, which takes many times the memory of numbers


class _Spots(NamedTuple):
    """The spots of every field, in the file's order."""

    intensities: Floats  # (spots, bits)
    zyx: Floats  # (spots, 3) in planes and pixels; zero where not given
    fov: Floats  # (spots,) whole numbers; likewise
    bit_columns: list[str]  # for the user to check


def open_intensities(path: Path, scheme: Scheme, instrument: Instrument) -> Experiment:
    """An experiment without images, from a text table, a workbook or a two-dimensional `.npy` array."""
    notes: list[str] = []
    spots = _read_array(path, scheme) if path.suffix.lower() == ".npy" else _read_table(path, scheme, notes)
    if not len(spots.intensities):
        raise InputError(f"{path} lists no spots below its header; it should have a row of intensities for each.")
    if instrument.dark_and_flat.paths:
        notes.append("Dark and flat images correct pixels, so they were not applied to this table of intensities.")
    if instrument.psf:
        notes.append("A point-spread function describes images, so it was not used for this table of intensities.")

    slots = scheme.slots() or [Slot(bit, "") for bit in range(scheme.bits)]
    bits = tuple(
        Bit(name, slot.round, slot.colour, f"{path.name}, column {column}")
        for name, slot, column in zip(scheme.bit_names, slots, spots.bit_columns, strict=True)
    )
    tables = _by_field(spots)
    depth, height, width = [int(last) + 1 for last in np.ceil(spots.zyx.max(axis=0)).clip(0)]
    pixel = instrument.microns_per_pixel or 1.0
    origins = place_fields(instrument.origins(dict.fromkeys(tables)), (width * pixel, height * pixel), notes)
    loader = _Loader((path, *instrument.files), bits, tables, pixel, origins)
    shape = (depth, height, width)
    order = scheme.settings.bit_order
    return Experiment(path.stem, bits, origins, shape, pixel, loader.load, loader.files, tuple(notes), bit_order=order)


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
        return Field(
            fov=fov,
            bits=self.bits,
            images=(),
            microns_per_pixel=self.microns_per_pixel,
            origin=self.origins[fov],
            table=self.tables[fov],
        )


def _by_field(spots: _Spots) -> dict[int, SpotTable]:
    order = np.argsort(spots.fov, kind="stable")
    fovs, starts = np.unique(spots.fov[order], return_index=True)
    groups = zip(fovs.tolist(), np.split(order, starts[1:]), strict=True)
    return {int(fov): SpotTable(spots.intensities[rows], spots.zyx[rows]) for fov, rows in groups}


def _read_array(path: Path, scheme: Scheme) -> _Spots:
    [image] = read_npy(path)
    check_limit(path, path.stat().st_size, MAX_SPOT_TABLE_BYTES, "bytes")
    array = PlaneStack(image.planes())[0]
    count, width = array.shape
    columns = _in_bit_order(path, list(range(width)), scheme)
    intensities = array[:, columns].astype(np.float32)
    return _Spots(intensities, np.zeros((count, 3)), np.zeros(count), [str(column) for column in columns])


def _read_table(path: Path, scheme: Scheme, notes: list[str]) -> _Spots:
    bit_keys = {key for key in map(key_of, scheme.bit_names) if not key.isdecimal()}
    keys = bit_keys.union(*_PLACE_KEYS.values())
    table, rest = open_table(path, "a table of spot intensities", keys, MAX_SPOT_TABLE_BYTES)
    if _starts_with_a_spot(table):
        table = table.headerless()
    notes += table.notes
    place_columns = {axis: column for axis, names in _PLACE_KEYS.items() if (column := table.find(names)) is not None}
    bit_columns = _bit_columns(table, scheme, list(place_columns.values()), notes)
    if "x" not in place_columns or "y" not in place_columns:
        notes.append(f"{path.name} has no columns x and y, so its spots have no positions.")

    parts = [_parse(replace(table, rows=[*table.rows, *islice(rest, _ROWS_AT_ONCE)]), bit_columns, place_columns)]
    while rows := list(islice(rest, _ROWS_AT_ONCE)):
        parts.append(_parse(replace(table, rows=rows), bit_columns, place_columns))
    return _Spots(
        intensities=np.concatenate([part.intensities for part in parts]),
        zyx=np.concatenate([part.zyx for part in parts]),
        fov=np.concatenate([part.fov for part in parts]),
        bit_columns=parts[0].bit_columns,
    )


def _starts_with_a_spot(table: Table) -> bool:
    """Whether the first row is no header. Columns may also be named by their numbers, counted from 0 or 1."""
    if not is_mostly_numbers(table.header.entries):
        return False
    numbers = [entry for entry in table.header.entries if is_number(entry)]
    countings = [[str(first + column) for column in range(len(numbers))] for first in (0, 1)]
    return numbers not in countings


def _parse(table: Table, bit_columns: list[int], place_columns: dict[str, int]) -> _Spots:
    columns = [*bit_columns, *place_columns.values()]
    bits = len(bit_columns)
    values = table.numbers(columns)
    _check_values(table, values, columns, bits)
    places = {axis: np.zeros(len(values)) for axis in _PLACE_KEYS}
    for axis, column in zip(place_columns, values[:, bits:].T, strict=True):
        places[axis][:] = column

    fov = places["fov"]
    is_bad = (fov % 1 != 0) | (fov < 0)
    if is_bad.any():
        row = int(is_bad.argmax())
        place = table.place(row, place_columns["fov"])
        raise InputError(f"{place} holds {fov[row]:g}; a field is a whole number from 0.")
    zyx = np.column_stack([places[axis] for axis in "zyx"])
    return _Spots(values[:, :bits].astype(np.float32), zyx, fov, [table.label(column) for column in bit_columns])


def _check_values(table: Table, values: Floats, columns: list[int], bits: int) -> None:
    """`values` are those of `columns`, the bits first. A bit may be missing in every row, but not in some."""
    missing = np.isnan(values)
    is_dead = missing[:, :bits].all(axis=0)
    missing[:, :bits] &= ~is_dead
    if missing.any():
        row, column = np.argwhere(missing)[0]
        raise InputError(f"{table.place(row, columns[column])} has no number; fill it in or remove the row.")
    too_large = np.abs(values) > np.finfo(np.float32).max
    if too_large.any():
        row, column = np.argwhere(too_large)[0]
        raise InputError(f"{table.place(row, columns[column])} holds {values[row, column]:g}, which is too large.")


def _bit_columns(table: Table, scheme: Scheme, taken: list[int], notes: list[str]) -> list[int]:
    """By the bits' names, or else the columns of numbers that are not `taken`, in order."""
    by_name = [column for name in scheme.bit_names if (column := table.find([key_of(name)])) is not None]
    if len(set(by_name)) == scheme.bits:
        return _in_bit_order(table.path, by_name, scheme)
    numeric = [column for column in range(table.width) if column not in taken and _may_be_a_bit(table, column)]
    columns = _in_bit_order(table.path, numeric, scheme)
    if not scheme.settings.bit_order:
        notes.append(
            f"Columns {table.label(columns[0])} to {table.label(columns[-1])} were taken as the bits, in order; "
            "the bit order option sets another."
        )
    return columns


def _may_be_a_bit(table: Table, column: int) -> bool:
    name = table.header.entries[column]
    is_row_number = not name and any(table.header.entries)
    if is_row_number or key_of(name) in _OTHER_KEYS:
        return False
    return not table.rows or any(map(is_number, table.column(column)))


def _in_bit_order(path: Path, columns: list[int], scheme: Scheme) -> list[int]:
    order = scheme.settings.bit_order
    if not order and len(columns) == scheme.bits:
        return columns
    if not order and len(columns) == len(scheme.columns):
        return [columns[scheme.columns.index(name)] for name in scheme.bit_names]
    if len(order) == scheme.bits and max(order) < len(columns):
        return [columns[index] for index in order]
    raise InputError(
        f"The codebook has {scheme.bits} bits, but {path} has {len(columns)} columns of intensities; name the columns "
        f"after the bits ({listed(scheme.bit_names, 3)}), or choose {scheme.bits} of them with the bit order option."
    )
