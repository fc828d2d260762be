"""The one reader of tables: CSV with any separator, or xlsx, with titles, comments and empty rows."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from napari_mfish._core.arrays import Floats
from napari_mfish._core.errors import InputError
from napari_mfish._io.limits import MAX_TABLE_ENTRIES, MAX_TEXT_BYTES, check_limit
from napari_mfish._io.numerals import is_mostly_numbers, parse_numbers
from napari_mfish._io.tables.delimited import text_rows
from napari_mfish._io.tables.rows import SAMPLE_ROWS, Row, count_known_names
from napari_mfish._io.tables.spreadsheet import ERROR_VALUE
from napari_mfish._io.tables.workbook import read_sheets
from napari_mfish._io.text import LEGACY_ENCODING, encoding_of, is_garbled, key_of, read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_XLSX_SIGNATURE = b"PK\x03\x04"
_TOTALS = ("total", "totals", "grandtotal")


@dataclass(frozen=True)
class Table:
    """A table's text. Its methods count rows and columns from 0, and its messages as the user sees them."""

    path: Path
    separator: str  # empty for a workbook
    preamble: Sequence[Row]  # what stands above the header
    header: Row
    rows: Sequence[Row]
    notes: tuple[str, ...]
    encoding_guessed: bool = False

    @property
    def width(self) -> int:
        return len(self.header.entries)

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of these names, written as `key_of` gives them."""
        names = [key_of(name) for name in self.header.entries]
        for key in keys:
            if key in names:
                first, *others = [index for index, name in enumerate(names) if name == key]
                if any(self.column(other) != self.column(first) for other in others):
                    raise InputError(f"{self.path} has two columns named {self.header.entries[first]}; keep one.")
                return first
        return None

    def column(self, index: int | None) -> list[str]:
        """A column's entries; all empty for a column that is not there."""
        return [row.entry(index) for row in self.rows]

    def names(self, index: int | None) -> list[str]:
        """A column whose text the user will see again, so that its letters must be right."""
        self.check_encoding(index)
        return self.column(index)

    def check_encoding(self, index: int | None) -> None:
        """Refuse a column that the guessed encoding has made nonsense of."""
        if not self.encoding_guessed:
            return
        for row, entry in enumerate(self.column(index)):
            if is_garbled(entry):
                place = self.place(row, index)
                raise InputError(f"{place} is in an unknown encoding; save the file as UTF-8 or .xlsx.")

    def label(self, column: int) -> str:
        """A column's name, or else its number, for a message."""
        return self.header.entries[column] or str(column + 1)

    def place(self, row: int, column: int | None = None) -> str:
        """The file, row and column, to start a message."""
        where = f"{self.path}, row {self.rows[row].line}"
        return where if column is None else f"{where}, column {self.label(column)}"

    def numbers(self, columns: Sequence[int]) -> Floats:
        """These columns as (rows, columns), NaN where a value is missing."""

        def place_of(index: int) -> str:
            column, row = divmod(index, len(self.rows))
            return self.place(row, columns[column])

        entries = [entry for column in columns for entry in self.column(column)]
        values = parse_numbers(entries, place_of, self.separator)
        return values.reshape(len(columns), len(self.rows)).T

    def headerless(self) -> "Table":
        """The same table, where what was taken for the header is the first row of data."""
        return replace(self, header=Row(0, [""] * self.width), rows=[self.header, *self.rows])


def read_table(path: Path | str, kind: str, keys: Collection[str]) -> Table:
    """The whole table in a file.

    Args:
        path: A text file or a workbook.
        kind: Names the table in messages, such as "a codebook".
        keys: The column names to expect, as `key_of` gives them. They help to find the separator and the header.
    """
    table, rest = open_table(Path(path), kind, keys, MAX_TEXT_BYTES)
    rows = list(table.rows)
    for row in rest:
        rows.append(row)
        check_limit(path, len(rows) * table.width, MAX_TABLE_ENTRIES, "entries or more")
    return replace(table, rows=rows)


