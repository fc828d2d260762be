"""Save a chart as a picture, or its numbers as a table."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._charts.chart import LIGHT, Bars, Caption, Chart, Dots, Line, Mark, Picture, Rule
from napari_mfish._core.errors import InputError
from napari_mfish._io.atomic import atomic_path
from napari_mfish._io.tables.spreadsheet import as_text

KINDS = "Picture (*.png);;Vector drawing (*.svg *.pdf);;The numbers (*.csv)"


def save_chart(chart: Chart, path: Path) -> Path:
    """The name's ending chooses the format; without one it is PNG. Returns the file written."""
    path = path if path.suffix else path.with_suffix(".png")
    kind = path.suffix[1:].lower()
    if kind not in ("png", "svg", "pdf", "csv"):
        raise InputError(f"A plot cannot be saved as {path.name}; end the name with .png, .svg, .pdf or .csv.")
    with atomic_path(path) as temporary:
        if kind == "csv":
            _write_numbers(chart, temporary)
        else:
            _figure(chart).savefig(temporary, format=kind, dpi=200)
    return path


def _write_numbers(chart: Chart, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["series", "label", as_text(chart.x_label or "x"), as_text(chart.y_label or "y")])
        for mark in chart.marks:
            if isinstance(mark, Line | Dots | Bars):
                labels = getattr(mark, "labels", ())
                for index, (x, y) in enumerate(zip(np.ravel(mark.x), np.ravel(mark.y), strict=True)):
                    table.writerow([as_text(mark.name), as_text(labels[index]) if len(labels) else "", x, y])
            elif isinstance(mark, Rule):
                table.writerow([as_text(mark.name), "", mark.x, ""])


def _plain(text: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def _figure(chart: Chart) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4) if chart.axes else (7, 6), layout="constrained")
    axes = figure.subplots()
    axes.set(title=_plain(chart.title), xlabel=_plain(chart.x_label), ylabel=_plain(chart.y_label))
    axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    drawn = [(_draw(axes, mark), getattr(mark, "name", "")) for mark in chart.marks]
    if named := [(artist, _plain(name)) for artist, name in drawn if name]:
        axes.legend(*zip(*named, strict=True), frameon=False)
    if chart.x_ticks is not None:
        axes.set_xticks(list(chart.x_ticks), [_plain(text) for text in chart.x_ticks.values()])
    axes.set(xlim=chart.x_range, ylim=chart.y_range, aspect="equal" if chart.square else "auto")
    axes.spines[["top", "right"]].set_visible(False)
    axes.axis("on" if chart.axes else "off")
    return figure


def _draw(axes: Any, mark: Mark) -> Any:
    if isinstance(mark, Picture):
        height, width = np.shape(mark.pixels)[:2]
        return axes.imshow(mark.pixels, extent=(0, width, 0, height), interpolation="nearest")
    colour = LIGHT.get(mark.colour, mark.colour)
    match mark:
        case Line():
            return axes.plot(mark.x, mark.y, "--" if mark.dashed else "-", color=colour, linewidth=mark.width)[0]
        case Dots():
            return axes.plot(mark.x, mark.y, "o", color=colour, markersize=0.7 * mark.size)[0]
        case Bars():
            return axes.bar(mark.x, np.subtract(mark.y, mark.bottom), mark.width, mark.bottom, color=colour)
        case Rule():
            return axes.axvline(mark.x, color=colour, linestyle="--", linewidth=1)
        case Caption():
            across, down = (round(2 * share) for share in mark.anchor)
            where = {"ha": ("left", "center", "right")[across], "va": ("top", "center", "bottom")[down]}
            return axes.text(mark.x, mark.y, _plain(mark.text), color=colour, fontsize=8, **where)
