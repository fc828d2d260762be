"""A finished run, as users and the docks see it."""

import os
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.results import Calls
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import read_calls, read_plan
from napari_mfish._io.results.run_file import read_run
from napari_mfish._io.results.tables import as_frame
from napari_mfish._io.settings_file import settings_from_dict
from napari_mfish._io.wording import counted
from napari_mfish._model.error_rates import ErrorCurve
from napari_mfish._results.export import export
from napari_mfish._tissue.cell_labels import label_images
from napari_mfish._tissue.cells import Cells, assign
from napari_mfish._tissue.tissue import Tissue

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A decoded experiment. It keeps every call whatever its posterior, so a new q needs no new decoding.

    Stable: `folder`, `q`, `fovs`, `failed`, `warnings`, `summary`, `transcripts`, `cell_by_gene`, `with_cells` and
    `export`. The other members serve the plugin and may change.
    """

    def __init__(self, tissue: Tissue, run: Mapping[str, Any], *, reused: int = 0) -> None:
        self.folder: Path = tissue.folder.path
        self.summary: dict[str, Any] = run["summary"]
        self.q: float = self.summary["q"]
        self.fovs: tuple[int, ...] = tissue.fovs
        self.failed: dict[int, str] = {field["fov"]: field["cause"] for field in run["failed_fields"]}
        self.warnings: tuple[str, ...] = tuple(run["warnings"])
        self.notes: tuple[str, ...] = tuple(run["notes"])
        self.settings = settings_from_dict(run["settings"])
        self.codebook, self.model = tissue.plan.codebook, tissue.plan.model
        self.origins = {fov: tissue.plan.origins[fov] for fov in self.fovs}
        self.microns_per_pixel = tissue.plan.microns_per_pixel
        self.input_path = Path(run["input"]) if run["input"] else None
        self.report = tissue.folder.report
        self.reused = reused  # how many fields an earlier run had decoded
        self.tissue = tissue
        self.cells = Cells.saved(tissue.folder.cells) if "cells" in self.summary else None

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: {self.headline()}>"

    def transcripts(self, q: float | None = None) -> "pd.DataFrame":
        """The rows of transcripts.csv, at the run's q or at another."""
        return as_frame(self.tissue.tables(self.q if q is None else q, self.cells), self.codebook)

    def cell_by_gene(self, q: float | None = None) -> "pd.DataFrame":
        """Counts with a row for each cell and a column for each gene and blank."""
        import pandas as pd

        counts = self.cell_counts(self.q if q is None else q)
        index = pd.Index(counts.cells["cell_id"], name="cell_id")
        return pd.DataFrame(counts.counts.toarray(), index=index, columns=list(self.codebook.names))

    def with_cells(self, cells: Any, *, progress: Progress = silent) -> "Result":
        """This result with other cell labels, in any form that `decode` takes. The folder stays as it is."""
        tissue = self.tissue
        images = label_images(cells, tissue.plan.origins, tissue.facts[self.fovs[0]].shape, self.microns_per_pixel)
        arrays = dict(assign(images, tissue.layout, self.microns_per_pixel, tissue.positions, progress))
        result = copy(self)
        result.cells = Cells(arrays.__getitem__, frozenset(images.readers))
        return result

    def export(self, path: str | os.PathLike[str], format: str | None = None, *, q: float | None = None) -> None:
        """Writes csv, parquet, merscope, cell-by-gene, anndata or spatialdata; by default, as the name suggests."""
        export(self, path, format, q=q)

    def cell_counts(self, q: float, progress: Progress = silent) -> CellCounts:
        if self.cells is None:
            raise InputError(f"The result in {self.folder} has no cells; give cell labels (--cells) to count by cell.")
        return self.cells.count(self.tissue.tables(q, self.cells, progress), self.codebook)

    def calls(self, fov: int) -> Calls:
        """All that was decoded in one field, its overlaps included."""
        return read_calls(self.tissue.folder.field(fov), self.tissue.plan)

    @property
    def curve(self) -> ErrorCurve:
        return self.tissue.curve

    def points(self, progress: Progress = silent) -> tuple[Floats, Ints, Floats]:
        """Global (z, y, x) in micrometres, word and posterior of every molecule, whatever q."""
        places, words, posteriors = [], [], []
        for fov in self.tissue.each_field(progress, "Reading transcripts"):
            calls = self.tissue.calls(fov)
            places.append(self.tissue.in_microns(fov, calls.zyx).astype(np.float32))
            words.append(calls.word)
            posteriors.append(calls.posterior)
        return np.concatenate(places), np.concatenate(words), np.concatenate(posteriors)

    def headline(self) -> str:
        figures = self.summary

        def rate(name: str) -> str:
            return (
                f"not available ({figures['not_available'][name]})" if figures[name] is None else f"{figures[name]:.1%}"
            )

        cells = f" and {counted(figures['cells'], 'cell')}" if "cells" in figures else ""
        return (
            f"{counted(figures['gene_calls'], 'gene call')} and {counted(figures['blank_calls'], 'blank call')} "
            f"at q {self.q:g}, in {counted(figures['fields'], 'field')}{cells}. "
            f"Expected FDR {rate('expected_fdr')}; blank rate {rate('blank_rate')}."
        )


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Opens the folder that `decode` wrote."""
    files = _folder_of(Path(folder))
    if not files.run.is_file():
        if files.plan.is_file():
            raise InputError(f"The run in {files.path} has not finished; repeat the command that began it to resume.")
        raise InputError(f"{files.path} is not a result folder, as it has no run.json; give the folder of a decoding.")
    run = read_run(files.run)
    try:
        return Result(Tissue(files, read_plan(files.plan), [field["fov"] for field in run["fields"]]), run)
    except KeyError as error:
        raise InputError(f"{files.run} lacks the entry {error}; decode into its folder again to restore it.") from error


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether this is a result folder or its run.json."""
    files = _folder_of(Path(path))
    return files.run.is_file() and files.plan.is_file()


def _folder_of(path: Path) -> ResultFolder:
    path = path.expanduser().absolute()
    return ResultFolder(path.parent if path.name == "run.json" else path)
