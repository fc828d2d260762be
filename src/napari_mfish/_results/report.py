"""The quality report: one HTML page that loads nothing and runs nothing."""

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from napari_mfish._charts import calls as call_charts
from napari_mfish._charts import fields as field_charts
from napari_mfish._charts import fits as fit_charts
from napari_mfish._charts import shapes as shape_charts
from napari_mfish._charts.chart import Chart
from napari_mfish._charts.inline import Size, svg_chart, svg_thumbnails
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import severity
from napari_mfish._core.results import Mixture
from napari_mfish._decoding.spot_shapes import SpotShape
from napari_mfish._model.error_rates import ErrorCurve, checks_show_more
from napari_mfish._results import report_corrections as corrections
from napari_mfish._results.markup import TextTable, bullets, folded, group, legend, section, table
from napari_mfish._results.report_verdict import checks_table, verdict_box
from napari_mfish._results.summary import Run, field_label

# Shares of the page's width.
_WHOLE = Size(1040, 240)
_HALF = Size(510, 280)
_THIRD = Size(340, 220)
_SPOT = Size(290, 195)
# These two are shown 90 pixels high, which thins their lines.
_HISTOGRAM = Size(195, 135)
_QQ_PLOT = Size(110, 110)

# By their keys in run.json's summary: a label, and a format.
_FIGURES = {
    "gene_calls": ("gene calls", ","),
    "blank_calls": ("blank calls", ","),
    "expected_fdr": ("expected FDR", ".1%"),
    "checked_fdr": ("checked FDR", ".1%"),
    "blank_rate": ("blank rate", ".1%"),
    "q": ("threshold q", "g"),
    "fields": ("fields decoded", ","),
    "cells": ("cells", ","),
    "median_calls_per_cell": ("median calls per cell", ",g"),
    "share_in_cells": ("of gene calls in cells", ".0%"),
}


def report_page(
    run: Run, codebook: Codebook, mixture: Mixture, curve: ErrorCurve, shapes: Sequence[SpotShape] = ()
) -> str:
    """The report of the run that run.json describes, with that run's codebook, fits, totals over q and spots."""
    name = escape(run["experiment"])
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    sections = (
        _overview(run),
        _yield(curve, run["summary"]["q"]),
        _genes(run, codebook),
        _fields(run),
        _shifts(run),
        _corrections(run),
        _shapes(shapes),
        _fits(run, mixture),
        _settings(run),
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{name}: quality report</title><style>{style}</style></head>\n<body><h1>{name}</h1>"
        f'<p class="muted">Quality report by napari-mfish {escape(run["napari_mfish_version"])}</p>\n'
        + "\n".join(sections)
        + "\n</body></html>\n"
    )


def _overview(run: Run) -> str:
    summary = dict(run["summary"])
    if not checks_show_more(summary["expected_fdr"], summary["checked_fdr"]):
        del summary["checked_fdr"]
    cards = []
    for key, (label, form) in _FIGURES.items():
        if summary.get(key) is not None:
            cards.append(f"<div><b>{summary[key]:{form}}</b>{label}</div>")
        elif key in summary:
            cards.append(f"<div><b>&ndash;</b>{label}: not available, as {escape(summary['not_available'][key])}</div>")
    return verdict_box(run) + group("cards", cards) + bullets("muted", run["notes"]) + checks_table(run)


def _yield(curve: ErrorCurve, q: float) -> str:
    charts = (
        call_charts.calls_over_q(curve, q),
        call_charts.errors_over_q(curve, q),
        call_charts.yield_against_error(curve, q),
    )
    text = (
        "The expected FDR is the share of the gene calls that their posteriors expect to be false. "
        "The blank rate is calls per blank word over calls per gene word."
    )
    if call_charts.shows_checked_fdr(curve, q):
        text += " The checked FDR is the share that the checks count as false, and here it is the larger."
    return section("Yield against error", text, group("row", (_figure(chart, _THIRD) for chart in charts)))


