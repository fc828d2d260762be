"""Tables of genes and their abundances: FPKM, TPM or counts."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.numerals import is_mostly_numbers, is_number
from napari_mfish._io.tables.genes import ID_KEYS, NAME_KEYS, first_text_column, read_ids, read_names
from napari_mfish._io.tables.rows import SAMPLE_ROWS
from napari_mfish._io.tables.spreadsheet import date_of, is_date
from napari_mfish._io.tables.table import Table, read_table
from napari_mfish._io.text import key_of

_VALUE_KEYS = ("abundance", "prior", "fpkm", "tpm", "rpkm", "cpm", "counts", "count", "expression", "reads", "value")
_KNOWN_KEYS = (*NAME_KEYS, *ID_KEYS, *_VALUE_KEYS)


@dataclass(frozen=True, eq=False)
class Abundances:
    names: tuple[str, ...]
    ids: tuple[str, ...]  # "" where a row has none
    values: Floats  # in the table's own unit
    lines: tuple[int, ...] = ()  # each gene's row in the file


def read_abundances(path: Path | str) -> Abundances:
    """Every gene of a table, each once and with its abundance, to build a codebook from."""
    table = _read(path)
    for name, rows in indices_by(table.names).items():
        if not name:
            raise InputError(f"{path} has no gene name in row {listed(table.lines[row] for row in rows)}; add it.")
        if len(rows) > 1:
            raise _repeated(path, table, rows)
    if np.isnan(table.values).any():
        raise InputError(f"{path} gives no abundance for {_genes(table, np.isnan(table.values))}; fill it in.")
    return table


def read_prior(path: Path | str, codebook: Codebook) -> Floats:
    """(words,): the abundance of each word of `codebook` in the table at `path`; NaN where the table lacks it.

    A gene's barcodes share its abundance equally, unless their ids pick an isoform for each.
    """
    table = _read(path)
    finder = _GeneFinder(path, table, codebook)
    found = [(name, finder.rows_of(name, id_)) for name, id_ in zip(codebook.names, codebook.ids, strict=True)]
    sharers = Counter((name, row) for name, rows in found for row in rows)
    prior = np.full(len(codebook.names), np.nan)
    for word, (name, rows) in enumerate(found):
        isoforms = table.values[rows] / [sharers[name, row] for row in rows]
        if not np.isnan(isoforms).all():
            prior[word] = np.nansum(isoforms)

    if np.isnan(prior).all():
        raise InputError(
            f"{path} has none of the codebook's genes: it lists {listed(table.names, 3)}, and the codebook "
            f"{listed(codebook.genes.names, 3)}. Give a table with the same names or ids."
        )
    if not np.nansum(prior):
        raise InputError(f"{path} gives every gene of the codebook an abundance of zero; some must be positive.")
    return prior


class _GeneFinder:
    """Finds a codebook's genes in a table: by name, by id, or by the date that a spreadsheet made of the name."""

    def __init__(self, path: Path | str, table: Abundances, codebook: Codebook) -> None:
        self._path = path
        self._table = table
        self._ids = [id_ or name for id_, name in zip(table.ids, table.names, strict=True)]
        self._by_name = indices_by(table.names)
        self._by_name_in_any_case = indices_by(name.casefold() for name in table.names)
        self._by_id = indices_by(self._ids)
        self._by_id_without_version = indices_by(map(_without_version, self._ids))
        self._by_date = indices_by(date_of(name) if is_date(name) else None for name in table.names)
        self._genes_by_date = indices_by(map(date_of, codebook.genes.names))

    def rows_of(self, name: str, id_: str) -> list[int]:
        """Several rows, each with an id of its own, are the gene's isoforms."""
        rows = self._by_name.get(name) or self._by_name_in_any_case.get(name.casefold(), [])
        if len(rows) != 1:
            rows = self._rows_with_id(id_ or name) or rows or self._rows_with_date(name)
        if len({self._ids[row] for row in rows}) < len(rows):
            raise _repeated(self._path, self._table, rows)
        return rows

    def _rows_with_id(self, id_: str) -> list[int]:
        return self._by_id.get(id_) or self._by_id_without_version.get(_without_version(id_), [])

    def _rows_with_date(self, name: str) -> list[int]:
        date = date_of(name)
        if date is None or date not in self._by_date:
            return []
        rows = self._by_date[date]
        if len(rows) > 1 or len(self._genes_by_date[date]) > 1:
            raise InputError(
                f"In {self._path}, a spreadsheet turned gene names into dates, and {name} can no longer be told "
                f"from others; restore the name in row {listed(self._table.lines[row] for row in rows)}."
            )
        return rows


