"""Hands a result to the tools that come next."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._core.settings import Settings
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.extras import require
from napari_mfish._io.results import cell_tables, tables
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import Plan
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.tissue import Tissue

_FORMAT_BY_ENDING = {"detected_transcripts.csv": "merscope", "cell_by_gene.csv": "cell-by-gene"}
# Shares of a SpatialData export's time.
_TRANSCRIPTS_READ = 0.3
_CELLS_COUNTED = 0.6


class Exportable(Protocol):
    """What an export reads of a `Result`."""

    tissue: Tissue
    cells: Cells | None
    settings: Settings
    q: float

    def cell_counts(self, q: float, progress: Progress) -> cell_tables.CellCounts: ...


@dataclass(frozen=True)
class Format:
    label: str
    file_name: str  # the usual one
    write: Callable[[Exportable, Path, float, Progress], None]  # the float is q


def export(
    result: Exportable,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    q: float | None = None,
    progress: Progress = silent,
) -> None:
    """`Result.export`, with progress. An earlier export at `path` is replaced only once the new one is whole."""
    target = Path(path).expanduser()
    format = format or _format_of(target)
    if format not in FORMATS:
        raise InputError(f"There is no format {format!r}; choose one of {', '.join(FORMATS)}.")
    _refuse_to_destroy(target, format, result.tissue.folder)
    target.parent.mkdir(parents=True, exist_ok=True)
    FORMATS[format].write(result, target, result.q if q is None else q, progress)


def _refuse_to_destroy(target: Path, format: str, folder: ResultFolder) -> None:
    resolved = target.resolve()
    if resolved in [own.resolve() for own in folder.outputs()] or resolved.is_relative_to(folder.store.resolve()):
        raise InputError(f"{target} is one of the result's own files; export under another name.")
    if format == "spatialdata":
        is_same_kind = any((target / name).is_file() for name in ("zarr.json", ".zgroup"))
    else:
        is_same_kind = not target.is_dir()
    if target.exists() and not is_same_kind:
        raise InputError(f"{target} exists and is not an earlier export of this kind; give another name.")


def _format_of(path: Path) -> str:
    by_suffix = [name for name, known in FORMATS.items() if Path(known.file_name).suffix == path.suffix.lower()]
    if not by_suffix:
        raise InputError(f"The name {path.name} does not tell the format; choose one of {', '.join(FORMATS)}.")
    by_ending = [name for ending, name in _FORMAT_BY_ENDING.items() if path.name.lower().endswith(ending)]
    return (by_ending or by_suffix)[0]


def _transcripts(
    write: Callable[[Path, Iterable[tables.Table], Plan], None],
    result: Exportable,
    path: Path,
    q: float,
    progress: Progress,
) -> None:
    with atomic_path(path) as temporary:
        write(temporary, result.tissue.tables(q, result.cells, progress), result.tissue.plan)


def _cell_by_gene(result: Exportable, path: Path, q: float, progress: Progress) -> None:
    counts = result.cell_counts(q, progress)
    with atomic_path(path) as temporary:
        cell_tables.write_cell_by_gene(temporary, counts)


def _anndata(result: Exportable, path: Path, q: float, progress: Progress) -> None:
    require("anndata", "An AnnData export", extra="all")
    table = cell_tables.as_anndata(result.cell_counts(q, progress), _about(result, q))
    with atomic_path(path) as temporary:
        table.write_h5ad(temporary)


def _spatialdata(result: Exportable, path: Path, q: float, progress: Progress) -> None:
    require("spatialdata", "A SpatialData export", extra="spatialdata")
    of_fields = result.tissue.tables(q, result.cells, part(progress, 0, _TRANSCRIPTS_READ))
    transcripts = tables.as_frame(of_fields, result.tissue.plan)
    if transcripts.empty:
        raise InputError(f"No call has a posterior of {q:g} or more, and SpatialData needs points; lower q.")
    counts = result.cell_counts(q, part(progress, _TRANSCRIPTS_READ, _CELLS_COUNTED)) if result.cells else None
    if counts is not None and not counts.counts.shape[0]:
        counts = None  # the labels hold no cell
    # A store is a folder, which cannot be renamed over another.
    scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        cell_tables.write_spatialdata(scratch / "new.zarr", transcripts, counts, _about(result, q))
        if path.exists():
            path.rename(scratch / "old.zarr")
        (scratch / "new.zarr").rename(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror or error}); free some space or move it.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _about(result: Exportable, q: float) -> dict[str, object]:
    return {"q": q, "decoder": result.settings.decoding.decoder, "unit": "micrometre"}


FORMATS = {
    "csv": Format("Transcripts (CSV)", "exported_transcripts.csv", partial(_transcripts, tables.write_csv)),
    "parquet": Format("Transcripts (Parquet)", "transcripts.parquet", partial(_transcripts, tables.write_parquet)),
    "merscope": Format("MERSCOPE", "detected_transcripts.csv", partial(_transcripts, tables.write_merscope)),
    "cell-by-gene": Format("Cells by genes (CSV)", "exported_cell_by_gene.csv", _cell_by_gene),
    "anndata": Format("AnnData", "cells.h5ad", _anndata),
    "spatialdata": Format("SpatialData", "spatialdata.zarr", _spatialdata),
}
