"""The paper's analyses as charts, by the names of their files."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from napari_mfish._charts import chart as marks
from napari_mfish._charts.chart import Caption, Chart, Dots, Line, Mark
from napari_mfish._core.arrays import Floats
from napari_mfish._design.charts import RANK, gene_dots, ranks
from napari_mfish._design.inputs import Design
from napari_mfish._design.rates.evaluation import Rates
from napari_mfish._model.paper.rules import Rule

if TYPE_CHECKING:
    from napari_mfish._design.rates.study import Study

_RANGE = "5 to 95%"
_ALPHA = "Dirichlet concentration"
_MOST_DOTS = 300  # at one concentration


def study_charts(design: Design, study: "Study") -> dict[str, Chart]:
    alpha = f"{study.concentration:.3g}" if np.isfinite(study.concentration) else "infinite"
    prior = gene_dots(design, ranks(design.panel), design.panel.prior)
    charts = {"prior": Chart(f"Ranked prior: Dirichlet concentration {alpha}", prior, RANK, "Prior", log_y=True)}
    for (decoder, region), draws in sorted(study.regions.items(), key=lambda item: item[0][::-1]):
        title = f"{decoder.upper()} {region} Moffitt's acceptance set"
        charts[f"{decoder}-{region}"] = _region_chart(design, title, draws)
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
    return np.where(unknown, np.nan, np.nanpercentile(np.where(unknown, 0, numbers), [5, 50, 95], axis=0))


def _crosses(x: Floats, y: Floats) -> Line:
    """Through each median, a line over the range in x and another over the range in y."""
    gap = np.full_like(x[0], np.nan)
    across = np.column_stack([x[0], x[2], gap, x[1], x[1], gap]).ravel()
    up = np.column_stack([y[1], y[1], gap, y[0], y[2], gap]).ravel()
    return Line(across, up, "faint", _RANGE, width=1)


def _region_chart(design: Design, title: str, draws: Sequence[Rates]) -> Chart:
    fdr, tpr = spread([rates.fdr for rates in draws]), spread([rates.tpr for rates in draws])
    drawn = [_crosses(fdr, tpr), *gene_dots(design, fdr[1], tpr[1])]
    return Chart(title, drawn, "FDR", "TPR", x_range=(-0.02, 1.02), y_range=(-0.02, 1.02))


def _sweep(study: "Study", decoder: Rule) -> dict[float, list[Rates]]:
    return {alpha: draws for (rule, alpha), draws in study.sweep.items() if rule == decoder}


def _this_prior(study: "Study") -> list[Mark]:
    return [marks.Rule(study.concentration, "good", "This prior")] if 0.01 < study.concentration < 1000 else []


def _sweep_chart(study: "Study", decoder: Rule, own: Sequence[Rates]) -> Chart:
    sweep = _sweep(study, decoder)
    alphas = list(sweep)
    pooled = np.column_stack([np.concatenate([rates.fdr for rates in draws]) for draws in sweep.values()])
    low, median, high = spread(pooled)
    some = pooled[:: -(-len(pooled) // _MOST_DOTS)]
    scattered = np.array(alphas) * np.geomspace(0.85, 1 / 0.85, len(some))[:, None]
    drawn: list[Mark] = [
        Dots(scattered.ravel(), some.ravel(), "muted", "Genes", size=2),
        Line(alphas, median, "warm", "Median", width=2),
        Line([*alphas, np.nan, *alphas], [*low, np.nan, *high], "warm", _RANGE, dashed=True),
        *_this_prior(study),
    ]
    if _this_prior(study):
        drawn.append(Dots([study.concentration], [spread(np.ravel([rates.fdr for rates in own]))[1]], "good", size=8))
    title = f"{decoder.upper()}: FDR over Dirichlet priors"
    return Chart(title, drawn, _ALPHA, "FDR", log_x=True, y_range=(-0.02, 1.02))


def _mismatch_chart(study: "Study") -> Chart:
    def line(decoder: Rule, colour: str) -> Line:
        sweep = _sweep(study, decoder)
        mismatch = [1 - np.mean([rates.mean_tpr for rates in draws]) for draws in sweep.values()]
        return Line(list(sweep), mismatch, colour, decoder.upper())

    drawn = [line("mle", "warm"), line("map", "accent"), *_this_prior(study)]
    return Chart("Mismatch over Dirichlet priors", drawn, _ALPHA, "1 - mean TPR", log_x=True)


def _threshold_chart(study: "Study") -> Chart:
    groups = [*study.thresholds.values(), study.moffitt]
    fdr, tpr = (
        spread(np.transpose([[getattr(rates, name) for rates in draws] for draws in groups]))
        for name in ("mean_fdr", "mean_tpr")
    )
    labels = [f"q {q:g}" for q in study.thresholds]
    drawn: list[Mark] = [
        _crosses(fdr, tpr),
        Line(fdr[1, :-1], tpr[1, :-1], "accent", width=1),
        Dots(fdr[1, :-1], tpr[1, :-1], "accent", "MAP_q", size=7, labels=labels),
        Dots(fdr[1, -1:], tpr[1, -1:], "warm", "Moffitt", size=7, labels=["Moffitt"]),
    ]
    drawn += [
        Caption(x, y, label, "muted", anchor=(0, 0) if q else (1, 1))
        for q, x, y, label in zip(study.thresholds, fdr[1], tpr[1], labels, strict=False)
        if np.isfinite(x)
    ]
    return Chart("MAP_q against Moffitt", drawn, "Mean FDR", "Mean TPR")


def _threshold_genes_chart(design: Design, study: "Study", rate: str) -> Chart:
    rows = design.panel.ranking
    series = [
        (f"q {q:g}", study.thresholds[q], colour) for q, colour in ((0.0, "muted"), (0.5, "accent"), (0.9, "good"))
    ]
    lines = [
        Line(np.arange(1, len(rows) + 1), spread([getattr(rates, rate)[rows] for rates in draws])[1], colour, name)
        for name, draws, colour in [*series, ("Moffitt", study.moffitt, "warm")]
    ]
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