def open_table(path: Path, kind: str, keys: Collection[str], limit: int) -> tuple[Table, Iterator[Row]]:
    """As `read_table`, for a file of up to `limit` bytes: a table with its first rows, and the others one at a time."""
    data = read_bytes(path, kind, limit)
    if data.startswith(_XLS_SIGNATURE):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as .xlsx or CSV.")
    if data.startswith(_XLSX_SIGNATURE):
        rows, notes = _sheet_rows(path, data, keys)
        separator = ""
        encoding_guessed = False
    else:
        separator, rows = text_rows(path, data, keys)
        encoding_guessed = encoding_of(data) == LEGACY_ENCODING
        notes = (f"{path.name} is not UTF-8, and was read as Windows-1252.",) if encoding_guessed else ()

    sample = list(islice(rows, SAMPLE_ROWS))
    if all(map(_is_comment, sample)):
        raise InputError(f"{path} is empty; it should be {kind}.")
    start = _header_index(sample, keys)
    as_written = sample[start]
    below = sample[start + 1 :]
    header = _with_row_names(as_written, [row for row in below if not _is_comment(row)])
    repeated_header = as_written.entries if count_known_names(as_written.entries, keys) else None
    body = _body(path, header, chain(below, rows), repeated_header)
    first_rows = list(islice(body, SAMPLE_ROWS))
    return Table(path, separator, sample[:start], header, first_rows, notes, encoding_guessed), body


def _sheet_rows(path: Path, data: bytes, keys: Collection[str]) -> tuple[Iterator[Row], tuple[str, ...]]:
    """The rows of the sheet whose header names the most known columns, and a note if there was a choice."""
    sheets = read_sheets(path, data)
    if not sheets:
        return iter(()), ()

    def known_names(sheet: str) -> int:
        return max((count_known_names(row.entries, keys) for row in sheets[sheet][:SAMPLE_ROWS]), default=0)

    chosen = max(sheets, key=known_names)
    notes = (f"Of the sheets of {path.name}, {chosen} was read.",) if len(sheets) > 1 else ()
    return iter(sheets[chosen]), notes


def _is_comment(row: Row) -> bool:
    return row.entries[0].startswith(("#", "```")) and not ERROR_VALUE.fullmatch(row.entries[0])


def _usual_width(rows: Iterable[Row]) -> int:
    """The commonest, but any other goes before 1, which is a title's."""
    widths = Counter(len(row.entries) for row in rows)
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=0)


def _header_index(sample: list[Row], keys: Collection[str]) -> int:
    """The row that names the most known columns, or else the first that is as wide as the table."""
    known = [count_known_names(row.entries, keys) for row in sample]
    if max(known) > 1:
        return known.index(max(known))

    width = _usual_width(row for row in sample if not _is_comment(row))
    least_width = width - 1 if width > 2 else width  # a header may leave out the column of row names
    wide = [index for index, row in enumerate(sample) if len(row.entries) >= least_width]
    # One known name may also stand in a title, or be a slip in a row of numbers.
    for index in wide:
        if known[index] and not is_mostly_numbers(sample[index].entries):
            return index
    return next(index for index in wide if known[index] or not _is_comment(sample[index]))


def _with_row_names(header: Row, rows: list[Row]) -> Row:
    """R leaves the column of row names out of the header."""
    if len(rows) > 1 and all(len(row.entries) == len(header.entries) + 1 for row in rows) and header.entries[0]:
        return Row(header.line, ["", *header.entries])
    return header


def _body(path: Path, header: Row, rows: Iterable[Row], repeated_header: list[str] | None) -> Iterator[Row]:
    """The rows of data, without comments, totals, and the header's repeats in files that were joined."""
    width = len(header.entries)
    for row in rows:
        if _is_comment(row) or row.entries == repeated_header or key_of(row.entries[0]) in _TOTALS:
            continue
        if len(row.entries) > width and not row.entries[width].startswith("#"):
            raise InputError(
                f"{path}, row {row.line} has {len(row.entries)} entries, but row {header.line} has {width}; "
                "name every column, and put quotes around an entry that holds the separator."
            )
        yield row
