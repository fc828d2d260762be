"""The rows of a table as text, whether they come from a text file or a workbook."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from napari_mfish._io.text import key_of

SAMPLE_ROWS = 200  # from a table's start, which are enough to tell its separator, its header and its kinds of column
SPACES = " \t\r\n\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060"  # with the invisible ones that pasting brings


class Row(NamedTuple):
    line: int  # from 1, as an editor or a spreadsheet shows it
    entries: list[str]

    def entry(self, column: int | None) -> str:
        """Empty for a column that is not there."""
        return self.entries[column] if column is not None and column < len(self.entries) else ""


def trimmed(rows: Iterable[Row]) -> Iterator[Row]:
    """Without spaces around an entry, empty entries at a row's end, and empty rows."""
    for row in rows:
        entries = [entry.strip(SPACES) for entry in row.entries]
        while entries and not entries[-1]:
            entries.pop()
        if entries:
            yield Row(row.line, entries)


def count_known_names(entries: Iterable[str], keys: Collection[str]) -> int:
    """How many of the column names in `keys` stand among the entries."""
    return len({key_of(entry) for entry in entries}.intersection(keys))
