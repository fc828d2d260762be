"""The peak preview: which part is searched, and how its spots and filters are shown."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.color import ColorArray

from napari_mfish._charts.chart import Bars, Chart, Mark, Rule
from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import SpotFilter, Spots
from napari_mfish._core.settings import DetectionSettings
from napari_mfish._gui.canvas.layers import MOST_POINTS
from napari_mfish._gui.canvas.viewport import View

Window = tuple[int, slice, slice]
THRESHOLD = "threshold"  # the setting that the scores are compared with
KEPT_COLOUR = "#35d08a"
_FILTER_COLOURS = ("#f5a623", "#f2549e", "#3fb6f5", "#b48cff", "#e8e337")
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
        start, stop = max(0, int(low)), min(size, int(high) + 2)
        if stop <= start:
            return None
        excess = max(0, stop - start - (longest or size))
        sides.append(slice(start + excess // 2, stop - (excess + 1) // 2))
    return int(np.clip(view.plane, 0, shape[0] - 1)), sides[0], sides[1]


def peak_points(spots: Spots) -> tuple[Floats, dict[str, Any]]:
    """Positions and layer properties. A spot that fails several filters takes the colour of the first."""
    drawn = np.random.default_rng(0).permutation(len(spots.zyx))[:MOST_POINTS]
    failures = [~test.passed[drawn] for test in spots.filters.values()]
    reason = np.argmax([*failures, np.ones(len(drawn), bool)], axis=0)
    colours = np.asarray(ColorArray([*filter_colours(spots).values(), KEPT_COLOUR]))
    verdicts = np.array([*map(verdict, spots.filters), "Kept"])
    features = pd.DataFrame({"verdict": verdicts[reason], "score": spots.scores[drawn]})
    return spots.zyx[drawn], {"features": features, "border_color": colours[reason], "size": 5.5}


def filter_chart(spots: Spots, name: str, threshold: float) -> Chart:
    """The histogram of what a filter measures, or of the peaks' scores, with its cut-off."""
    test = spots.filters.get(name) or SpotFilter(spots.scores, threshold, np.ones(len(spots.scores), bool))
    finite = test.values[np.isfinite(test.values)]
    low, high = np.percentile(finite, [0.5, 98]) if len(finite) else (test.cutoff, test.cutoff)
    low, high = min(low, test.cutoff), max(high, test.cutoff)
    whole = len(finite) > 0 and bool((finite == np.rint(finite)).all())
    step = max(1.0, np.ceil((high - low) / 40)) if whole else (high - low) / 40 or 0.1
    steps = np.arange(np.floor((low - test.cutoff) / step) - 1, np.ceil((high - test.cutoff) / step) + 2)
    edges = (np.floor(test.cutoff) + 0.5 if whole else test.cutoff) + step * steps  # no bar lies across the cut-off
    passed, failed = (np.histogram(test.values[chosen], edges)[0] for chosen in (test.passed, ~test.passed))
    centres = (edges[1:] + edges[:-1]) / 2
    cutoff = Rule(test.cutoff, name=f"cut-off {test.cutoff:g} (click to move it)")
    marks: list[Mark]
    if name in spots.filters:
        failing = Bars(centres, passed + failed, filter_colours(spots)[name], "fail", 0.9 * step, passed)
        marks = [Bars(centres, passed, KEPT_COLOUR, "pass", 0.9 * step), failing, cutoff]
    else:
        marks = [Bars(centres, passed, "accent", "all peaks", 0.9 * step), cutoff]
    return Chart(setting_label(name), marks, _MEASURES.get(name, ""), "Spots")
