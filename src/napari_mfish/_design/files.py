"""The tables and plots of a prediction or of a search, as a folder of files."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from napari_mfish._charts.chart import Chart, Picture
from napari_mfish._charts.files import save_chart
from napari_mfish._core.progress import Progress, silent
from napari_mfish._design.charts import change_charts, prediction_charts, search_charts, trial_charts
from napari_mfish._design.prediction import Prediction
from napari_mfish._design.study_charts import study_charts
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.tables.spreadsheet import as_text

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation
    from napari_mfish._design.rates.study import Study

_OPTIMISATION_VERSION = 2  # of optimization.json; 2 added `conclusion` and `trial`


def write_prediction(prediction: Prediction, study: "Study | None", folder: Path, progress: Progress = silent) -> None:
    """Writes evaluation.json, the tables and `plots/` into `folder`. A `study` adds the paper's analyses."""
    _write_json(prediction.record(), folder / "evaluation.json")
    _write_table(prediction.genes(), folder / "genes.csv")
    if prediction.performance.confusion is not None:
        confusion = prediction.confusion().reset_index(allow_duplicates=True)
        _write_table(confusion, folder / "confusion.csv")
    if prediction.performance.errors is None:
        # In brackets, or a spreadsheet would take the bits for a number and drop their leading zeros.
        voronoi = prediction.voronoi()
        _write_table(voronoi.assign(read=[f"[{read}]" for read in voronoi["read"]]), folder / "voronoi.csv")
    charts = prediction_charts(prediction)
    if study:
        charts |= study_charts(prediction.design, study)
    _write_charts(charts, folder, progress)


def write_optimisation(optimisation: "Optimisation", folder: Path, progress: Progress = silent) -> None:
    """Writes optimization.json, changes.csv and `plots/` into `folder`."""
    before = optimisation.before
    after = optimisation.after
    record = {
        "format_version": _OPTIMISATION_VERSION,
        "options": asdict(optimisation.options),
        "stopped": optimisation.stopped,
        "before": before.summary,
        "after": after.summary,
        "conclusion": optimisation.conclusion(),
        "trial": optimisation.trial.summary if optimisation.trial else None,
        "history": [asdict(step) for step in optimisation.history],
    }
    _write_json(record, folder / "optimization.json")
    genes = before.genes()[["name", "id", "prior"]].copy()
    for rate in ("tpr", "fdr"):
        genes[f"{rate}_before"] = before.gene_columns()[rate]
        genes[f"{rate}_after"] = after.gene_columns()[rate]
    _write_table(genes, folder / "changes.csv")
    charts = search_charts(optimisation.history, optimisation.options.method) | change_charts(optimisation)
    _write_charts(charts | trial_charts(optimisation), folder, progress)


def _write_json(record: Mapping[str, object], path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _write_table(table: pd.DataFrame, path: Path) -> None:
    """With its text guarded from spreadsheets. Columns are taken by position, since two may have one name."""
    guarded = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            guarded.isetitem(position, table.iloc[:, position].map(as_text))
    header = list(map(as_text, table.columns))
    with atomic_path(path) as temporary:
        guarded.to_csv(temporary, index=False, header=header, float_format="%.6g", lineterminator="\n")


def _write_charts(charts: Mapping[str, Chart], folder: Path, progress: Progress) -> None:
    for index, (name, chart) in enumerate(charts.items()):
        progress(index / len(charts), "Drawing the plots")
        save_chart(chart, folder / "plots" / f"{name}.png")
        if not any(isinstance(mark, Picture) for mark in chart.marks):
            save_chart(chart, folder / "plots" / f"{name}.csv")
