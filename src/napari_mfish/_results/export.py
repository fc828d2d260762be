"""Hands a result to the tools that come next."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.extras import require
from napari_mfish._io.results import cell_tables, tables

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_TELLING_NAMES = {"detected_transcripts.csv": "merscope", "cell_by_gene.csv": "cell-by-gene"}


@dataclass(frozen=True)
class Format:
    label: str
    file_name: str  # the usual one
    write: Callable[["Result", Path, float, Progress], None]


def export(
    result: "Result",
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    q: float | None = None,
    progress: Progress = silent,
) -> None:
    """Replaces an earlier export at `path` only once the new one is whole."""
    target = Path(path).expanduser()
    format = format or _format_of(target)
    if format not in FORMATS:
        raise InputError(f"There is no format {format!r}; choose one of {', '.join(FORMATS)}.")
    folder, resolved = result.tissue.folder, target.resolve()
    if resolved in [own.resolve() for own in folder.outputs()] or resolved.is_relative_to(folder.store.resolve()):
        raise InputError(f"{target} is one of the result's own files; export under another name.")
    is_store = any((target / name).is_file() for name in ("zarr.json", ".zgroup"))
    if target.exists() and (not is_store if format == "spatialdata" else target.is_dir()):
        raise InputError(f"{target} exists and is not an earlier export of this kind; give another name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    FORMATS[format].write(result, target, result.q if q is None else q, progress)


def _format_of(path: Path) -> str:
    name = path.name.lower()
    by_name = [key for ending, key in _TELLING_NAMES.items() if name.endswith(ending)]
    by_suffix = [key for key, known in FORMATS.items() if Path(known.file_name).suffix == path.suffix.lower()]
    if not by_suffix:
        raise InputError(f"The name {path.name} does not tell the format; choose one of {', '.join(FORMATS)}.")
    return (by_name or by_suffix)[0]


def _transcripts(
    write: Callable[[Path, Iterable[tables.Table], Codebook], None],
    result: "Result",
    path: Path,
    q: float,
    progress: Progress,
) -> None:
    with atomic_path(path) as temporary:
        write(temporary, result.tissue.tables(q, result.cells, progress), result.codebook)


def _cell_by_gene(result: "Result", path: Path, q: float, progress: Progress) -> None:
    counts = result.cell_counts(q, progress)
    with atomic_path(path) as temporary:
        cell_tables.write_cell_by_gene(temporary, counts)


def _anndata(result: "Result", path: Path, q: float, progress: Progress) -> None:
    require("anndata", "An AnnData export", extra="all")
    table = cell_tables.as_anndata(result.cell_counts(q, progress), _about(result, q))
    with atomic_path(path) as temporary:
        table.write_h5ad(temporary)


def _spatialdata(result: "Result", path: Path, q: float, progress: Progress) -> None:
    require("spatialdata", "A SpatialData export", extra="spatialdata")
    transcripts = tables.as_frame(result.tissue.tables(q, result.cells, part(progress, 0, 0.3)), result.codebook)
    if transcripts.empty:
        raise InputError(f"No call has a posterior of {q:g} or more, and SpatialData needs points; lower q.")
    counts = result.cell_counts(q, part(progress, 0.3, 0.6)) if result.cells else None
    if counts is not None and not counts.counts.shape[0]:
        counts = None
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


def _about(result: "Result", q: float) -> dict[str, object]:
    return {"q": q, "decoder": result.settings.decoding.decoder, "unit": "micrometre"}


FORMATS = {
    "csv": Format("Transcripts (CSV)", "exported_transcripts.csv", partial(_transcripts, tables.write_csv)),
    "parquet": Format("Transcripts (Parquet)", "transcripts.parquet", partial(_transcripts, tables.write_parquet)),
    "merscope": Format("MERSCOPE", "detected_transcripts.csv", partial(_transcripts, tables.write_merscope)),
    "cell-by-gene": Format("Cells by genes (CSV)", "exported_cell_by_gene.csv", _cell_by_gene),
    "anndata": Format("AnnData", "cells.h5ad", _anndata),
    "spatialdata": Format("SpatialData", "spatialdata.zarr", _spatialdata),
}