def _genes(run: Run, codebook: Codebook) -> str:
    counts = run["genes"] | run["blanks"]
    chart = call_charts.counts_per_gene(codebook.genes, np.array([counts[name] for name in codebook.genes.names]))
    rows = [(name, f"{counts[name]:,}") for name in sorted(counts, key=counts.get, reverse=True)]
    text = (
        f"{run['summary']['genes_detected']:,} of {len(run['genes']):,} genes were called. "
        "Genes that rank among the blanks may be mostly errors."
    )
    every_gene = folded("Every gene", table(TextTable(("Gene", "Calls"), rows)))
    return section("Counts per gene", text, _figure(chart, _WHOLE) + every_gene)


def _fields(run: Run) -> str:
    title = "Counts per field"
    fields = run["fields"]
    headings = (
        "Field",
        "Verdict",
        "Gene calls",
        "Blank calls",
        "x (µm)",
        "y (µm)",
        "Registered on",
        "Spot width (px)",
        "Back end",
    )
    every_field = table(TextTable(headings, [_field_row(field) for field in fields]))
    if len(fields) == 1:
        return section(title, "The run has one field.", every_field)

    def column(key: str) -> Any:
        return np.array([field[key] for field in fields])

    names = {field["fov"]: field["fov_name"] for field in fields if "fov_name" in field}
    counts = field_charts.FieldCounts(column("fov"), column("gene_calls"), column("blank_calls"), names)
    sizes = column("shape")[:, [2, 1]] * run["microns_per_pixel"]  # from (z, y, x) to (x, y)
    charts = (field_charts.counts_per_field(counts), field_charts.stage_map(counts, column("origin"), sizes))
    text = "Each place in the tissue counts for one field"
    if dropped := run["summary"]["calls_dropped_in_overlaps"]:
        text += f", so {dropped:,} calls in overlaps were left to a neighbour"
    text += ". On the map, a stronger colour means more gene calls."
    figures = group("row", (_figure(chart, _HALF) for chart in charts))
    grades = Counter(field["verdict"] for field in fields)
    tally = ", ".join(f"{grades[grade]:,} {grade}" for grade in sorted(grades, key=severity))
    return section(title, text, figures + folded(f"Every field ({tally})", every_field))


def _field_row(field: Mapping[str, Any]) -> tuple[object, ...]:
    x, y = field["origin"]
    return (
        field_label(field),
        field["verdict"],
        f"{field['gene_calls']:,}",
        f"{field['blank_calls']:,}",
        f"{x:.1f}",
        f"{y:.1f}",
        field["registered_on"],
        _number(field["spot_width"], ".2f"),
        field["backend"],
    )


def _shifts(run: Run) -> str:
    shifts = np.array([field["shifts"] for field in run["fields"]], dtype=float)
    figure = _figure(field_charts.shifts_per_bit(shifts), _WHOLE)
    return section("Shifts", "How far each field's bits lie from its first.", figure)


def _corrections(run: Run) -> str:
    title = "Registration and corrections"
    if not corrections.has_record(run):
        return section(title, "Nothing was recorded, as for a table of spots, which has no images to correct.", "")
    findings = group("findings", [table(corrections.findings(run))])
    every_round = corrections.every_round(run)
    if not every_round.rows:
        return section(title, "The rounds were used as they are, without registration.", findings)
    text = (
        "How each round lies against the reference. The warp is what moved beyond the shift, rotation and scale. "
        "The remaining error is the median distance between spots held out of the fit and their partners in other "
        "rounds; noise alone can give 0.3 px, and a dash means that it was not measured."
    )
    if corrections.has_stacks(run):
        text += " The focus is how much further up the stack the tissue lies."
    rounds = table(every_round)
    if len(run["fields"]) > 1:
        text += " Each figure is the median of the fields, with the worst beside it."
        rounds = table(corrections.typical_rounds(run)) + folded("Every field's rounds", rounds)
    return section(title, text, rounds + findings)


