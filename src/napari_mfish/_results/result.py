"""A finished run, as users and the docks see it."""

import os
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.findings import Grade
from napari_mfish._core.progress import Progress, silent
from napari_mfish._core.results import Calls
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.findings import read_verdict
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import read_calls, read_plan
from napari_mfish._io.results.run_file import read_run
from napari_mfish._io.results.tables import as_frame
from napari_mfish._io.settings_file import settings_from_dict
from napari_mfish._io.wording import counted
from napari_mfish._model.error_rates import ErrorCurve, checks_show_more
from napari_mfish._results.export import export
from napari_mfish._tissue.cell_labels import label_images
from napari_mfish._tissue.cells import Cells, assign
from napari_mfish._tissue.tissue import Tissue

if TYPE_CHECKING:
    import pandas as pd


class Points(NamedTuple):
    zyx: Floats  # (calls, 3) global, in micrometres
    word: Ints  # (calls,) rows of the codebook
    posterior: Floats  # (calls,)
    doubt: Floats  # (calls,) as in Calls


class Result:
    """A decoded experiment. It keeps every call whatever its posterior, so a new q needs no new decoding.

    `decode` and `open_result` make one. The attributes below are stable, and so are the methods `transcripts`,
    `cell_by_gene`, `with_cells` and `export`. The other members serve the plugin and may change.

    Attributes
    ----------
    folder
        The result folder, as an absolute path.
    q
        The lowest posterior that the run accepted, from 0 to 1.
    fovs
        The numbers of the fields that were decoded, in ascending order.
    failed
        Why each of the others could not be decoded, by the field's number.
    verdict
        "pass", "check" or "fail": whether the checks found the calls sound, doubtful or unfit for use. None for a
        result that was saved before there were checks.
    warnings
        Sentences on what may be wrong with the run; none if it is healthy.
    summary
        The `summary` of run.json: counts and error rates at the run's q. Rates are fractions, or None where unknown.
    """

    def __init__(self, tissue: Tissue, run: Mapping[str, Any], *, reused: int = 0) -> None:
        self.folder: Path = tissue.folder.path
        self.summary: dict[str, Any] = run["summary"]
        self.q: float = self.summary["q"]
        self.fovs: tuple[int, ...] = tissue.fovs
        self.failed: dict[int, str] = {field["fov"]: field["cause"] for field in run["failed_fields"]}
        self.verdict: Grade | None = run.get("verdict")
        self.warnings: tuple[str, ...] = tuple(run["warnings"])
        self.findings = read_verdict(run, self.warnings).findings
        self.notes: tuple[str, ...] = tuple(run["notes"])
        self.settings = settings_from_dict(run["settings"])
        self.codebook = tissue.plan.codebook
        self.model = tissue.plan.model
        self.origins = {fov: tissue.plan.origins[fov] for fov in self.fovs}  # (x, y) in micrometres
        self.microns_per_pixel = tissue.plan.microns_per_pixel
        self.input_path = Path(run["input"]) if run["input"] else None
        self.report = tissue.folder.report
        self.reused = reused  # how many fields an earlier run had decoded
        self.tissue = tissue
        self.cells = Cells.saved(tissue.folder.cells) if "cells" in self.summary else None

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: verdict {self.verdict or 'unknown'}. {self.headline()}>"

    def transcripts(self, q: float | None = None) -> "pd.DataFrame":
        """The accepted calls, blanks included, with each molecule once.

        Parameters
        ----------
        q
            The lowest posterior to accept, from 0 to 1. By default, the run's.

        Returns
        -------
        A row for each call, with the columns of transcripts.csv. `x` and `y` are the column and row, in pixels, in the
        first bit's image of the field `fov`, and `z` is the nearest plane. `global_x`, `global_y` and `global_z` are in
        micrometres, and the last falls between the planes. Then come `gene`, `posterior` and, with cells, `cell_id`,
        which is -1 outside cells. Where the fields have names, such as wells, `fov_name` comes last.
        """
        return as_frame(self.tissue.tables(self.q if q is None else q, self.cells), self.tissue.plan)

    def cell_by_gene(self, q: float | None = None) -> "pd.DataFrame":
        """The accepted calls, counted by cell. It raises InputError if the result has no cells.

        Parameters
        ----------
        q
            The lowest posterior to accept, from 0 to 1. By default, the run's.

        Returns
        -------
        Counts (cells, genes): a row for each `cell_id`, and a column for each gene and blank in the codebook's order.
        """
        import pandas as pd

        counts = self.cell_counts(self.q if q is None else q)
        index = pd.Index(counts.cells["cell_id"], name="cell_id")
        return pd.DataFrame(counts.counts.toarray(), index=index, columns=list(self.codebook.genes.names))

    def with_cells(self, cells: Any, *, progress: Progress = silent) -> "Result":
        """A copy of this result with other cell labels. The folder, and with it `summary`, stays as it is.

        Parameters
        ----------
        cells
            A label image for each field: whole numbers, one for each cell and 0 outside, as (y, x) or (z, y, x) in the
            pixels of the first bit's image. Give a file or an array, a folder with the field's number or name in each
            file's, a pattern such as "masks/cells_{fov}.tif", a list in the fields' order, or a dict by field.
        progress
            Called with the share done, from 0 to 1, and what is being done.
        """
        tissue = self.tissue
        shape = tissue.facts[self.fovs[0]].shape
        images = label_images(cells, tissue.plan.origins, shape, self.microns_per_pixel, tissue.plan.field_names)
        arrays = dict(assign(images, tissue.layout, self.microns_per_pixel, tissue.positions, progress))
        result = copy(self)
        result.cells = Cells(arrays.__getitem__, frozenset(images.readers))
        return result

    def export(self, path: str | os.PathLike[str], format: str | None = None, *, q: float | None = None) -> None:
        """Writes the accepted calls, or their counts by cell, for another program.

        Parameters
        ----------
        path
            The file to write, or the folder for SpatialData. An earlier export there is replaced.
        format
            "csv", "parquet", "merscope", "cell-by-gene", "anndata" or "spatialdata". By default, as the name suggests.
            "cell-by-gene" and "anndata" need cells.
        q
            The lowest posterior to accept, from 0 to 1. By default, the run's.
        """
        export(self, path, format, q=q)

    def cell_counts(self, q: float, progress: Progress = silent) -> CellCounts:
        """The calls with a posterior of at least `q`, as sparse counts (cells, genes), with each cell's measures."""
        if self.cells is None:
            raise InputError(f"The result in {self.folder} has no cells; give cell labels (--cells) to count by cell.")
        return self.cells.count(self.tissue.tables(q, self.cells, progress), self.tissue.plan)

    def calls(self, fov: int) -> Calls:
        """All that was decoded in the field of this number, its overlaps included, whatever q."""
        return read_calls(self.tissue.folder.field(fov), self.tissue.plan)

    @property
    def curve(self) -> ErrorCurve:
        """Yield and error at every q, over all fields."""
        return self.tissue.curve

    def points(self, progress: Progress = silent) -> Points:
        """Every molecule once, whatever q."""
        fields = []
        for fov in self.tissue.each_field(progress, "Reading transcripts"):
            calls = self.tissue.calls(fov)
            zyx = self.tissue.in_microns(fov, calls.zyx).astype(np.float32)
            fields.append(Points(zyx, calls.word, calls.posterior, calls.doubt))
        return Points(*map(np.concatenate, zip(*fields, strict=True)))

    def headline(self) -> str:
        """The run's counts and error rates, in two sentences."""
        figures = self.summary
        cells = f" and {counted(figures['cells'], 'cell')}" if "cells" in figures else ""
        is_worse = checks_show_more(figures["expected_fdr"], figures.get("checked_fdr"))
        checked = f", but {figures['checked_fdr']:.1%} by the checks" if is_worse else ""
        return (
            f"{counted(figures['gene_calls'], 'gene call')} and {counted(figures['blank_calls'], 'blank call')} "
            f"at q {self.q:g}, in {counted(figures['fields'], 'field')}{cells}. "
            f"Expected FDR {self._rate('expected_fdr')}{checked}; blank rate {self._rate('blank_rate')}."
        )

    def _rate(self, name: str) -> str:
        if self.summary[name] is None:
            return f"not available ({self.summary['not_available'][name]})"
        return f"{self.summary[name]:.1%}"


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Opens a finished run. Its images are not needed.

    Parameters
    ----------
    folder
        The folder that `decode` wrote, or the run.json in it.

    Raises
    ------
    InputError
        If it is not a result folder, or its run is unfinished, damaged or of a newer format.
    """
    files = _folder_of(Path(folder))
    if not files.run.is_file():
        if files.plan.is_file():
            raise InputError(f"The run in {files.path} has not finished; repeat the command that began it to resume.")
        raise InputError(f"{files.path} is not a result folder, as it has no run.json; give the folder of a decoding.")
    run = read_run(files.run)
    try:
        fovs = [field["fov"] for field in run["fields"]]
        return Result(Tissue(files, read_plan(files.plan), fovs), run)
    except KeyError as error:
        raise InputError(f"{files.run} lacks the entry {error}; decode into its folder again to restore it.") from error


def is_result(path: str | os.PathLike[str]) -> bool:
    """Whether this is a result folder or its run.json."""
    files = _folder_of(Path(path))
    return files.run.is_file() and files.plan.is_file()


def _folder_of(path: Path) -> ResultFolder:
    path = path.expanduser().absolute()
    return ResultFolder(path.parent if path.name == "run.json" else path)
