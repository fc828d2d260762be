"""Saves a chart as a picture, or its numbers as a table."""

import csv
from pathlib import Path

import numpy as np

from napari_mfish._charts.chart import Bars, Chart, Dots, Line, Rule
from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.tables.spreadsheet import as_text

KINDS = "Picture (*.png);;Vector drawing (*.svg *.pdf);;The numbers (*.csv)"  # a file dialog's filter

_INCHES = (6, 4)
_INCHES_WITHOUT_AXES = (7, 6)  # such a chart is a sheet of small pictures
_DOTS_PER_INCH = 200


def save_chart(chart: Chart, path: Path) -> Path:
    """Returns the file written. The ending of `path` chooses the format; without one it is PNG."""
    if not path.suffix:
        path = path.with_suffix(".png")
    kind = path.suffix[1:].lower()
    if kind not in ("png", "svg", "pdf", "csv"):
        raise InputError(f"A plot cannot be saved as {path.name}; end the name with .png, .svg, .pdf or .csv.")
    with atomic_path(path) as temporary:
        if kind == "csv":
            _write_numbers(chart, temporary)
        else:
            _write_picture(chart, temporary, kind)
    return path


def _write_numbers(chart: Chart, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["series", "label", as_text(chart.x_label or "x"), as_text(chart.y_label or "y")])
        for mark in chart.marks:
            if isinstance(mark, Rule):
                table.writerow([as_text(mark.name), "", mark.x, ""])
            elif isinstance(mark, Line | Dots | Bars):
                labels = getattr(mark, "labels", ()) or [""] * np.size(mark.x)
                for label, x, y in zip(labels, np.ravel(mark.x), np.ravel(mark.y), strict=True):
                    table.writerow([as_text(mark.name), as_text(label), x, y])


def _write_picture(chart: Chart, path: Path, kind: str) -> None:
    from matplotlib.figure import Figure

    from napari_mfish._charts.drawing import LOCK, draw, literal

    with LOCK:
        figure = Figure(figsize=_INCHES if chart.axes else _INCHES_WITHOUT_AXES, layout="constrained")
        axes = figure.add_subplot()
        artists = draw(axes, chart)
        axes.set_title(literal(chart.title))
        if chart.legend:
            names = [literal(mark.name) for mark in chart.legend]
            legend = axes.legend([artists[mark] for mark in chart.legend], names, frameon=False)
            legend.set_zorder(len(chart.marks) + 1)
        figure.savefig(path, format=kind, dpi=_DOTS_PER_INCH)
