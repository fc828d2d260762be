"""The head of the report: the verdict, its findings, and the figures behind them."""

from html import escape

from napari_mfish._core.findings import Check, Finding, announced
from napari_mfish._io.results.findings import read_verdict
from napari_mfish._io.wording import counted
from napari_mfish._results.markup import TextTable, folded, group, table
from napari_mfish._results.summary import Run


def verdict_box(run: Run) -> str:
    """Findings of the grade `pass` are left to the run's notes."""
    verdict = read_verdict(run)
    items = "".join(_item(finding) for finding in verdict.findings if finding.grade != "pass")
    parts = [f"<h2>{announced(verdict.grade)}</h2>", f"<ul>{items}</ul>" if items else ""]
    return group(f"verdict {verdict.grade}", parts)


def checks_table(run: Run) -> str:
    """Folded unless a figure is over its limit. Empty if no check measured anything."""
    checks = read_verdict(run).checks
    if not checks:
        return ""
    over = sum(map(_is_over, checks))
    rows = [
        (check.name, _number(check.figure), _number(check.limit), "over the limit" if _is_over(check) else "")
        for check in sorted(checks, key=_is_over, reverse=True)
    ]
    text = "The limit is the most that a healthy run shows. A check of each field gives the worst field's figure."
    body = f'<p class="muted">{text}</p>{table(TextTable(("Check", "Figure", "Limit", ""), rows))}'
    return folded(f"{counted(len(checks), 'check')}, {over or 'none'} over the limit", body, is_open=over > 0)


def _item(finding: Finding) -> str:
    grade = f'<b class="grade {finding.grade}">{finding.grade}</b>'
    return f"<li>{grade}<span><b>{escape(finding.kind.capitalize())}.</b> {escape(finding.text)}</span></li>"


def _is_over(check: Check) -> bool:
    """run.json holds null for a figure that is not finite."""
    return None not in (check.figure, check.limit) and check.figure > check.limit


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.4g}"
