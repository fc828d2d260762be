"""Findings and checks as JSON values, and back."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from napari_mfish._core.findings import Check, Finding, Place, Verdict
from napari_mfish._io.results.run_file import plain


def describe_verdict(findings: Iterable[Finding], checks: Iterable[Check]) -> dict[str, Any]:
    """The entries `findings` and `checks`."""
    return {"findings": [_describe_finding(each) for each in findings], "checks": describe_checks(checks)}


def describe_checks(checks: Iterable[Check]) -> list[dict[str, Any]]:
    return [{"name": each.name, "figure": plain(each.figure), "limit": plain(each.limit)} for each in checks]


def read_verdict(entries: Mapping[str, Any], earlier_warnings: Iterable[str] = ()) -> Verdict:
    """From what `describe_verdict` gave. Formats before version 4 have only the `earlier_warnings`."""
    if "findings" not in entries:
        return Verdict(tuple(Finding("warning", "check", text) for text in earlier_warnings))
    return Verdict(tuple(map(_read_finding, entries["findings"])), tuple(Check(**each) for each in entries["checks"]))


def _describe_finding(finding: Finding) -> dict[str, Any]:
    entries = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(finding).items()}
    place = finding.place and {name: plain(value) for name, value in finding.place._asdict().items()}
    return entries | {"place": place}


def _read_finding(entries: Mapping[str, Any]) -> Finding:
    values: dict[str, Any] = {name: tuple(each) if isinstance(each, list) else each for name, each in entries.items()}
    values["place"] = entries["place"] and Place(**entries["place"])
    return Finding(**values)
