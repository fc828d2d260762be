"""Tables of transcripts, written a field at a time so that memory does not grow with the experiment.

A table maps column names to arrays, and its `gene` column holds rows of the codebook.
"""

import csv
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
    texts = {"gene": csv_cells(codebook.names), "transcript_id": csv_cells(codebook.ids)}
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(tables):
            if index == 0:
                file.write(",".join(table) + "\n")
            # One format for the whole row is several times faster than the csv module or pandas.
            row = ",".join(_number_format(name, column) for name, column in table.items()) + "\n"
            columns = [(texts[name][column] if name in texts else column).tolist() for name, column in table.items()]
            file.write("".join([row % values for values in zip(*columns, strict=True)]))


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
    columns["gene"] = pd.Categorical.from_codes(columns["gene"], categories=pd.Index(codebook.names))
    return pd.DataFrame(columns, copy=False)


def csv_cells(names: Sequence[str]) -> NDArray[np.object_]:
    """Each name as a cell of a CSV that a spreadsheet shows as text."""
    writer = csv.writer(_Echo(), lineterminator="\r\n")
    return np.array([writer.writerow([as_text(name)])[:-2] if name else "" for name in names], dtype=object)


class _Echo:
    def write(self, line: str) -> str:
        return line


def _number_format(name: str, column: NDArray[Any]) -> str:
    if column.dtype.kind != "f":
        return "%s"
    return "%g" if name in ("z", "global_z", "posterior") else "%.4f" if name.startswith("global") else "%.3f"


def _merscope_tables(tables: Iterable[Table]) -> Iterator[Table]:
    written = 0
    for table in tables:
        word = table["gene"]
        yield {
            "": np.arange(written, written + len(word)),
            "barcode_id": word,
            "global_x": table["global_x"],
            "global_y": table["global_y"],
            "global_z": np.rint(table["z"]),  # MERSCOPE's is a plane, not a length
            **{name: table[name] for name in ("x", "y", "fov", "gene")},
            "transcript_id": word,
            **({"cell_id": table["cell_id"]} if "cell_id" in table else {}),
        }
        written += len(word)