def _read(path: Path | str) -> Abundances:
    table = read_table(path, "a table of genes and abundances", _KNOWN_KEYS)
    first_row = table.header.entries
    if table.find(_KNOWN_KEYS) is None and first_row[0] and any(map(is_number, first_row)):
        table = table.headerless()
    if not table.rows:
        raise InputError(
            f"{path} lists no genes below its header; it should have a gene and its abundance in each row."
        )
    name_column = table.find(NAME_KEYS)
    id_column = table.find(ID_KEYS)
    value_column = _value_column(table, (name_column, id_column))
    if name_column is None:
        name_column = first_text_column(table, (id_column, value_column))
    if name_column is None and id_column is None:
        raise InputError(f"{path} has no column of gene names; add one named `gene`.")

    ids = read_ids(table, id_column)
    names = [name or id_ for name, id_ in zip(read_names(table, name_column), ids, strict=True)]
    values = table.numbers([value_column])[:, 0]
    found = Abundances(tuple(names), tuple(ids), values, tuple(row.line for row in table.rows))
    if (values < 0).any():
        genes = _genes(found, values < 0)
        raise InputError(f"{path} gives a negative abundance to {genes}; use FPKM, TPM or counts, not logarithms.")
    if not (values > 0).any():
        raise InputError(f"{path} gives every gene an abundance of zero, or none; some must be positive.")
    return found


def _value_column(table: Table, taken: tuple[int | None, ...]) -> int:
    """The column with a known name, or else the one column of numbers that is not `taken`."""
    if (named := table.find(_VALUE_KEYS)) is not None:
        return named
    keys = [key_of(name) for name in table.header.entries]
    numeric = []
    for column, key in enumerate(keys):
        entries = [entry for entry in table.column(column)[:SAMPLE_ROWS] if entry]
        is_row_number = column == 0 and key in ("", "index")
        if column not in taken and not is_row_number and is_mostly_numbers(entries):
            numeric.append(column)
    partly_named = [column for column in numeric if any(known in keys[column] for known in _VALUE_KEYS)]
    likely = partly_named or numeric
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise InputError(f"{table.path} has no column of numbers; add one named `abundance`, with FPKM, TPM or counts.")
    names = listed(map(table.label, likely))
    raise InputError(f"In {table.path}, columns {names} could each be the abundances; name one of them `abundance`.")


def _without_version(id_: str) -> str:
    """An Ensembl or RefSeq id without its last part, as in ENST00000331789.5."""
    return re.sub(r"^((?:ENS[A-Z]*|[NX][MR]_)\d+)\.\d+$", r"\1", id_)


def _genes(table: Abundances, chosen: Bools) -> str:
    return listed(f"{table.names[row]} (row {table.lines[row]})" for row in np.flatnonzero(chosen))


def _repeated(path: Path | str, table: Abundances, rows: list[int]) -> InputError:
    name = table.names[rows[0]]
    remedy = "a spreadsheet turned their names into dates, so restore them" if is_date(name) else "keep one"
    return InputError(f"{path} has {quoted(name)} in rows {listed(table.lines[row] for row in rows)}; {remedy}.")
