"""Each bit's mixture against the intensities that it was fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from napari_mfish._charts.chart import Bars, Caption, Chart, Dots, Line, Mark, Rule
from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import Mixture

COLUMNS = 4
SCALE = "asinh(intensity / noise scale)"
_MARGIN, _TOP = 0.05, 0.5  # a thumbnail's drawing, as shares of its cell


@dataclass(frozen=True, eq=False)
class BitFit:
    name: str
    poor: bool
    false_alarm: float
    fallout: float
    threshold: float
    edges: Floats
    counts: Floats
    x: Floats
    off: Floats  # expected counts in a bin at x
    on: Floats
    fitted: Floats  # quantiles of the mixture
    observed: Floats


def bit_fit(mixture: Mixture, bit: int, name: str) -> BitFit:
    sample = mixture.sample[:, bit]
    sample = np.sort(sample[np.isfinite(sample)])
    means, weights = np.nan_to_num(mixture.means[bit]), np.nan_to_num(mixture.weights[bit])
    sigmas = np.fmax(mixture.sigmas[bit], 1e-3)
    low, high = min([*(means - 3 * sigmas), *sample[:1]]), max([*(means + 3 * sigmas), *sample[-1:]])
    counts, edges = np.histogram(sample, int(np.clip(2 * np.sqrt(len(sample)), 12, 48)), (low, high))
    x = np.linspace(low, high, 120)
    distance = (x[:, None] - means) / sigmas
    off, on = (len(sample) * np.diff(edges)[0] * weights * np.exp(-(distance**2) / 2) / (sigmas * np.sqrt(2 * np.pi))).T
    ranks = np.unique(np.linspace(0, len(sample) - 1, min(len(sample), 80)).round().astype(int))
    wide = np.linspace(min(means - 6 * sigmas), max(means + 6 * sigmas), 2000)
    fitted = np.interp((ranks + 0.5) / max(len(sample), 1), ndtr((wide[:, None] - means) / sigmas) @ weights, wide)
    rates = float(mixture.false_alarm[bit]), float(mixture.fallout[bit]), float(mixture.thresholds[bit])
    return BitFit(name, bool(mixture.poor[bit]), *rates, edges, counts, x, off, on, fitted, sample[ranks])


def histogram(fit: BitFit) -> Chart:
    marks: list[Mark] = [
        Bars((fit.edges[1:] + fit.edges[:-1]) / 2, fit.counts, "faint", width=float(np.diff(fit.edges)[0])),
        Line(fit.x, fit.off, "accent", "off", width=3),
        Line(fit.x, fit.on, "warm", "on", width=3),
        Line(fit.x, fit.off + fit.on, "text", "sum", dashed=True, width=1),
        Rule(float(np.clip(np.nan_to_num(fit.threshold), fit.x[0], fit.x[-1])), "good", "threshold"),
    ]
    return Chart(f"{fit.name}: histogram", marks, SCALE, "Spots")


def qq_plot(fit: BitFit) -> Chart:
    ends = fit.x[[0, -1]]
    marks: list[Mark] = [Line(ends, ends, "muted", "perfect fit", width=1), Dots(fit.fitted, fit.observed, size=4)]
    return Chart("QQ plot", marks, "Fitted quantile", "Observed quantile")


def thumbnails(fits: Sequence[BitFit], qq: bool) -> list[Mark]:
    """Every bit in a unit cell of one drawing, since a plot for each would be slow to make."""
    strokes: dict[str, list[Floats]] = {}
    captions: list[Mark] = []
    for index, fit in enumerate(fits):
        left, bottom = cell(index)
        span = fit.x[-1] - fit.x[0]
        floor, height = (fit.x[0], span) if qq else (0, max(fit.counts.max(), (fit.off + fit.on).max(), 1))
        for colour, (x, y) in (_qq_strokes(fit) if qq else _histogram_strokes(fit, height)).items():
            across, up = ((np.asarray(x) - fit.x[0]) / span).clip(0, 1), ((np.asarray(y) - floor) / height).clip(0, 1)
            stroke = [left + _MARGIN + (1 - 2 * _MARGIN) * across, bottom + _MARGIN + _TOP * up]
            strokes.setdefault(colour, []).append(np.column_stack([stroke, [np.nan, np.nan]]))
        name, tone = fit.name[:11] + " poor" * fit.poor, "bad" if fit.poor else "text"
        captions.append(Caption(left, bottom + 1, f"{name}\n{fit.false_alarm:.1%} · {fit.fallout:.1%}", tone))
    lines = [Line.through(np.concatenate(parts, axis=1).T, colour, 1) for colour, parts in strokes.items()]
    return [*lines, _frames([index for index, fit in enumerate(fits) if fit.poor], "bad", 0.015), *captions]


def overview(marks: Sequence[Mark], bits: int, selected: int) -> Chart:
    rows = -(-bits // COLUMNS)
    marks = [*marks, _frames([selected], "accent", 0)]
    return Chart(
        "False alarm · fallout", marks, x_range=(-0.02, COLUMNS + 0.02), y_range=(-rows - 0.03, 0.03), axes=False
    )


def cell(index: int) -> tuple[int, int]:
    """The left and bottom of a bit's cell."""
    return index % COLUMNS, -(index // COLUMNS) - 1


def _histogram_strokes(fit: BitFit, height: float) -> dict[str, tuple[Floats, Floats]]:
    return {
        "muted": (np.repeat(fit.edges, 2), np.pad(np.repeat(fit.counts, 2), 1)),
        "text": (fit.x, fit.off + fit.on),
        "accent": (fit.x, fit.off),
        "warm": (fit.x, fit.on),
        "good": (np.full(2, fit.threshold), np.array([0, height])),
    }


def _qq_strokes(fit: BitFit) -> dict[str, tuple[Floats, Floats]]:
    return {"muted": (fit.x[[0, -1]], fit.x[[0, -1]]), "accent": (fit.fitted, fit.observed)}


def _frames(indices: Sequence[int], colour: str, inset: float) -> Line:
    square = inset + (1 - 2 * inset) * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [np.nan, np.nan]])
    return Line.through(np.concatenate([np.empty((0, 2)), *(square + cell(index) for index in indices)]), colour, 1)
