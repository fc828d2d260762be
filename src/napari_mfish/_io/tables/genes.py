"""The columns of names and ids, which codebooks and priors share."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import TypeVar

from napari_mfish._io.numerals import MISSING, is_mostly_numbers
from napari_mfish._io.tables.spreadsheet import from_text
from napari_mfish._io.tables.table import Table

NAME_KEYS = (
    "name", "genename", "geneshortname", "genesymbol", "symbol", "gene", "genes", "target", "targetname", "feat",
    "feature", "featurename",
)  # fmt: skip
ID_KEYS = ("id", "transcriptid", "transcript", "trackingid", "targetid", "geneid", "ensemblid", "ensembl")

K = TypeVar("K", bound=Hashable)


def first_text_column(table: Table, taken: Collection[int | None]) -> int | None:
    """Where the names are, in a table whose header does not say."""
    for column in range(table.width):
        cells = [cell for cell in table.column(column) if cell]
        if column not in taken and cells and not is_mostly_numbers(cells):
            return column
    return None


def read_names(table: Table, column: int | None) -> list[str]:
    """Names as they stand, since a gene may be called NA."""
    return [unicodedata.normalize("NFC", from_text(cell)) for cell in table.names(column)]


def read_ids(table: Table, column: int | None) -> list[str]:
    return ["" if cell.casefold() in MISSING else cell for cell in read_names(table, column)]


def rows_by(keys: Iterable[K]) -> dict[K, list[int]]:
    """The indices at which each key stands."""
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return dict(rows)
