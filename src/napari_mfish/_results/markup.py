"""The report's building blocks, as HTML."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from napari_mfish._charts.chart import Chart, Line, Rule


class TextTable(NamedTuple):
    """Plain text, or values that print as such. An empty entry or None shows as a dash."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


def section(title: str, explanation: str, body: str) -> str:
    """All three are HTML."""
    return f"<section><h2>{title}</h2><p>{explanation}</p>{body}</section>"


def group(style: str, parts: Iterable[str]) -> str:
    """Pieces of HTML, laid out by a class of the style sheet."""
    return f'<div class="{style}">{"".join(parts)}</div>'


def folded(title: str, body: str, *, is_open: bool = False) -> str:
    """Both are HTML. The body shows when the title is clicked."""
    return f"<details{' open' if is_open else ''}><summary>{title}</summary>{body}</details>"


def bullets(style: str, sentences: Sequence[str]) -> str:
    """Escapes the sentences. Empty if there are none."""
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f'<ul class="{style}">{items}</ul>' if items else ""


def legend(chart: Chart) -> str:
    """Escapes the names of the chart's marks."""
    keys = []
    for mark in chart.legend:
        dashed = isinstance(mark, Rule) or (isinstance(mark, Line) and mark.dashed)
        symbol = "line" if isinstance(mark, Line) else "dot"
        key = f'<i class="key {"dashed" if dashed else symbol}" style="color: var(--{mark.colour})"></i>'
        keys.append(f"<span>{key}{escape(mark.name)}</span>")
    return f'<span class="legend">{"".join(keys)}</span>'


def table(content: TextTable) -> str:
    """Escapes the headings and the entries."""
    rows = ["".join(f"<th>{escape(heading)}</th>" for heading in content.headings)]
    rows += ["".join(map(_entry, row)) for row in content.rows]
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _entry(value: object) -> str:
    if isinstance(value, list):
        value = ", ".join(map(str, value))
    text = "" if value is None else escape(str(value))
    return f"<td>{text or '&ndash;'}</td>"
