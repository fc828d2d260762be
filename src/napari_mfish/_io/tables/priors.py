"""Tables of genes and their abundances: FPKM, TPM or counts."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import is_mostly_numbers, is_number
from napari_mfish._io.tables.genes import ID_KEYS, NAME_KEYS, first_text_column, read_ids, read_names, rows_by
from napari_mfish._io.tables.spreadsheet import date_of, is_date
from napari_mfish._io.tables.table import Table, read_table
from napari_mfish._io.text import key_of

_VALUE_KEYS = ("abundance", "prior", "fpkm", "tpm", "rpkm", "cpm", "counts", "count", "expression", "reads", "value")


@dataclass(frozen=True, eq=False)
class Abundances:
    names: tuple[str, ...]
    ids: tuple[str, ...]  # "" where a row has none
    values: Floats
    lines: tuple[int, ...] = ()  # each gene's row in the file


def read_abundances(path: Path | str) -> Abundances:
    """Every gene of a table, each once and with its abundance, to build a codebook from."""
    table = _read(path)
    for name, rows in rows_by(table.names).items():
        if not name:
            raise InputError(f"{path} has no gene name in row {listed(table.lines[row] for row in rows)}; add it.")
        if len(rows) > 1:
            raise _repeated(path, table, rows)
    if np.isnan(table.values).any():
        raise InputError(f"{path} gives no abundance for {_genes(table, np.isnan(table.values))}; fill it in.")
    return table


def read_prior(path: Path | str, codebook: Codebook) -> Floats:
    """The abundance of each word of the codebook, matched by name or id; NaN where the table lacks it."""
    table = _read(path)
    by_name, by_any_case = rows_by(table.names), rows_by(name.casefold() for name in table.names)
    ids = [id_ or name for id_, name in zip(table.ids, table.names, strict=True)]
    by_id, by_stable_id = rows_by(ids), rows_by(map(_without_version, ids))
    by_date = rows_by(date_of(name) if is_date(name) else None for name in table.names)
    words_by_date = rows_by(map(date_of, codebook.names))

    prior = np.full(len(codebook.names), np.nan)
    for word, (name, id_) in enumerate(zip(codebook.names, codebook.ids, strict=True)):
        named = by_name.get(name) or by_any_case.get(name.casefold(), [])
        identified = by_id.get(id_ or name) or by_stable_id.get(_without_version(id_ or name), [])
        rows = named if len(named) == 1 else identified or named
        if not rows and (date := date_of(name)) and date in by_date:
            rows = by_date[date]
            if len(rows) > 1 or len(words_by_date[date]) > 1:
                raise InputError(
                    f"In {path}, a spreadsheet turned gene names into dates, and {name} can no longer be told "
                    f"from others; restore the name in row {listed(table.lines[row] for row in rows)}."
                )
        if len({ids[row] for row in rows}) < len(rows):
            raise _repeated(path, table, rows)
        if rows and not np.isnan(table.values[rows]).all():
            prior[word] = np.nansum(table.values[rows])  # rows with other ids are a gene's isoforms

    if np.isnan(prior).all():
        raise InputError(
            f"{path} has none of the codebook's genes: it lists {listed(table.names, 3)}, and the codebook "
            f"{listed(codebook.names, 3)}. Give a table with the same names or ids."
        )
    if not np.nansum(prior):
        raise InputError(f"{path} gives every gene of the codebook an abundance of zero; some must be positive.")
    return prior


def _read(path: Path | str) -> Abundances:
    table = read_table(path, "a table of genes and abundances", {*NAME_KEYS, *ID_KEYS, *_VALUE_KEYS})
    if table.find((*NAME_KEYS, *ID_KEYS, *_VALUE_KEYS)) is None and table.header.cells[0]:
        table = table.headerless() if any(map(is_number, table.header.cells)) else table
    if not table.rows:
        raise InputError(
            f"{path} lists no genes below its header; it should have a gene and its abundance in each row."
        )
    name, id_ = table.find(NAME_KEYS), table.find(ID_KEYS)
    value = _value_column(table, (name, id_))
    if name is None:
        name = first_text_column(table, (id_, value))
    if name is None and id_ is None:
        raise InputError(f"{path} has no column of gene names; add one named `gene`.")

    ids = read_ids(table, id_)
    names = [name or id_ for name, id_ in zip(read_names(table, name), ids, strict=True)]
    found = Abundances(tuple(names), tuple(ids), table.numbers([value])[:, 0], tuple(row.line for row in table.rows))
    if (found.values < 0).any():
        genes = _genes(found, found.values < 0)
        raise InputError(f"{path} gives a negative abundance to {genes}; use FPKM, TPM or counts, not logarithms.")
    if not (found.values > 0).any():
        raise InputError(f"{path} gives every gene an abundance of zero, or none; some must be positive.")
    return found


def _value_column(table: Table, taken: tuple[int | None, ...]) -> int:
    if (named := table.find(_VALUE_KEYS)) is not None:
        return named
    numeric = []
    for column in range(table.width):
        cells = [cell for cell in table.column(column)[:200] if cell]
        is_row_number = column == 0 and key_of(table.header.cells[0]) in ("", "index")
        if column not in taken and not is_row_number and is_mostly_numbers(cells):
            numeric.append(column)
    likely = [c for c in numeric if any(key in key_of(table.header.cells[c]) for key in _VALUE_KEYS)] or numeric
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise InputError(f"{table.path} has no column of numbers; add one named `abundance`, with FPKM, TPM or counts.")
    names = listed(table.header.cells[column] or column + 1 for column in likely)
    raise InputError(f"In {table.path}, columns {names} could each be the abundances; name one of them `abundance`.")


def _without_version(id_: str) -> str:
    return re.sub(r"^((?:ENS[A-Z]*|[NX][MR]_)\d+)\.\d+$", r"\1", id_)


def _genes(table: Abundances, chosen: Bools) -> str:
    return listed(f"{table.names[row]} (row {table.lines[row]})" for row in np.flatnonzero(chosen))


def _repeated(path: Path | str, table: Abundances, rows: list[int]) -> InputError:
    name = table.names[rows[0]]
    remedy = "a spreadsheet turned their names into dates, so restore them" if is_date(name) else "keep one"
    return InputError(f"{path} has {quoted(name)} in rows {listed(table.lines[row] for row in rows)}; {remedy}.")
