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
from napari_mfish._results.remarks import run_notes, run_verdict
from napari_mfish._results.shapes import run_shapes
from napari_mfish._results.summary import choose_q, describe_run
from napari_mfish._tissue.cell_labels import LabelImages
from napari_mfish._tissue.cells import Cells, assign
from napari_mfish._tissue.tissue import Tissue

_JOINING_SHARE = 0.3  # of the time; the rest goes to the transcripts


def save_cells(tissue: Tissue, labels: LabelImages, checksums: Mapping[str, str], progress: Progress) -> None:
    """Saves each call's cell, with the labels' `checksums` by field, by which a later run tells other labels."""
    header = {"checksums": {fov: checksum for fov, checksum in checksums.items() if int(fov) in tissue.facts}}
    arrays = assign(labels, tissue.layout, tissue.plan.microns_per_pixel, tissue.positions, progress)
    write_archive(tissue.folder.cells, header, arrays)


def write_outputs(
    tissue: Tissue, settings: Settings, input_path: Path | None, failed: Mapping[int, str], progress: Progress
) -> dict[str, Any]:
    """Writes the tables, the report and run.json, and returns the last. `failed` gives each failed field's cause."""
    from napari_mfish._results.report import report_page  # here, since matplotlib is slow to import

    folder = tissue.folder
    plan = tissue.plan
    for fov in tissue.each_field(part(progress, 0, _JOINING_SHARE), "Joining the fields"):
        tissue.calls(fov)  # the first call shares out the overlaps, which is slow: here it can be cancelled
    q = choose_q(tissue.curve, settings)
    cells = Cells.saved(folder.cells) if folder.cells.exists() else None
    counts = cells.count(tissue.tables(q, cells), plan) if cells else None
    verdict = run_verdict(tissue, settings, q, failed, cells)
    run = {
        "input": str(input_path.absolute()) if input_path else None,
        **describe_run(tissue, settings, q, failed, counts, verdict, run_notes(tissue, failed)),
    }
    page = report_page(run, plan.codebook, plan.model.mixture, tissue.curve, run_shapes(tissue))
    # Nothing is renamed until all is written, so that a full disk leaves the earlier files agreeing with each other.
    with ExitStack() as stack:

        def staged(path: Path) -> Path:
            return stack.enter_context(atomic_path(path))

        staged(folder.run).write_text(run_text(run), encoding="utf-8")  # renamed last
        staged(folder.report).write_text(page, encoding="utf-8")
        write_csv(staged(folder.transcripts), tissue.tables(q, cells, part(progress, _JOINING_SHARE, 1)), plan)
        if counts is not None:
            write_cell_by_gene(staged(folder.cell_by_gene), counts)
            write_cell_metadata(staged(folder.cell_metadata), counts)
    return run
