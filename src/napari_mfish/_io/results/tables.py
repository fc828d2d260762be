"""Tables of transcripts, written a field at a time so that memory does not grow with the experiment.

A table maps column names to arrays, and its `gene` column holds rows of the codebook. Where the fields
have names, a table gains the last column `fov_name` as it is written.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_mfish._io.results.records import Plan
from napari_mfish._io.tables.spreadsheet import as_text

if TYPE_CHECKING:
    import pandas as pd

Table = Mapping[str, NDArray[Any]]


def write_csv(path: Path, tables: Iterable[Table], plan: Plan) -> None:
    """Write `tables`, which have the same columns, under one header. `plan` names their genes and fields."""
    texts = {
        "gene": csv_entries(plan.codebook.names),
        "transcript_id": csv_entries(plan.codebook.ids),
        "fov_name": csv_entries(_distinct_field_names(plan)),
    }
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, table in enumerate(_with_field_names(tables, plan)):
            if index == 0:
                file.write(",".join(table) + "\n")
            # One format for the whole row is several times faster than the csv module or pandas.
            row_format = ",".join(_entry_format(name, column) for name, column in table.items()) + "\n"
            columns = [texts[name][column] if name in texts else column for name, column in table.items()]
            rows = zip(*[column.tolist() for column in columns], strict=True)
            file.write("".join([row_format % row for row in rows]))


def write_merscope(path: Path, tables: Iterable[Table], plan: Plan) -> None:
    write_csv(path, _merscope_tables(tables), plan)


def write_parquet(path: Path, tables: Iterable[Table], plan: Plan) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    batches = (pa.Table.from_pandas(as_frame([table], plan), preserve_index=False) for table in tables)
    first = next(batches)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)


def as_frame(tables: Iterable[Table], plan: Plan) -> "pd.DataFrame":
    import pandas as pd

    parts = list(_with_field_names(tables, plan))
    columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if "gene" in columns:
        genes = plan.codebook.genes
        columns["gene"] = pd.Categorical.from_codes(genes.of_word[columns["gene"]], categories=pd.Index(genes.names))
    if plan.field_names:
        names = pd.Index(_distinct_field_names(plan), dtype=object)
        columns["fov_name"] = pd.Categorical.from_codes(columns["fov_name"], categories=names)
    return pd.DataFrame(columns, copy=False)


def _distinct_field_names(plan: Plan) -> list[str]:
    return list(dict.fromkeys(plan.field_names.values()))


def _with_field_names(tables: Iterable[Table], plan: Plan) -> Iterator[Table]:
    """The new column holds places among the distinct names, as `gene` holds rows."""
    places = {name: place for place, name in enumerate(_distinct_field_names(plan))}
    fovs = np.array(sorted(plan.field_names))
    of_field = np.array([places[plan.field_names[fov]] for fov in fovs], dtype=np.int32)
    for table in tables:
        yield {**table, "fov_name": of_field[np.searchsorted(fovs, table["fov"])]} if places else table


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
