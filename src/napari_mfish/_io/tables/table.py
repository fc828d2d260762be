"""The one reader of tables: CSV with any separator, or xlsx, with titles, comments and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_TABLE_CELLS, MAX_TEXT_BYTES, check_limit
from napari_mfish._io.numerals import is_mostly_numbers, parse_numbers
from napari_mfish._io.text import LEGACY_ENCODING, decode, encoding_of, is_garbled, key_of, read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_SAMPLE_ROWS = 200
_SEPARATORS = "\t;,|"  # the first wins a tie
_SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060"
_END = "\0"  # a last line that an unclosed quote would swallow
_TOTALS = ("total", "totals", "grandtotal")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]  # trimmed, and without empty ones at the end


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str  # empty for a workbook
    preamble: Sequence[Row]  # what stands above the header
    header: Row
    rows: Sequence[Row]
    notes: tuple[str, ...]
    legacy: bool = False  # whether the encoding had to be guessed

    @property
    def width(self) -> int:
        return len(self.header.cells)

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of these names, written as `key_of` gives them."""
        names = [key_of(name) for name in self.header.cells]
        for key in keys:
            columns = [index for index, name in enumerate(names) if name == key]
            if any(self.column(other) != self.column(columns[0]) for other in columns[1:]):
                raise InputError(f"{self.path} has two columns named {self.header.cells[columns[0]]}; keep one.")
            if columns:
                return columns[0]
        return None

    def column(self, index: int | None) -> list[str]:
        """A column's cells; all empty for a column that is not there."""
        return [row.cells[index] if index is not None and index < len(row.cells) else "" for row in self.rows]

    def names(self, index: int | None) -> list[str]:
        """A column whose text the user will see again, so that its letters must be right."""
        cells = self.column(index)
        for row in (row for row, cell in enumerate(cells) if self.legacy and is_garbled(cell)):
            raise InputError(f"{self.place(row, index)} is in an unknown encoding; save the file as UTF-8 or .xlsx.")
        return cells

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.path}, row {self.rows[row].line}"
        return where if column is None else f"{where}, column {self.header.cells[column] or column + 1}"

    def numbers(self, columns: Sequence[int]) -> Floats:
        """These columns as (rows, columns), NaN where a value is missing."""
        count = len(self.rows)
        cells = [cell for column in columns for cell in self.column(column)]
        values = parse_numbers(cells, lambda index: self.place(index % count, columns[index // count]), self.separator)
        return values.reshape(len(columns), count).T

    def headerless(self) -> "Table":
        """The same table, where what was taken for the header is the first row of data."""
        return replace(
            self, header=Row(0, [""] * self.width), rows=[Row(self.header.line, self.header.cells), *self.rows]
        )


def read_table(path: Path | str, kind: str, keys: Collection[str]) -> Table:
    """The table in a file. `kind` names it in messages, and the column names in `keys` help to find its header."""
    table, rest = open_table(Path(path), kind, keys, MAX_TEXT_BYTES)
    rows = list(table.rows)
    for row in rest:
        rows.append(row)
        check_limit(path, len(rows) * table.width, MAX_TABLE_CELLS, "cells or more")
    return replace(table, rows=rows)


def open_table(path: Path, kind: str, keys: Collection[str], limit: int) -> tuple[Table, Iterator[Row]]:
    """A table with its first rows, and the others one at a time."""
    data = read_bytes(path, kind, limit)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as .xlsx or CSV.")
    separator, legacy = "", False
    if data.startswith(b"PK\x03\x04"):
        rows, notes = _sheet_rows(path, data, keys)
    else:
        separator, rows = _text_rows(path, data, keys)
        legacy = encoding_of(data) == LEGACY_ENCODING
        notes = (f"{path.name} is not UTF-8, and was read as Windows-1252.",) if legacy else ()
    sample = list(islice(rows, _SAMPLE_ROWS))
    if all(map(_is_comment, sample)):
        raise InputError(f"{path} is empty; it should be {kind}.")
    start = _header_index(sample, keys)
    header = _widened(sample[start], [row for row in sample[start + 1 :] if not _is_comment(row)])
    body = _body(
        path, header, chain(sample[start + 1 :], rows), sample[start].cells if _hits(header.cells, keys) else None
    )
    return Table(path, separator, sample[:start], header, list(islice(body, _SAMPLE_ROWS)), notes, legacy), body


def _trimmed(numbered: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in numbered:
        cells = [cell.strip(_SPACES) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _sheet_rows(path: Path, data: bytes, keys: Collection[str]) -> tuple[Iterator[Row], tuple[str, ...]]:
    from napari_mfish._io.tables.workbook import read_sheets

    sheets = {name: list(_trimmed(enumerate(rows, 1))) for name, rows in read_sheets(path, data).items()}
    if not sheets:
        return iter(()), ()
    name = max(sheets, key=lambda name: max((_hits(row.cells, keys) for row in sheets[name][:_SAMPLE_ROWS]), default=0))
    notes = (f"Of the sheets of {path.name}, {name} was read.",) if len(sheets) > 1 else ()
    return iter(sheets[name]), notes


def _text_rows(path: Path, data: bytes, keys: Collection[str]) -> tuple[str, Iterator[Row]]:
    text = decode(data)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a table of text: row {line} has a null byte. Give a CSV, TSV or .xlsx file.")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text[: 2**18].splitlines()[:_SAMPLE_ROWS], keys)
    if separator == " ":
        text = text.replace("\t", " ")
    return separator, _trimmed(_split(path, text, separator))


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Decoded anew line by line, because a StringIO would hold four bytes for each letter.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)
    del text
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                raise csv.Error("a quotation mark is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line} cannot be split into cells ({error}); check its quotes.") from error


def _separator(lines: list[str], keys: Collection[str]) -> str:
    """The mark that splits off the most known column names, or else the most lines into the same number of cells."""
    lines = [line[:8192] for line in lines if line.strip(_SPACES + _SEPARATORS)]
    named = {mark: max((_hits(line.split(mark), keys) for line in lines[:20]), default=0) for mark in _SEPARATORS}
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines if not line.startswith("#")]
    # A tab beside a comma is only padding, and a comma between digits may be a decimal mark.
    lines = [re.sub(r"(?<![ \t])[ \t]*([,;])[ \t]*", r"\1", line.strip(" ")) for line in lines]
    lines = [re.sub(r"(?<=\d),(?=\d)", "", line) if re.search(r"[;|]|\S\t+ *\S", line) else line for line in lines]
    agreeing = {
        mark: max(Counter(line.count(mark) for line in lines if mark in line.strip()).values(), default=0)
        for mark in _SEPARATORS
    }
    best = max(_SEPARATORS, key=lambda mark: (named[mark] * (named[mark] > 1), agreeing[mark]))
    spaced = sum(len(line.split()) > 1 for line in lines)
    if named[best] < 2 and 3 * agreeing[best] < len(lines) < 2 * spaced:
        return " "
    return best if agreeing[best] or named[best] > 1 else ","


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "```")) and not _SPREADSHEET_ERROR.fullmatch(row.cells[0])


def _hits(cells: Iterable[str], keys: Collection[str]) -> int:
    return len({key_of(cell) for cell in cells}.intersection(keys))


def _usual_width(rows: Iterable[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=0)


def _header_index(sample: list[Row], keys: Collection[str]) -> int:
    """The row that names the most known columns, or else the first that is as wide as the table."""
    width = _usual_width(row for row in sample if not _is_comment(row))
    wide = [index for index, row in enumerate(sample) if len(row.cells) >= min(width, max(2, width - 1))]
    hits = [_hits(row.cells, keys) for row in sample]
    # One known name may also stand in a title, or be a slip in a row of numbers.
    likely = [index for index in range(len(sample)) if hits[index] > 1]
    likely = likely or [index for index in wide if hits[index] and not is_mostly_numbers(sample[index].cells)]
    if likely:
        return max(likely, key=hits.__getitem__)
    return next(index for index in wide if hits[index] or not _is_comment(sample[index]))


def _widened(header: Row, rows: list[Row]) -> Row:
    """R leaves the column of row names out of the header."""
    if len(rows) > 1 and all(len(row.cells) == len(header.cells) + 1 for row in rows) and header.cells[0]:
        return Row(header.line, ["", *header.cells])
    return header


def _body(path: Path, header: Row, rows: Iterable[Row], repeated_header: list[str] | None) -> Iterator[Row]:
    for row in rows:
        if _is_comment(row) or row.cells == repeated_header or key_of(row.cells[0]) in _TOTALS:
            continue
        if len(row.cells) > len(header.cells) and not row.cells[len(header.cells)].startswith("#"):
            raise InputError(
                f"{path}, row {row.line} has {len(row.cells)} cells, but row {header.line} has {len(header.cells)}; "
                "name every column, and put quotes around a cell that holds the separator."
            )
        yield row
