"""Checks of the accepted calls' totals, which depend on q."""

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Check, Finding, Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._model import constants
from napari_mfish._model.error_rates import ErrorCurve, q_step
from napari_mfish._quality import limits
from napari_mfish._quality.blanks import too_many_blanks
from napari_mfish._quality.field.evidence import grade_of
from napari_mfish._quality.sampling import allowed_share


def check_yield(curve: ErrorCurve, codebook: Codebook, settings: Settings, q: float) -> Verdict:
    step = q_step(q)
    calls = curve.gene_calls + curve.blank_calls
    target = settings.decoding.target_fdr
    remedy = "Raise q" if settings.decoding.decoder == "soft" else "Use the decoder soft, or raise q"
    findings = []
    if target and curve.q_for(target) is None:
        findings.append(Finding("target", "check", f"{unreachable(curve, target)}, so q stays {q:g}."))
    if not calls[0]:
        text = (
            "No spot was decoded; check that the images show spots, or lower the peak threshold "
            f"from {settings.detection.threshold:g}."
        )
        findings.append(Finding("no molecules", "fail", text))
    elif not calls[step]:
        text = f"No call has a posterior of {q:g} or more; check the codebook and its bit order, or lower q."
        findings.append(Finding("no molecules", "fail", text))
    if too_many_blanks(int(curve.blank_calls[step]), int(curve.gene_calls[step]), codebook.is_blank):
        text = f"The blanks are called so often that many of the gene calls must be wrong too. {remedy}."
        findings.append(Finding("blanks", "check", text))
    rates = _check_error_rate(curve, step, remedy) + _check_certainty(
        curve, max(step, q_step(constants.LIKELY)), remedy
    )
    return Verdict(tuple(findings)) + rates


def _check_error_rate(curve: ErrorCurve, step: int, remedy: str) -> Verdict:
    """What all checks together count as wrong, against what the posteriors expect."""
    if not curve.gene_calls[step]:
        return Verdict()
    expected = float(curve.expected_fdr[step])
    checked = float(curve.checked_fdr[step])
    healthy = limits.CHECKED_FACTOR * expected + limits.CHECKED_MARGIN
    check = Check(
        "error rate", checked, float(allowed_share(healthy, curve.gene_calls[step], limits.CHANCE_STANDARD_ERRORS))
    )
    if checked <= check.limit:
        return Verdict(checks=(check,))
    text = (
        f"The checks count about {checked:.0%} of the gene calls as wrong, where their posteriors expect "
        f"{expected:.0%}. Mend any other fault first. {remedy} and watch the checked FDR; a target error rate "
        "does so for you."
    )
    return Verdict((Finding("error rate", grade_of(checked), text),), (check,))


def _check_certainty(curve: ErrorCurve, step: int, remedy: str) -> Verdict:
    if not curve.gene_calls[step]:
        return Verdict()
    expected = float(curve.expected_fdr[step])
    check = Check("unsure calls", expected, limits.EXPECTED_FDR)
    if expected <= check.limit:
        return Verdict(checks=(check,))
    text = (
        f"The posteriors themselves expect {expected:.0%} of the gene calls to be wrong. The spots may be too dim or "
        f"too crowded, or a round may be poor. {remedy}; next time, expose for longer or use more probes."
    )
    return Verdict((Finding("unsure calls", "check", text),), (check,))


def unreachable(curve: ErrorCurve, target: float) -> str:
    """The start of a sentence, for a target FDR that no q meets."""
    lowest = f"the lowest is {np.nanmin(curve.larger_fdr):.2g}" if curve.gene_calls[0] else "no gene is called"
    by_checks = curve.gene_calls[0] and np.nanmin(curve.expected_fdr) <= target
    return f"No q reaches {'a checked' if by_checks else 'an expected'} FDR of {target:g} ({lowest})"