def _shapes(shapes: Sequence[SpotShape]) -> str:
    text = (
        "What a molecule looks like in each colour, as the soft decoder models it: from above in focus "
        "and, in a stack, from the side. The scale is logarithmic, so that a faint skirt or ring shows. The skirt lies "
        "further from the centre than the spot is wide; a Gaussian spot has 6% of its light there."
    )
    return section("Spot shapes", text, group("shapes", map(_shape_card, shapes))) if shapes else ""


def _shape_card(shape: SpotShape) -> str:
    charts = [shape_charts.from_above(shape)]
    if shape.depth:
        charts.append(shape_charts.from_the_side(shape))
    return (
        f"<figure><figcaption><b>{escape(shape_charts.colour_name(shape))}</b></figcaption>"
        f"<div>{''.join(svg_chart(chart, _SPOT) for chart in charts)}</div>"
        f'<span class="muted">{escape(shape_charts.widths_text(shape))}</span></figure>'
    )


def _fits(run: Run, mixture: Mixture) -> str:
    names = [bit["name"] for bit in run["bits"]]
    fits = {
        bit: fit_charts.bit_fit(mixture, bit, name)
        for bit, name in enumerate(names)
        if fit_charts.is_fitted(mixture, bit)
    }
    histograms = [fit_charts.histogram(fit) for fit in fits.values()]
    qq_plots = [fit_charts.qq_plot(fit) for fit in fits.values()]
    pairs = zip(svg_thumbnails(histograms, _HISTOGRAM), svg_thumbnails(qq_plots, _QQ_PLOT), strict=True)
    drawings = dict(zip(fits, map("".join, pairs), strict=True))
    cards = [_bit_card(run, bit, drawings.get(bit, "Too little to fit.")) for bit in range(len(names))]
    text = (
        f"Each bit's intensities in {len(mixture.sample):,} isolated spots, on an asinh scale, under the fitted "
        "components. Beside it, observed against fitted quantiles: a good fit keeps to the diagonal."
    )
    key = legend(histograms[0]) if histograms else ""
    return section("Mixture fits", text, key + group("bits", cards))


def _bit_card(run: Run, bit: int, drawing: str) -> str:
    fitted = run["model"]["mixture"]
    verdict = ' <span class="poor">fits badly</span>' if fitted["poor"][bit] else ""
    false_alarm = _number(fitted["false_alarm"][bit], ".1%")
    fallout = _number(fitted["fallout"][bit], ".1%")
    return (
        f"<figure><figcaption><b>{bit + 1}</b> {escape(run['bits'][bit]['name'])}{verdict}</figcaption>"
        f'<div>{drawing}</div><span class="muted">false alarm {false_alarm}, fallout {fallout}</span></figure>'
    )


def _settings(run: Run) -> str:
    groups = dict(run["settings"])
    general = {
        "input": run["input"],
        "backend": groups.pop("backend"),
        "masks in fields": [exclusion["fov"] for exclusion in groups.pop("exclusions")],
        "pixel size (µm)": run["microns_per_pixel"],
    }
    tables = []
    for heading, settings in {"run": general, **groups}.items():
        rows = [(name.replace("_", " "), value) for name, value in settings.items()]
        tables.append(table(TextTable((heading.capitalize(), ""), rows)))
    bits = [
        (number, bit["name"], bit["round"], bit["colour"], bit["source"]) for number, bit in enumerate(run["bits"], 1)
    ]
    sources = folded(
        "Where each bit was read from", table(TextTable(("Bit", "Name", "Round", "Colour", "Source"), bits))
    )
    text = "To repeat this run, give its run.json to <code>--settings</code>."
    return section("Settings", text, group("settings", tables) + sources)


def _figure(chart: Chart, size: Size) -> str:
    return f'<figure class="chart"><figcaption>{legend(chart)}</figcaption>{svg_chart(chart, size)}</figure>'


def _number(value: float | None, form: str) -> str:
    return "unknown" if value is None else format(value, form)
