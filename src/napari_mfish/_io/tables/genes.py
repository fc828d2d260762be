"""The columns of names and ids, which codebooks and priors share."""

import unicodedata
from collections.abc import Collection

from napari_mfish._io.numerals import MISSING, is_mostly_numbers
from napari_mfish._io.tables.spreadsheet import from_text
from napari_mfish._io.tables.table import Table

NAME_KEYS = (
    "name", "genename", "geneshortname", "genesymbol", "symbol", "gene", "genes", "target", "targetname", "feat",
    "feature", "featurename",
)  # fmt: skip
ID_KEYS = ("id", "transcriptid", "transcript", "trackingid", "targetid", "geneid", "ensemblid", "ensembl")


def first_text_column(table: Table, taken: Collection[int | None]) -> int | None:
    """Where the names are, in a table whose header does not say. The columns in `taken` hold something else."""
    for column in range(table.width):
        entries = [entry for entry in table.column(column) if entry]
        if column not in taken and entries and not is_mostly_numbers(entries):
            return column
    return None


def read_names(table: Table, column: int | None) -> list[str]:
    """Names as they stand, since a gene may be called NA."""
    return [unicodedata.normalize("NFC", from_text(entry)) for entry in table.names(column)]


def read_ids(table: Table, column: int | None) -> list[str]:
    return ["" if entry.casefold() in MISSING else entry for entry in read_names(table, column)]
