"""The verdict: what the checks of the model, of each field and of the whole run found, together."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Check, Finding, Verdict, worst_first
from napari_mfish._core.results import Model
from napari_mfish._core.settings import Settings
from napari_mfish._io.wording import named_fields
from napari_mfish._model.error_rates import ErrorCurve
from napari_mfish._quality import limits
from napari_mfish._quality.yields import check_yield

_MEASURED_FIGURE = re.compile(r"\d+\.\d+|\d+ ?%|\d+ px")
_MOST_WORDINGS = 12  # of one kind; a thousand fields might each name other genes

# Under bits in the wrong order, findings of these kinds only lead away from the remedy.
_SYMPTOMS = {
    "blanks",
    "bubble",
    "chance",
    "dead bit",
    "drop-out",
    "foreign spots",
    "patch",
    "pieces",
    "scattered bits",
    "tear",
    "unsure calls",
    "warp",
}


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a verdict is about: a whole run, or the one field that the workbench has decoded."""

    codebook: Codebook
    model: Model
    settings: Settings
    q: float  # at which the calls are accepted
    curve: ErrorCurve  # over all of `fields`
    fields: Mapping[int, Verdict]  # by fov: the findings and checks of each one's `Calls`
    names_fields: bool = False  # whether the experiment has several, so that a finding must say which
    field_names: Mapping[int, str] | None = None  # by fov


def judge(decoded: Decoded, others: Verdict | None = None) -> Verdict:
    """It takes no time, so it can follow q. `others` is what the caller's own checks found."""
    of_fields = [(fov, finding) for fov, field in decoded.fields.items() for finding in field.findings]
    if decoded.names_fields:
        named = merged(of_fields, decoded.field_names)
    else:
        named = [replace(each, fovs=(fov,)) for fov, each in of_fields]
    failed = sum(field.grade == "fail" for field in decoded.fields.values())
    if failed < limits.FAILING_FIELDS * len(decoded.fields):  # a few do not spoil the others
        named = [replace(each, grade="check") if each.grade == "fail" else each for each in named]
    of_model = tuple(for_decoder(each, decoded.settings) for each in decoded.model.findings)
    verdict = (
        Verdict(of_model, decoded.model.checks)
        + (others or Verdict())
        + Verdict(tuple(named), _nearest_to_limit(decoded.fields.values()))
        + check_yield(decoded.curve, decoded.codebook, decoded.settings, decoded.q)
    )
    findings = verdict.findings
    if any(each.kind == "order" and each.grade == "fail" for each in findings):
        findings = tuple(each for each in findings if each.kind not in _SYMPTOMS)
    return Verdict(worst_first(findings), verdict.checks)


def merged(findings: Iterable[tuple[int, Finding]], names: Mapping[int, str] | None = None) -> list[Finding]:
    """One for all the fields that gave it, from pairs of a field and a finding.

    Where only a measured figure differs, the first field's stands for all. So does its sentence, once a kind of finding
    has been worded in many ways.
    """
    by_wording: defaultdict[tuple[str, str, str], list[tuple[int, Finding]]] = defaultdict(list)
    wordings: defaultdict[str, set[str]] = defaultdict(set)  # by kind
    for fov, finding in findings:
        wording = _MEASURED_FIGURE.sub("#", finding.text)
        known = wordings[finding.kind]
        if len(known) < _MOST_WORDINGS:
            known.add(wording)
        by_wording[finding.kind, finding.grade, wording if wording in known else ""].append((fov, finding))
    joined = []
    for alike in by_wording.values():
        fovs = tuple(dict.fromkeys(fov for fov, _ in alike))
        first = alike[0][1]
        example = f" (figures of field {fovs[0]})" if len({finding.text for _, finding in alike}) > 1 else ""
        joined.append(replace(first, text=f"{named_fields(fovs, names)}{example}: {first.text}", fovs=fovs))
    return joined


def for_decoder(finding: Finding, settings: Settings) -> Finding:
    """One fit serves every decoder, but `soft` does not use its mixtures."""
    is_harmless = finding.kind == "mixture" and settings.decoding.decoder == "soft"
    return replace(finding, grade="pass") if is_harmless else finding


def _nearest_to_limit(fields: Iterable[Verdict]) -> tuple[Check, ...]:
    """Of each check, the worst field's figure."""
    by_name: defaultdict[str, list[Check]] = defaultdict(list)
    for field in fields:
        for check in field.checks:
            by_name[check.name].append(check)
    return tuple(max(checks, key=lambda check: check.figure / check.limit) for checks in by_name.values())
