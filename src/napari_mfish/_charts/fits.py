"""Charts of each bit's mixture against the intensities that it was fitted to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from napari_mfish._charts.chart import Bars, Caption, Chart, Dots, Line, Mark, Rule, outline
from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import Mixture

COLUMNS = 4  # of the overview, in which each bit has a unit square

_SCALE = "asinh(intensity / noise scale)"
_NARROWEST = 1e-3  # sigma, on that scale: a bit that could not be fitted has none
_SIGMAS_SHOWN = 3  # to each side of a component's mean
_SIGMAS_SEARCHED = 6  # for a quantile: no sample is large enough to reach beyond
_FEWEST_BINS = 12
_MOST_BINS = 48
_CURVE_POINTS = 120
_SEARCH_POINTS = 2000
_MOST_QUANTILES = 80
_QQ_DOT = 4  # pixels

# The overview's lengths, as shares of a bit's square.
_MARGIN = 0.05
_DRAWING_HEIGHT = 0.5  # the caption has the rest
_POOR_INSET = 0.015  # of a poor bit's frame, inside that of the selected bit
_SIDE_ROOM = 0.02  # around the overview, for those frames
_END_ROOM = 0.03
_NAME_LENGTH = 11  # letters that fit across a square


@dataclass(frozen=True, eq=False)
class BitFit:
    """What the charts show of one bit. Intensities are on the mixture's scale."""

    name: str
    poor: bool
    false_alarm: float
    fallout: float
    threshold: float
    edges: Floats  # (bins + 1,) of the histogram
    counts: Floats  # (bins,)
    x: Floats  # (points,) intensities, from the first edge to the last
    off: Floats  # (points,) spots that this component expects in a bin at x
    on: Floats
    fitted: Floats  # (quantiles,) of the mixture
    observed: Floats  # (quantiles,) of the sample


def is_fitted(mixture: Mixture, bit: int) -> bool:
    """Whether this bit had enough intensities for a fit that is worth showing."""
    sample = _sorted_sample(mixture, bit)
    parameters = [mixture.means[bit], mixture.sigmas[bit], mixture.weights[bit]]
    varies = len(sample) > 1 and sample[0] < sample[-1]
    return bool(varies and np.isfinite(parameters).all() and mixture.sigmas[bit].min() > 0)


def bit_fit(mixture: Mixture, bit: int, name: str) -> BitFit:
    """The numbers behind the charts of one bit, counted from 0."""
    sample = _sorted_sample(mixture, bit)
    means = np.nan_to_num(mixture.means[bit])
    sigmas = np.fmax(mixture.sigmas[bit], _NARROWEST)
    weights = np.nan_to_num(mixture.weights[bit])

    shown = np.concatenate([means - _SIGMAS_SHOWN * sigmas, means + _SIGMAS_SHOWN * sigmas, sample])
    bins = int(np.clip(2 * np.sqrt(len(sample)), _FEWEST_BINS, _MOST_BINS))
    counts, edges = np.histogram(sample, bins, (shown.min(), shown.max()))

    x = np.linspace(shown.min(), shown.max(), _CURVE_POINTS)
    z_scores = (x[:, None] - means) / sigmas
    densities = np.exp(-(z_scores**2) / 2) / (sigmas * np.sqrt(2 * np.pi))
    bin_width = edges[1] - edges[0]
    off, on = (len(sample) * bin_width * weights * densities).T

    ranks = np.linspace(0, len(sample) - 1, min(len(sample), _MOST_QUANTILES)).round().astype(int)
    shares = (ranks + 0.5) / max(len(sample), 1)
    return BitFit(
        name=name,
        poor=bool(mixture.poor[bit]),
        false_alarm=float(mixture.false_alarm[bit]),
        fallout=float(mixture.fallout[bit]),
        threshold=float(mixture.thresholds[bit]),
        edges=edges,
        counts=counts,
        x=x,
        off=off,
        on=on,
        fitted=_quantiles(shares, means, sigmas, weights),
        observed=sample[ranks],
    )


def histogram(fit: BitFit) -> Chart:
    """The intensities, under the two components and the threshold."""
    centres = (fit.edges[1:] + fit.edges[:-1]) / 2
    threshold = np.clip(np.nan_to_num(fit.threshold), fit.x[0], fit.x[-1])
    marks: list[Mark] = [
        Bars(centres, fit.counts, "faint", width=float(fit.edges[1] - fit.edges[0])),
        Line(fit.x, fit.off, "accent", "off", width=3),
        Line(fit.x, fit.on, "warm", "on", width=3),
        Line(fit.x, fit.off + fit.on, "text", "sum", dashed=True, width=1),
        Rule(float(threshold), "good", "threshold"),
    ]
    return Chart(f"{fit.name}: histogram", marks, _SCALE, "Spots")


