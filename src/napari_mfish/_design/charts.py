"""Charts of a prediction and of a search, by the names of their files."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_mfish._charts.chart import Bars, Chart, Dots, Line, Mark, Picture
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._design.inputs import Design
from napari_mfish._design.prediction import Prediction
from napari_mfish._design.rates.panel import Panel
from napari_mfish._model.paper.channel import Channel

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation
    from napari_mfish._design.search.search import Step

RANK = "Gene, by falling abundance"
_QUARTERS = (("Top quarter", "bad"), ("Second", "warm"), ("Third", "good"), ("Rarest", "accent"))
_FAINTEST = -6  # power of ten, in the confusion matrix


def quarters(panel: Panel) -> list[tuple[str, str, Ints]]:
    """The name, colour and rows of each quarter of the genes, by abundance."""
    ranking, rare = panel.ranking, int(panel.is_rare.sum())
    groups = [*np.array_split(ranking[:-rare], 3), ranking[-rare:]]
    return [(*look, rows) for look, rows in zip(_QUARTERS, groups, strict=True) if len(rows)]


def names_of(design: Design, rows: Ints) -> list[str]:
    return [design.codebook.names[row] for row in rows]


def gene_dots(design: Design, x: Floats, y: Floats) -> list[Mark]:
    """A dot for each gene, coloured by its abundance."""
    return [
        Dots(x[rows], y[rows], colour, name, labels=names_of(design, rows))
        for name, colour, rows in quarters(design.panel)
    ]


def ranks(panel: Panel) -> Floats:
    """Each row's place by falling abundance, from 1."""
    places = np.full(len(panel.prior), np.nan)
    places[panel.ranking] = np.arange(1, panel.is_gene.sum() + 1)
    return places


def channel_chart(channel: Channel, bit_names: Sequence[str]) -> Chart:
    bits = np.arange(1, len(bit_names) + 1)
    bars = [
        Bars(bits - 0.2, channel.false_alarm, "accent", "False alarm", width=0.4, labels=bit_names),
        Bars(bits + 0.2, channel.fallout, "warm", "Fallout", width=0.4, labels=bit_names),
    ]
    return Chart("The fitted rates of each bit", bars, "Bit", "Rate")


def prediction_charts(prediction: Prediction) -> dict[str, Chart]:
    design, found = prediction.design, prediction.performance
    rates, rank = found.rates, ranks(design.panel)
    charts = {
        "tpr-fdr": Chart("TPR against FDR", gene_dots(design, rates.fdr, rates.tpr), "FDR", "TPR"),
        "fdr": Chart("FDR of each gene", gene_dots(design, rank, rates.fdr), RANK, "FDR"),
        "rejected": Chart(
            "Rejected molecules", gene_dots(design, rank, rates.rejected), RANK, "Share rejected", y_range=(-0.02, 1.02)
        ),
    }
    if found.errors is None:
        sizes = np.bincount(found.owners[found.owners >= 0], minlength=len(rank)).astype(float)
        dots = gene_dots(design, rank, sizes)
        charts["voronoi-sizes"] = Chart("Size of each Voronoi set", dots, RANK, "Reads", log_y=bool(sizes.any()))
    if found.confusion is not None:
        ranking = design.panel.ranking
        charts["confusion"] = _confusion_chart(found.confusion[np.ix_(ranking, ranking)])
    return charts


def _confusion_chart(confusion: Floats) -> Chart:
    from matplotlib import colormaps

    level = 1 - np.log10(np.maximum(confusion, 10.0**_FAINTEST)) / _FAINTEST
    picture = Picture(colormaps["magma"](level, bytes=True)[::-1])
    title = "Confusion, from 1e-6 (black) to 1 (pale)"
    return Chart(title, [picture], "Decoded as, by falling abundance", "Sent, by falling abundance", square=True)


def search_charts(history: Sequence["Step"], method: str) -> dict[str, Chart]:
    scale, x_label = (1e-3, "Thousands of swaps") if method == "anneal" else (1, "Generation")
    x = [step.steps * scale for step in history]
    fdr = np.array([step.mean_fdr for step in history])
    lines = [
        Line(x, fdr, "accent", "Mean FDR"),
        Line(x, [1 - step.mean_tpr for step in history], "warm", "1 - mean TPR"),
    ]
    if method == "anneal":
        lines.append(Line(x, np.minimum.accumulate(fdr), "good", "Lowest FDR", dashed=True))
    chi = Line(x, [step.chi for step in history], "accent")
    return {
        "search": Chart("Errors during the search (estimated)", lines, x_label, "Rate"),
        "chi": Chart("Order parameter chi", [chi], x_label, "chi"),
    }


def change_charts(optimisation: "Optimisation") -> dict[str, Chart]:
    design = optimisation.before.design
    rows, rank, rare = design.panel.ranking, ranks(design.panel), design.panel.is_rare
    before, after = optimisation.before.performance.rates, optimisation.after.performance.rates

    def dots(x: Floats, y: Floats, colour: str, name: str, some: Ints = rows) -> Dots:
        return Dots(x[some], y[some], colour, name, labels=names_of(design, some))

    both = [
        dots(before.fdr, before.tpr, "muted", "Before", rows[~rare[rows]]),
        dots(before.fdr, before.tpr, "warm", "Before, rare", rows[rare[rows]]),
        dots(after.fdr, after.tpr, "accent", "After", rows[~rare[rows]]),
        dots(after.fdr, after.tpr, "good", "After, rare", rows[rare[rows]]),
    ]
    charts = {}
    for name, old, new in (("FDR", before.fdr, after.fdr), ("TPR", before.tpr, after.tpr)):
        marks = [dots(rank, old, "muted", "Before"), dots(rank, new, "accent", "After")]
        charts[f"change-{name.lower()}"] = Chart(f"{name} of each gene, before and after", marks, RANK, name)
    return charts | {"change": Chart("TPR against FDR, before and after", both, "FDR", "TPR")}
