"""Tables of transcripts, written a field at a time so that memory does not grow with the experiment.

A table maps column names to arrays, and its `gene` column holds rows of the codebook.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.codebook import Codebook
from napari_mfish._io.tables.spreadsheet import as_text

if TYPE_CHECKING:
    import pandas as pd

Table = Mapping[str, NDArray[Any]]


def write_csv(path: Path, tables: Iterable[Table], codebook: Codebook) -> None:
    """Write `tables`, which have the same columns, under one header. `codebook` names their genes."""
    texts = {"gene": csv_entries(codebook.names), "transcript_id": csv_entries(codebook.ids)}
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(tables):
            if index == 0:
                file.write(",".join(table) + "\n")
            # One format for the whole row is several times faster than the csv module or pandas.
            row_format = ",".join(_entry_format(name, column) for name, column in table.items()) + "\n"
            columns = [texts[name][column] if name in texts else column for name, column in table.items()]
            rows = zip(*[column.tolist() for column in columns], strict=True)
            file.write("".join([row_format % row for row in rows]))


def write_merscope(path: Path, tables: Iterable[Table], codebook: Codebook) -> None:
    write_csv(path, _merscope_tables(tables), codebook)


def write_parquet(path: Path, tables: Iterable[Table], codebook: Codebook) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    batches = (pa.Table.from_pandas(as_frame([table], codebook), preserve_index=False) for table in tables)
    first = next(batches)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)


def as_frame(tables: Iterable[Table], codebook: Codebook) -> "pd.DataFrame":
    import pandas as pd

    parts = list(tables)
    columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    genes = codebook.genes
    columns["gene"] = pd.Categorical.from_codes(genes.of_word[columns["gene"]], categories=pd.Index(genes.names))
    return pd.DataFrame(columns, copy=False)


def csv_entries(names: Sequence[str]) -> NDArray[np.object_]:
    """Each name as an entry of a CSV that a spreadsheet shows as text."""
    return np.array([_csv_entry(name) for name in names], dtype=object)


def _csv_entry(name: str) -> str:
    text = as_text(name)
    if any(special in text for special in ',"\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _entry_format(name: str, column: NDArray[Any]) -> str:
    """Positions keep a thousandth of a pixel, or a tenth of a nanometre, which is far below their error."""
    if column.dtype.kind != "f":
        return "%s"
    if name in ("z", "global_z", "posterior"):
        return "%g"
    return "%.4f" if name.startswith("global") else "%.3f"


def _merscope_tables(tables: Iterable[Table]) -> Iterator[Table]:
    written = 0
    for table in tables:
        word = table["gene"]
        columns = {
            "": np.arange(written, written + len(word)),
            "barcode_id": word,
            "global_x": table["global_x"],
            "global_y": table["global_y"],
            "global_z": np.rint(table["z"]),  # MERSCOPE's is a plane, not a length
            "x": table["x"],
            "y": table["y"],
            "fov": table["fov"],
            "gene": word,
            "transcript_id": word,
        }
        if "cell_id" in table:
            columns["cell_id"] = table["cell_id"]
        yield columns
        written += len(word)
