"""The files that a run ends with, all made from its saved fields."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from napari_mfish._core.progress import Progress, part
from napari_mfish._core.settings import Settings
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.results.archive import write_archive
from napari_mfish._io.results.cell_tables import write_cell_by_gene, write_cell_metadata
from napari_mfish._io.results.run_file import run_text
from napari_mfish._io.results.tables import write_csv
from napari_mfish._results.report import report_page
from napari_mfish._results.summary import choose_q, describe_run
from napari_mfish._tissue.cell_labels import LabelImages
from napari_mfish._tissue.cells import Cells, assign
from napari_mfish._tissue.tissue import Tissue


def save_cells(tissue: Tissue, labels: LabelImages, checksums: Mapping[str, str], progress: Progress) -> None:
    header = {"checksums": {fov: checksum for fov, checksum in checksums.items() if int(fov) in tissue.facts}}
    arrays = assign(labels, tissue.layout, tissue.plan.microns_per_pixel, tissue.positions, progress)
    write_archive(tissue.folder.cells, header, arrays)


def write_outputs(
    tissue: Tissue, settings: Settings, input_path: Path | None, failed: Mapping[int, str], progress: Progress
) -> dict[str, Any]:
    """Writes the tables, the report and run.json, and returns the last."""
    folder, codebook = tissue.folder, tissue.plan.codebook
    for fov in tissue.each_field(part(progress, 0, 0.3), "Joining the fields"):
        tissue.calls(fov)  # the slow first look at the overlaps, where it can be cancelled
    q = choose_q(tissue.curve, settings)
    cells = Cells.saved(folder.cells) if folder.cells.exists() else None
    counts = cells.count(tissue.tables(q, cells), codebook) if cells else None
    run = {"input": input_path and str(input_path.absolute())} | describe_run(
        tissue, settings, q, failed, cells, counts
    )
    # Nothing is renamed until all is written, so that a full disk leaves the earlier files agreeing with each other.
    with ExitStack() as stack:

        def staged(path: Path) -> Path:
            return stack.enter_context(atomic_path(path))

        staged(folder.run).write_text(run_text(run), encoding="utf-8")  # renamed last
        staged(folder.report).write_text(report_page(run, tissue.plan.model.mixture), encoding="utf-8")
        write_csv(staged(folder.transcripts), tissue.tables(q, cells, part(progress, 0.3, 1)), codebook)
        if counts is not None:
            write_cell_by_gene(staged(folder.cell_by_gene), counts)
            write_cell_metadata(staged(folder.cell_metadata), counts)
    return run
