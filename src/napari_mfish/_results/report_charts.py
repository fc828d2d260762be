"""The report's charts, drawn from run.json's content and the mixture's sample."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.results import Mixture
from napari_mfish._results.svg import Chart, up_to

Run = Mapping[str, Any]

_WIDE = (1040, 240)
_HALF = (510, 280)
_SMALL = (130, 90)
_BINS = 40
_LEVELS = (np.arange(60) + 0.5) / 60


def yield_charts(run: Run) -> list[str]:
    curves, summary = run["curves"], run["summary"]
    calls = Chart((0, 1), up_to(curves["gene_calls"] + curves["blank_calls"], 1))
    calls.axes("threshold q", "calls", y_format="count")
    errors = Chart((0, 1), up_to(curves["expected_fdr"] + curves["blank_rate"], 0.01))
    errors.axes("threshold q", "error rate", y_format="%")
    trade = Chart(errors.y, calls.y)
    trade.axes("error rate", "gene calls", x_format="%", y_format="count")
    for count, rate, style in (("gene_calls", "expected_fdr", "gene"), ("blank_calls", "blank_rate", "blank")):
        calls.line(curves["q"], curves[count], style)
        errors.line(curves["q"], curves[rate], style)
        trade.line(curves[rate], curves["gene_calls"], style)
        trade.dots([summary[rate]], [summary["gene_calls"]], f"{style} large")
    calls.rule(summary["q"])
    errors.rule(summary["q"])
    return [calls.svg("Calls over q"), errors.svg("Error rates over q"), trade.svg("Gene calls against error rate")]


def gene_chart(run: Run) -> str:
    """Genes and blanks ranked together, so that a gene that does no better than the blanks shows."""
    words = [(n, name, style) for style in ("gene", "blank") for name, n in run[f"{style}s"].items()]
    words.sort(key=lambda word: -word[0])
    floor = -0.3  # a single call still has a bar
    chart = Chart((0.5, len(words) + 0.5), (floor, max(1, 1.05 * np.log10(max(words[0][0], 1)))), _WIDE)
    chart.axes("rank", "calls", x_format="count", y_format="log")
    for rank, (count, name, style) in enumerate(words, 1):
        if count:
            chart.box((rank - 0.42, rank + 0.42), (floor, np.log10(count)), style, f"{name}: {count:,}")
    return chart.svg("Calls for each gene and blank")


def field_charts(run: Run) -> list[str]:
    fields = run["fields"]
    tips = [f"Field {f['fov']}: {f['gene_calls']:,} gene calls, {f['blank_calls']:,} blank calls" for f in fields]
    most = max(1, *(field["gene_calls"] for field in fields))
    bars = Chart(
        (fields[0]["fov"] - 0.6, fields[-1]["fov"] + 0.6), up_to([f["blank_calls"] for f in fields], most), _HALF
    )
    bars.axes("field", "calls", x_format="count", y_format="count")
    for field, tip in zip(fields, tips, strict=True):
        for style in ("gene", "blank"):
            bars.box((field["fov"] - 0.42, field["fov"] + 0.42), (0, field[f"{style}_calls"]), style, tip)
    low = np.array([field["origin"] for field in fields])
    high = low + np.array([field["shape"][:0:-1] for field in fields]) * run["microns_per_pixel"]
    stage = Chart((0, 1), (0, 1), _HALF)
    room = np.array([stage.right - stage.left, stage.bottom - stage.top])
    centre, reach = (low.min(0) + high.max(0)) / 2, room * max((high.max(0) - low.min(0)) / room) * 0.52
    stage = Chart((centre[0] - reach[0], centre[0] + reach[0]), (centre[1] + reach[1], centre[1] - reach[1]), _HALF)
    stage.axes("global x (µm)", "global y (µm)")
    for field, tip, (left, top), (right, bottom) in zip(fields, tips, low, high, strict=True):
        stage.box((left, right), (top, bottom), "gene tile", tip, shade=0.05 + 0.8 * field["gene_calls"] / most)
    return [bars.svg("Calls in each field"), stage.svg("The fields on the stage, darker with more gene calls")]


def shift_chart(run: Run) -> str:
    shifts = np.array([field["shifts"] for field in run["fields"]], dtype=float)
    bits = np.broadcast_to(np.arange(1, shifts.shape[1] + 1), shifts.shape[:2]).ravel()
    reach = 1.1 * np.nanmax(np.abs(shifts), initial=1)
    chart = Chart((0.5, shifts.shape[1] + 0.5), (-reach, reach), _WIDE)
    chart.axes("bit", "shift (px)", x_format="count")
    size = "large" if len(shifts) < 5 else ""
    chart.dots(bits - 0.1, shifts[..., 1].ravel(), f"first {size}")
    chart.dots(bits + 0.1, shifts[..., 0].ravel(), f"second {size}")
    return chart.svg("Each bit's shift in each field")


def mixture_charts(mixture: Mixture, bit: int) -> str:
    """A bit's histogram under its two components, and its QQ plot; nothing where there was too little to fit."""
    values = mixture.sample[:, bit]
    values = values[np.isfinite(values)]
    means, sigmas, weights = mixture.means[bit], mixture.sigmas[bit], mixture.weights[bit]
    if len(values) < 2 or np.ptp(values) == 0 or not np.isfinite([means, sigmas, weights]).all() or min(sigmas) <= 0:
        return ""
    components = [NormalDist(float(mean), float(sigma)) for mean, sigma in zip(means, sigmas, strict=True)]
    span = (float(values.min()), float(values.max()))
    heights, edges = np.histogram(values, _BINS, span, density=True)
    fit = Chart(span, up_to([], heights.max()), _SMALL, axes=False)
    fit.histogram(edges, heights)
    along = np.linspace(*span, 2 * _BINS)
    for component, weight, style in zip(components, weights, ("first", "second"), strict=True):
        fit.line(along, [weight * component.pdf(value) for value in along], style)
    fit.rule(float(mixture.thresholds[bit]))
    fitted, observed = _quantiles(components, weights), np.quantile(values, _LEVELS)
    both = (min(fitted[0], observed[0]) - 0.2, max(fitted[-1], observed[-1]) + 0.2)
    qq = Chart(both, both, (_SMALL[1], _SMALL[1]), axes=False)
    qq.line(both, both, "rule")
    qq.dots(fitted, observed, "gene")
    return fit.svg("Histogram and fitted components") + qq.svg("Observed against fitted quantiles")


def _quantiles(components: list[NormalDist], weights: Floats) -> Floats:
    grid = np.sort(np.concatenate([c.mean + c.stdev * np.linspace(-4, 4, 60) for c in components]))
    shares = [sum(w * c.cdf(value) for c, w in zip(components, weights, strict=True)) for value in grid]
    return np.asarray(np.interp(_LEVELS, shares, grid))
