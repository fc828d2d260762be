"""The paper's analyses as charts, by the names of their files."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from napari_mfish._charts import chart as marks
from napari_mfish._charts.chart import Caption, Chart, Dots, Line, Mark
from napari_mfish._core.arrays import Floats
from napari_mfish._design.charts import RANK, SHARE_RANGE, gene_dots, ranks
from napari_mfish._design.inputs import Design
from napari_mfish._design.rates.evaluation import Rates
from napari_mfish._model.paper.rules import Rule

if TYPE_CHECKING:
    from napari_mfish._design.rates.study import Study

_RANGE = "5 to 95%"
_ALPHA = "Dirichlet concentration"
_PERCENTILES = (5, 50, 95)
_MOST_DOTS = 300  # at one concentration, beyond which they hide each other
_JITTER = 0.85  # the factor by which those dots spread to each side
_MARKED_CONCENTRATIONS = (0.01, 1000)  # outside these, a mark for the panel's prior would squeeze the sweep
_THRESHOLD_COLOURS = {0.0: "muted", 0.5: "accent", 0.9: "good"}  # the values of q that are shown gene by gene
_LARGE_DOT = 7  # pixels


def study_charts(design: Design, study: "Study") -> dict[str, Chart]:
    """The charts of a `study` of this design."""
    alpha = f"{study.concentration:.3g}" if np.isfinite(study.concentration) else "infinite"
    prior = gene_dots(design, ranks(design.panel), design.panel.prior)
    charts = {"prior": Chart(f"Ranked prior: Dirichlet concentration {alpha}", prior, RANK, "Prior", log_y=True)}
    for region, decoder in sorted((region, decoder) for decoder, region in study.regions):
        title = f"{decoder.upper()} {region} Moffitt's acceptance set"
        charts[f"{decoder}-{region}"] = _region_chart(design, title, study.regions[decoder, region])
    return charts | {
        "sweep-mle": _sweep_chart(study, "mle", study.mle),
        "sweep-map": _sweep_chart(study, "map", study.thresholds[0.0]),
        "sweep-mismatch": _mismatch_chart(study),
        "thresholds": _threshold_chart(study),
        "thresholds-fdr": _threshold_genes_chart(design, study, "fdr"),
        "thresholds-tpr": _threshold_genes_chart(design, study, "tpr"),
        "thresholds-rejected": _rejection_chart(study),
    }


def spread(values: ArrayLike) -> Floats:
    """The 5th, 50th and 95th percentile along the first axis, of the values that are not NaN."""
    numbers = np.asarray(values, float)
    unknown = np.isnan(numbers).all(axis=0)
    percentiles = np.nanpercentile(np.where(unknown, 0, numbers), _PERCENTILES, axis=0)  # NumPy warns of NaN alone
    return np.where(unknown, np.nan, percentiles)


def _crosses(x: Floats, y: Floats) -> Line:
    """Through each median, a line over the range in x and another over that in y. Both are what `spread` gives."""
    x_low, x_median, x_high = x
    y_low, y_median, y_high = y
    gap = np.full_like(x_median, np.nan)
    across = np.column_stack([x_low, x_high, gap, x_median, x_median, gap]).ravel()
    up = np.column_stack([y_median, y_median, gap, y_low, y_high, gap]).ravel()
    return Line(across, up, "faint", _RANGE, width=1)


def _median(values: ArrayLike) -> Floats:
    _, median, _ = spread(values)
    return np.asarray(median)


def _region_chart(design: Design, title: str, draws: Sequence[Rates]) -> Chart:
    fdr = spread([rates.fdr for rates in draws])
    tpr = spread([rates.tpr for rates in draws])
    _, median_fdr, _ = fdr
    _, median_tpr, _ = tpr
    drawn = [_crosses(fdr, tpr), *gene_dots(design, median_fdr, median_tpr)]
    return Chart(title, drawn, "FDR", "TPR", x_range=SHARE_RANGE, y_range=SHARE_RANGE)


def _sweep(study: "Study", decoder: Rule) -> dict[float, list[Rates]]:
    return {alpha: draws for (rule, alpha), draws in study.sweep.items() if rule == decoder}


def _this_prior(study: "Study") -> list[Mark]:
    lowest, highest = _MARKED_CONCENTRATIONS
    return [marks.Rule(study.concentration, "good", "This prior")] if lowest < study.concentration < highest else []


def _every_fdr(draws: Sequence[Rates]) -> Floats:
    return np.concatenate([rates.fdr for rates in draws])


def _sweep_chart(study: "Study", decoder: Rule, own: Sequence[Rates]) -> Chart:
    """`own` is this decoder's rates under the panel's own prior."""
    sweep = _sweep(study, decoder)
    alphas = list(sweep)
    pooled = np.column_stack([_every_fdr(draws) for draws in sweep.values()])
    low, median, high = spread(pooled)
    some = pooled[:: math.ceil(len(pooled) / _MOST_DOTS)]
    scattered = np.array(alphas) * np.geomspace(_JITTER, 1 / _JITTER, len(some))[:, None]
    drawn: list[Mark] = [
        Dots(scattered.ravel(), some.ravel(), "muted", "Genes", size=2),
        Line(alphas, median, "warm", "Median", width=2),
        Line([*alphas, np.nan, *alphas], [*low, np.nan, *high], "warm", _RANGE, dashed=True),
        *_this_prior(study),
    ]
    if _this_prior(study):
        drawn.append(Dots([study.concentration], [float(_median(_every_fdr(own)))], "good", size=_LARGE_DOT))
    title = f"{decoder.upper()}: FDR over Dirichlet priors"
    return Chart(title, drawn, _ALPHA, "FDR", log_x=True, y_range=SHARE_RANGE)


def _mismatch_chart(study: "Study") -> Chart:
    def line(decoder: Rule, colour: str) -> Line:
        sweep = _sweep(study, decoder)
        mismatch = [1 - np.mean([rates.mean_tpr for rates in draws]) for draws in sweep.values()]
        return Line(list(sweep), mismatch, colour, decoder.upper())

    drawn = [line("mle", "warm"), line("map", "accent"), *_this_prior(study)]
    return Chart("Mismatch over Dirichlet priors", drawn, _ALPHA, "1 - mean TPR", log_x=True)


def _threshold_chart(study: "Study") -> Chart:
    decoders = [*study.thresholds.values(), study.moffitt]
    fdr = np.column_stack([spread([rates.mean_fdr for rates in draws]) for draws in decoders])
    tpr = np.column_stack([spread([rates.mean_tpr for rates in draws]) for draws in decoders])
    *map_fdr, moffitt_fdr = fdr[1]
    *map_tpr, moffitt_tpr = tpr[1]
    labels = [f"q {q:g}" for q in study.thresholds]
    drawn: list[Mark] = [
        _crosses(fdr, tpr),
        Line(map_fdr, map_tpr, "accent", width=1),
        Dots(map_fdr, map_tpr, "accent", "MAP_q", size=_LARGE_DOT, labels=labels),
        Dots([moffitt_fdr], [moffitt_tpr], "warm", "Moffitt", size=_LARGE_DOT, labels=["Moffitt"]),
    ]
    for q, x, y, label in zip(study.thresholds, map_fdr, map_tpr, labels, strict=True):
        if np.isfinite(x):
            drawn.append(Caption(x, y, label, "muted", anchor=(0, 0) if q else (1, 1)))
    return Chart("MAP_q against Moffitt", drawn, "Mean FDR", "Mean TPR")


def _threshold_genes_chart(design: Design, study: "Study", rate: str) -> Chart:
    """`rate` is "fdr" or "tpr"."""
    genes = design.panel.ranking

    def line(draws: Sequence[Rates], colour: str, name: str) -> Line:
        medians = _median([getattr(rates, rate)[genes] for rates in draws])
        return Line(np.arange(1, len(genes) + 1), medians, colour, name)

    lines = [line(study.thresholds[q], colour, f"q {q:g}") for q, colour in _THRESHOLD_COLOURS.items()]
    lines.append(line(study.moffitt, "warm", "Moffitt"))
    return Chart(f"MAP_q against Moffitt: {rate.upper()} of each gene", lines, RANK, f"Median {rate.upper()}")


def _rejection_chart(study: "Study") -> Chart:
    def rejected(draws: Sequence[Rates]) -> float:
        return float(np.mean([rates.reject_rate for rates in draws]))

    qs = list(study.thresholds)
    lines = [
        Line(qs, [rejected(draws) for draws in study.thresholds.values()], "accent", "MAP_q"),
        Line(qs, [rejected(study.moffitt)] * len(qs), "warm", "Moffitt", dashed=True),
    ]
    return Chart("MAP_q against Moffitt: rejection", lines, "q", "Share of molecules rejected")
