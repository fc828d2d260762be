"""The peak preview: which part is searched, and how its spots and filters are shown."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from napari.utils.color import ColorArray

from napari_mfish._charts.chart import Bars, Chart, Mark, Rule
from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import SpotFilter, Spots
from napari_mfish._core.settings import DetectionSettings
from napari_mfish._gui.canvas.layers import MOST_POINTS
from napari_mfish._gui.canvas.viewport import View

THRESHOLD = "threshold"  # the setting that the scores are compared with
KEPT_COLOUR = "#35d08a"
_FILTER_COLOURS = ("#f5a623", "#f2549e", "#3fb6f5", "#b48cff", "#e8e337")
_RING_SIZE = 5.5  # pixels of the image, to go around a spot
_HISTOGRAM_PERCENTILES = (0.5, 98)  # the range shown, which leaves out the long tail
_HISTOGRAM_BINS = 40
_LONE_BIN_WIDTH = 0.1  # where all the values are equal
_BAR_SHARE = 0.9  # of a bin's width
_VERDICTS = {
    "isolation": "Too close to another",
    "density": "In a dense region",
    "symmetry": "Lopsided",
    "correlation": "Unlike its neighbour pixels",
}
_MEASURES = {
    THRESHOLD: "Height above the noise",
    "isolation": "Distance to the nearest peak (px)",
    "density": "Peaks within 10 px",
    "symmetry": "Symmetry",
    "correlation": "Correlation with neighbour pixels",
}


class Window(NamedTuple):
    """A part of a field, in pixels."""

    plane: int
    rows: slice
    columns: slice


class PeakPoints(NamedTuple):
    zyx: Floats  # (points, 3)
    properties: dict[str, Any]  # of the layer


def setting_label(name: str) -> str:
    return next((str(spec.metadata["label"]) for spec in fields(DetectionSettings) if spec.name == name), name)


def verdict(name: str) -> str:
    """What a spot that fails this filter is."""
    return _VERDICTS.get(name, setting_label(name))


def filter_colours(spots: Spots) -> dict[str, str]:
    return {name: _FILTER_COLOURS[index % len(_FILTER_COLOURS)] for index, name in enumerate(spots.filters)}


def window_in_view(view: View, shape: tuple[int, ...], longest: int | None = None) -> Window | None:
    """The part of a field that is in view, cut about its centre to `longest` pixels a side."""
    sides = []
    for low, high, size in zip(view.low[1:], view.high[1:], shape[1:], strict=True):
        start = max(0, int(low))
        stop = min(size, int(high) + 2)  # with the pixel that the edge of the view cuts
        if stop <= start:
            return None
        excess = max(0, stop - start - (longest or size))
        sides.append(slice(start + excess // 2, stop - (excess + 1) // 2))
    return Window(int(np.clip(view.plane, 0, shape[0] - 1)), *sides)


def peak_points(spots: Spots) -> PeakPoints:
    """The rings to draw. A spot that fails several filters takes the colour of the first."""
    drawn = np.random.default_rng(0).permutation(len(spots.zyx))[:MOST_POINTS]
    failures = [~test.passed[drawn] for test in spots.filters.values()]
    reason = np.argmax([*failures, np.ones(len(drawn), bool)], axis=0)
    colours = np.asarray(ColorArray([*filter_colours(spots).values(), KEPT_COLOUR]))
    verdicts = np.array([*map(verdict, spots.filters), "Kept"])
    features = pd.DataFrame({"verdict": verdicts[reason], "score": spots.scores[drawn]})
    return PeakPoints(spots.zyx[drawn], {"features": features, "border_color": colours[reason], "size": _RING_SIZE})


def filter_chart(spots: Spots, name: str, threshold: float) -> Chart:
    """The histogram of what a filter measures, or of the peaks' scores, with its cut-off."""
    test = spots.filters.get(name) or SpotFilter(spots.scores, threshold, np.ones(len(spots.scores), bool))
    edges = _bin_edges(test)
    passed, _ = np.histogram(test.values[test.passed], edges)
    failed, _ = np.histogram(test.values[~test.passed], edges)
    centres = (edges[1:] + edges[:-1]) / 2
    width = _BAR_SHARE * float(edges[1] - edges[0])
    cutoff = Rule(test.cutoff, name=f"cut-off {test.cutoff:g} (click to move it)")
    marks: list[Mark]
    if name in spots.filters:
        failing = Bars(centres, passed + failed, filter_colours(spots)[name], "fail", width, passed)
        marks = [Bars(centres, passed, KEPT_COLOUR, "pass", width), failing, cutoff]
    else:
        marks = [Bars(centres, passed, "accent", "all peaks", width), cutoff]
    return Chart(setting_label(name), marks, _MEASURES.get(name, ""), "Spots")


def _bin_edges(test: SpotFilter) -> Floats:
    """Equal bins over most of the values, with an edge at the cut-off so that no bar lies across it."""
    finite = test.values[np.isfinite(test.values)]
    ends = np.percentile(finite, _HISTOGRAM_PERCENTILES) if len(finite) else [test.cutoff]
    low = min(ends[0], test.cutoff)
    high = max(ends[-1], test.cutoff)
    width = (high - low) / _HISTOGRAM_BINS
    are_counts = len(finite) > 0 and bool((finite == np.rint(finite)).all())
    if are_counts:
        width = max(1.0, np.ceil(width))
        anchor = np.floor(test.cutoff) + 0.5
    else:
        width = width or _LONE_BIN_WIDTH
        anchor = test.cutoff
    first = np.floor((low - test.cutoff) / width) - 1
    last = np.ceil((high - test.cutoff) / width) + 1
    edges: Floats = anchor + width * np.arange(first, last + 1)
    return edges
