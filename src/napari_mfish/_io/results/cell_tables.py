"""Counts per cell as CSV, AnnData and SpatialData."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_mfish._io.results.records import Plan
from napari_mfish._io.results.tables import Table, as_frame, csv_entries, write_csv

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 4096  # cells whose counts are made dense together, which bounds the memory


@dataclass(frozen=True, eq=False)
class CellCounts:
    cells: Table  # cell_id ascending, fov, center_x, center_y, area; in micrometres
    counts: Any  # scipy's sparse rows, (cells, genes)
    plan: Plan

    def metadata(self) -> Table:
        """The table of cells, with each cell's total of gene calls and of blank calls."""
        blank = self.plan.codebook.genes.is_blank
        gene_calls = self.counts @ (~blank).astype(int)
        blank_calls = self.counts @ blank.astype(int)
        return {**self.cells, "gene_calls": gene_calls, "blank_calls": blank_calls}


def write_cell_by_gene(path: Path, counts: CellCounts) -> None:
    ids = counts.cells["cell_id"]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["cell_id", *csv_entries(counts.plan.codebook.genes.names)]) + "\n")
        for start in range(0, len(ids), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            np.savetxt(file, np.column_stack([ids[rows], counts.counts[rows].toarray()]), fmt="%d", delimiter=",")


def write_cell_metadata(path: Path, counts: CellCounts) -> None:
    write_csv(path, [counts.metadata()], counts.plan)


def as_anndata(counts: CellCounts, about: Mapping[str, Any]) -> Any:
    """Cells by genes, with the blanks apart in `obsm["blank"]`, and `about` in `uns["napari_mfish"]`."""
    import anndata
    import pandas as pd

    genes = counts.plan.codebook.genes
    blank = genes.is_blank
    names = np.array(genes.names, dtype=object)
    ids = np.array(genes.ids, dtype=object)
    obs = as_frame([counts.metadata()], counts.plan).copy()
    obs.index = pd.Index([str(cell) for cell in obs.pop("cell_id")], dtype=object)
    # The blanks' names go in `uns`, since HDF5 and Zarr would take a column's name for a path.
    return anndata.AnnData(
        X=counts.counts[:, ~blank],
        obs=obs,
        var=pd.DataFrame({"id": ids[~blank]}, index=pd.Index(names[~blank], dtype=object)),
        obsm={"spatial": obs[["center_x", "center_y"]].to_numpy(), "blank": counts.counts[:, blank].toarray()},
        uns={"blank_names": names[blank], "napari_mfish": dict(about)},
    )


def write_spatialdata(
    path: Path, transcripts: "pd.DataFrame", counts: CellCounts | None, about: Mapping[str, Any]
) -> None:
    """Points in micrometres, and with cells, a circle of each cell's area and the table that annotates them."""
    import pandas as pd
    from spatialdata import SpatialData
    from spatialdata.models import PointsModel, ShapesModel, TableModel
    from spatialdata.transformations import Identity

    axes = "xyz" if transcripts["global_z"].nunique() > 1 else "xy"
    points = transcripts.drop(columns=["x", "y", "z"]).rename(columns={f"global_{axis}": axis for axis in axes})
    parsed = PointsModel.parse(points, feature_key="gene", transformations={"global": Identity()})
    data = SpatialData(points={"transcripts": parsed})
    if counts is not None:
        table = as_anndata(counts, about)
        ids = counts.cells["cell_id"]
        data["cells"] = ShapesModel.parse(
            table.obsm["spatial"],
            geometry=0,
            radius=np.sqrt(counts.cells["area"] / np.pi),
            index=ids,
            transformations={"global": Identity()},
        )
        table.obs["cell_id"] = ids
        table.obs["region"] = pd.Categorical(["cells"] * len(ids))
        data["table"] = TableModel.parse(table, region="cells", region_key="region", instance_key="cell_id")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "zarr v3 autosharding")  # anndata's notice to its own callers
        data.write(path)
