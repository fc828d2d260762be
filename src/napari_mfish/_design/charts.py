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
SHARE_RANGE = (-0.02, 1.02)  # from 0 to 1, with room for the dots at its ends

_QUARTER_COLOURS = {"Top quarter": "bad", "Second": "warm", "Third": "good", "Rarest": "accent"}
_FAINTEST = 1e-6  # the probability that is black in the confusion matrix
_BAR_WIDTH = 0.4  # bits: two bars stand side by side
_SWAPS_PER_UNIT = 1000
_TRIED = {"mean_fdr": "Mean FDR", "mean_tpr": "Mean TPR", "rare_fdr": "Rare FDR", "rare_tpr": "Rare TPR"}


def gene_dots(design: Design, x: Floats, y: Floats) -> list[Mark]:
    """A dot for each gene, coloured by its quarter of abundance. `x` and `y` are (words,)."""
    ranking = design.panel.ranking
    rare = int(design.panel.is_rare.sum())
    quarters = [*np.array_split(ranking[:-rare], 3), ranking[-rare:]]
    return [
        _dots(design, x, y, rows, colour, name)
        for (name, colour), rows in zip(_QUARTER_COLOURS.items(), quarters, strict=True)
        if len(rows)
    ]


def ranks(panel: Panel) -> Floats:
    """(words,) each gene's place by falling abundance, from 1; NaN for a blank."""
    places = np.full(len(panel.prior), np.nan)
    places[panel.ranking] = np.arange(1, panel.is_gene.sum() + 1)
    return places


def channel_chart(channel: Channel, bit_names: Sequence[str]) -> Chart:
    """Each bit's false alarm and fallout."""
    bits = np.arange(1, len(bit_names) + 1)
    bars = [
        Bars(bits - _BAR_WIDTH / 2, channel.false_alarm, "accent", "False alarm", _BAR_WIDTH, labels=bit_names),
        Bars(bits + _BAR_WIDTH / 2, channel.fallout, "warm", "Fallout", _BAR_WIDTH, labels=bit_names),
    ]
    return Chart("The fitted rates of each bit", bars, "Bit", "Rate")


def prediction_charts(prediction: Prediction) -> dict[str, Chart]:
    """Each gene's predicted rates and, where they were computed, the Voronoi sets and the confusion."""
    design = prediction.design
    performance = prediction.performance
    rates = performance.rates
    rank = ranks(design.panel)
    rejected = gene_dots(design, rank, rates.rejected)
    charts = {
        "tpr-fdr": Chart("TPR against FDR", gene_dots(design, rates.fdr, rates.tpr), "FDR", "TPR"),
        "fdr": Chart("FDR of each gene", gene_dots(design, rank, rates.fdr), RANK, "FDR"),
        "rejected": Chart("Rejected molecules", rejected, RANK, "Share rejected", y_range=SHARE_RANGE),
    }
    if performance.errors is None:  # every read was decoded, and not just a sample
        owners = performance.owners
        sizes = np.bincount(owners[owners >= 0], minlength=len(rank)).astype(float)
        dots = gene_dots(design, rank, sizes)
        charts["voronoi-sizes"] = Chart("Size of each Voronoi set", dots, RANK, "Reads", log_y=bool(sizes.any()))
    if performance.confusion is not None:
        ranking = design.panel.ranking
        charts["confusion"] = _confusion_chart(performance.confusion[np.ix_(ranking, ranking)])
    return charts


def search_charts(history: Sequence["Step"], method: str) -> dict[str, Chart]:
    """The course of a search whose `method` is "anneal" or "evolve"."""
    x: list[float] = [step.steps for step in history]
    x_label = "Generation"
    if method == "anneal":
        x = [swaps / _SWAPS_PER_UNIT for swaps in x]
        x_label = "Thousands of swaps"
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
    """Each gene's rates before and after a search."""
    design = optimisation.before.design
    before = optimisation.before.performance.rates
    after = optimisation.after.performance.rates
    genes = design.panel.ranking
    rank = ranks(design.panel)
    charts = {}
    for name, old, new in (("FDR", before.fdr, after.fdr), ("TPR", before.tpr, after.tpr)):
        marks = [_dots(design, rank, old, genes, "muted", "Before"), _dots(design, rank, new, genes, "accent", "After")]
        charts[f"change-{name.lower()}"] = Chart(f"{name} of each gene, before and after", marks, RANK, name)
    is_rare = design.panel.is_rare[genes]
    marks = [
        _dots(design, before.fdr, before.tpr, genes[~is_rare], "muted", "Before"),
        _dots(design, before.fdr, before.tpr, genes[is_rare], "warm", "Before, rare"),
        _dots(design, after.fdr, after.tpr, genes[~is_rare], "accent", "After"),
        _dots(design, after.fdr, after.tpr, genes[is_rare], "good", "After, rare"),
    ]
    charts["change"] = Chart("TPR against FDR, before and after", marks, "FDR", "TPR")
    return charts


def trial_charts(optimisation: "Optimisation") -> dict[str, Chart]:
    """The changes that were predicted, beside those that a trial found. None without a trial."""
    if optimisation.trial is None:
        return {}
    before = optimisation.before.performance.rates
    after = optimisation.after.performance.rates
    predicted = [getattr(after, name) - getattr(before, name) for name in _TRIED]
    found, margin = np.array([optimisation.trial.figures[name].change for name in _TRIED]).T
    places = np.arange(len(_TRIED))
    labels = list(_TRIED.values())
    x = places + _BAR_WIDTH / 2
    intervals = np.stack([np.column_stack([x, found - margin]), np.column_stack([x, found + margin])], axis=1)
    marks: list[Mark] = [
        Bars(places - _BAR_WIDTH / 2, predicted, "muted", "Predicted", _BAR_WIDTH, labels=labels),
        Bars(x, found, "accent", "Trial", _BAR_WIDTH, labels=labels),
        Line.joining(list(intervals), "text", width=2),
    ]
    ticks = {float(place): label for place, label in enumerate(labels)}
    return {"trial": Chart("The change, predicted and in the trial", marks, "Figure", "After - before", x_ticks=ticks)}


def _dots(design: Design, x: Floats, y: Floats, rows: Ints, colour: str, name: str) -> Dots:
    """These rows of the codebook, labelled with their names."""
    return Dots(x[rows], y[rows], colour, name, labels=[design.codebook.names[row] for row in rows])


def _confusion_chart(confusion: Floats) -> Chart:
    from matplotlib import colormaps

    level = 1 - np.log10(np.maximum(confusion, _FAINTEST)) / np.log10(_FAINTEST)
    picture = Picture(colormaps["magma"](level, bytes=True)[::-1])
    return Chart(
        "Confusion, from 1e-6 (black) to 1 (pale)",
        [picture],
        "Decoded as, by falling abundance",
        "Sent, by falling abundance",
        x_range=(0, len(confusion)),
        y_range=(0, len(confusion)),
        square=True,
    )