def qq_plot(fit: BitFit) -> Chart:
    """Observed against fitted quantiles: a good fit keeps to the diagonal."""
    ends = fit.x[[0, -1]]
    marks = (Line(ends, ends, "muted", "perfect fit", width=1), Dots(fit.fitted, fit.observed, size=_QQ_DOT))
    return Chart("QQ plot", marks, "Fitted quantile", "Observed quantile")


def thumbnails(fits: Sequence[BitFit], qq: bool) -> list[Mark]:
    """Every bit's QQ plot, or else its histogram, as the marks of one chart: a live plot for each would be slow."""
    pieces: defaultdict[str, list[Floats]] = defaultdict(list)  # by colour
    captions = []
    for index, fit in enumerate(fits):
        left, bottom = cell(index)
        for colour, points in (_small_qq_plot(fit) if qq else _small_histogram(fit)).items():
            scaled = points.clip(0, 1) * (1 - 2 * _MARGIN, _DRAWING_HEIGHT)
            pieces[colour].append(scaled + np.array([left, bottom]) + _MARGIN)
        name = fit.name[:_NAME_LENGTH] + (" poor" if fit.poor else "")
        rates = f"{fit.false_alarm:.1%} · {fit.fallout:.1%}"
        captions.append(Caption(left, bottom + 1, f"{name}\n{rates}", "bad" if fit.poor else "text"))
    lines = [Line.joining(of_colour, colour, width=1) for colour, of_colour in pieces.items()]
    poor = [index for index, fit in enumerate(fits) if fit.poor]
    return [*lines, _frames(poor, "bad", _POOR_INSET), *captions]


def overview(marks: Sequence[Mark], bits: int, selected: int) -> Chart:
    """The `thumbnails` of this many bits, with a frame around the selected one."""
    rows = math.ceil(bits / COLUMNS)
    return Chart(
        "False alarm · fallout",
        [*marks, _frames([selected], "accent", inset=0)],
        x_range=(-_SIDE_ROOM, COLUMNS + _SIDE_ROOM),
        y_range=(-rows - _END_ROOM, _END_ROOM),
        axes=False,
    )


def cell(index: int) -> tuple[int, int]:
    """The left and bottom of a bit's square in the overview."""
    row, column = divmod(index, COLUMNS)
    return column, -row - 1


def _sorted_sample(mixture: Mixture, bit: int) -> Floats:
    sample = mixture.sample[:, bit]
    return np.sort(sample[np.isfinite(sample)])


def _quantiles(shares: Floats, means: Floats, sigmas: Floats, weights: Floats) -> Floats:
    """The intensities below which the mixture has these shares."""
    reach = _SIGMAS_SEARCHED * sigmas
    grid = np.linspace(min(means - reach), max(means + reach), _SEARCH_POINTS)
    distribution = ndtr((grid[:, None] - means) / sigmas) @ weights
    return np.asarray(np.interp(shares, distribution, grid))


def _small_histogram(fit: BitFit) -> dict[str, Floats]:
    """By colour, lines (points, 2) in the unit square."""
    both = fit.off + fit.on
    tallest = max(fit.counts.max(), both.max(), 1)
    step_x = np.repeat(fit.edges, 2)
    step_y = np.pad(np.repeat(fit.counts, 2), 1)
    across = _along_range(fit, fit.x)
    return {
        "muted": np.column_stack([_along_range(fit, step_x), step_y / tallest]),
        "text": np.column_stack([across, both / tallest]),
        "accent": np.column_stack([across, fit.off / tallest]),
        "warm": np.column_stack([across, fit.on / tallest]),
        "good": np.column_stack([_along_range(fit, np.full(2, fit.threshold)), (0, 1)]),
    }


def _small_qq_plot(fit: BitFit) -> dict[str, Floats]:
    """By colour, lines (points, 2) in the unit square."""
    return {
        "muted": np.array([[0.0, 0.0], [1.0, 1.0]]),
        "accent": _along_range(fit, np.column_stack([fit.fitted, fit.observed])),
    }


def _along_range(fit: BitFit, intensities: Floats) -> Floats:
    """0 at the lowest intensity shown, and 1 at the highest."""
    return np.asarray((intensities - fit.x[0]) / (fit.x[-1] - fit.x[0]))


def _frames(indices: Sequence[int], colour: str, inset: float) -> Line:
    squares = [outline(left + inset, bottom + inset, 1 - 2 * inset) for left, bottom in map(cell, indices)]
    return Line.joining(squares, colour, width=1)
