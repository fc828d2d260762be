"""The quality report: one HTML page that loads nothing and runs nothing."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from napari_mfish._core.results import Mixture
from napari_mfish._results import report_charts as charts
from napari_mfish._results import report_corrections as corrections
from napari_mfish._results.report_charts import Run


def report_page(run: Run, mixture: Mixture) -> str:
    name = escape(run["experiment"])
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    sections = (
        _overview(run),
        _yield(run),
        _genes(run),
        _fields(run),
        _shifts(run),
        _corrections(run),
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
    summary = run["summary"]
    figures = [
        ("gene_calls", "gene calls", ","),
        ("blank_calls", "blank calls", ","),
        ("expected_fdr", "expected FDR", ".1%"),
        ("blank_rate", "blank rate", ".1%"),
        ("q", "threshold q", "g"),
        ("fields", "fields decoded", ","),
        ("cells", "cells", ","),
        ("median_calls_per_cell", "median calls per cell", ",g"),
        ("share_in_cells", "of gene calls in cells", ".0%"),
    ]
    cards = ""
    for key, label, form in figures:
        if summary.get(key) is not None:
            cards += f"<div><b>{summary[key]:{form}}</b>{label}</div>"
        elif key in summary:
            cards += f"<div><b>&ndash;</b>{label}: not available, as {escape(summary['not_available'][key])}</div>"
    warnings = _list(run["warnings"], "warnings") or '<p class="healthy">No warnings.</p>'
    return f'<div class="cards">{cards}</div>{warnings}{_list(run["notes"], "muted")}'


def _yield(run: Run) -> str:
    return _section(
        "Yield against error",
        f"{_key('gene')} Gene calls, and the share of them that their posteriors expect to be false (expected FDR). "
        f"{_key('blank')} Blank calls, and calls per blank word over calls per gene word (blank rate). "
        "The dashed line and the dots mark this run's q.",
        _row(charts.yield_charts(run)),
    )


def _genes(run: Run) -> str:
    counts = sorted((run["genes"] | run["blanks"]).items(), key=lambda item: -item[1])
    return _section(
        "Counts per gene",
        f"{run['summary']['genes_detected']:,} of {len(run['genes']):,} genes were called. "
        f"{_key('gene')} Genes that rank among the {_key('blank')} blanks may be mostly errors.",
        charts.gene_chart(run) + _folded("Every gene", _table(("Gene", "Calls"), ((g, f"{n:,}") for g, n in counts))),
    )


def _fields(run: Run) -> str:
    rows = [
        (
            field["fov"], f"{field['gene_calls']:,}", f"{field['blank_calls']:,}",
            *(f"{v:.1f}" for v in field["origin"]), field["registered_on"],
            _number(field["spot_width"], ".2f"), field["backend"],
        )
        for field in run["fields"]
    ]  # fmt: skip
    heads = ("Field", "Gene calls", "Blank calls", "x (µm)", "y (µm)", "Registered on", "Spot width (px)", "Back end")
    table = _table(heads, rows)
    text = "Each place in the tissue counts for one field"
    if dropped := run["summary"]["calls_dropped_in_overlaps"]:
        text += f", so {dropped:,} calls in overlaps were left to a neighbour"
    text += ". On the map, darker fields have more gene calls."
    if len(rows) == 1:
        return _section("Counts per field", "The run has one field.", table)
    return _section("Counts per field", text, _row(charts.field_charts(run)) + _folded("Every field", table))


def _shifts(run: Run) -> str:
    text = f"How far each field's bits lie from its first, in {_key('first')} x and {_key('second')} y."
    return _section("Shifts", text, charts.shift_chart(run))


def _corrections(run: Run) -> str:
    title = "Registration and corrections"
    if not corrections.has_record(run):
        return _section(title, "Nothing was recorded, as for a table of spots, which has no images to correct.", "")
    found = f'<div class="findings">{_table(("Correction", "Found"), corrections.findings(run))}</div>'
    heads, rows = corrections.every_round(run)
    if not rows:
        return _section(title, "The rounds were used as they are, without registration.", found)
    text = (
        "How each round lies against the reference. The warp is what moved beyond the shift, rotation and scale. "
        "The remaining error is the median distance between spots held out of the fit and their partners in other "
        "rounds; noise alone can give 0.3 px, and a dash means that it was not measured."
    )
    rounds = _table(heads, rows)
    if len(run["fields"]) > 1:
        text += " Each figure is the median of the fields, with the worst beside it."
        rounds = _table(*corrections.typical_rounds(run)) + _folded("Every field's rounds", rounds)
    return _section(title, text, rounds + found)


def _fits(run: Run, mixture: Mixture) -> str:
    fitted = run["model"]["mixture"]
    cards = ""
    for index, bit in enumerate(run["bits"]):
        rates = [_number(fitted[name][index], ".1%") for name in ("false_alarm", "fallout")]
        verdict = ' <span class="poor">fits badly</span>' if fitted["poor"][index] else ""
        cards += (
            f"<figure><figcaption><b>{index + 1}</b> {escape(bit['name'])}{verdict}</figcaption>"
            f"<div>{charts.mixture_charts(mixture, index) or 'Too little to fit.'}</div>"
            f'<span class="muted">false alarm {rates[0]}, fallout {rates[1]}</span></figure>'
        )
    text = (
        f"Each bit's intensities in {len(mixture.sample):,} isolated spots, on an asinh scale, under the fitted "
        f"{_key('first')} off and {_key('second')} on components and the dashed threshold. "
        "Beside it, observed against fitted quantiles: a good fit keeps to the diagonal."
    )
    return _section("Mixture fits", text, f'<div class="bits">{cards}</div>')


def _settings(run: Run) -> str:
    settings = dict(run["settings"])
    masked = [exclusion["fov"] for exclusion in settings.pop("exclusions")]
    general = {"input": run["input"], "backend": settings.pop("backend"), "masks in fields": masked}
    general["pixel size (µm)"] = run["microns_per_pixel"]
    tables = [
        _table((group.capitalize(), ""), ((name.replace("_", " "), value) for name, value in values.items()))
        for group, values in {"run": general, **settings}.items()
    ]
    rows = ((i, bit["name"], bit["round"], bit["colour"], bit["source"]) for i, bit in enumerate(run["bits"], 1))
    bits = _folded("Where each bit was read from", _table(("Bit", "Name", "Round", "Colour", "Source"), rows))
    text = "To repeat this run, give its run.json to <code>--settings</code>."
    return _section("Settings", text, f'<div class="settings">{"".join(tables)}</div>{bits}')


def _section(title: str, explanation: str, body: str) -> str:
    return f"<section><h2>{title}</h2><p>{explanation}</p>{body}</section>"


def _row(parts: Iterable[str]) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _key(style: str) -> str:
    return f'<i class="key {style}"></i>'


def _folded(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>{body}</details>"


def _list(sentences: Sequence[str], style: str) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f'<ul class="{style}">{items}</ul>' if items else ""


def _table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        text = ", ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)
        return f"<td>{escape(text) or '&ndash;'}</td>"

    head = "".join(f"<th>{escape(text)}</th>" for text in heads)
    return f"<table><tr>{head}</tr>" + "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows) + "</table>"


def _number(value: float | None, form: str) -> str:
    return "unknown" if value is None else format(value, form)
