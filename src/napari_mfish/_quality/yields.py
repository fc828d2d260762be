"""Checks of the accepted calls' totals, which depend on q."""

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._model.error_rates import ErrorCurve, q_step
from napari_mfish._quality.blanks import too_many_blanks


def check_yield(curve: ErrorCurve, codebook: Codebook, settings: Settings, q: float) -> Verdict:
    step = q_step(q)
    calls = curve.gene_calls + curve.blank_calls
    target = settings.decoding.target_fdr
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
        remedy = "Raise q" if settings.decoding.decoder == "soft" else "Use the decoder soft, or raise q"
        text = f"The blanks are called so often that many of the gene calls must be wrong too. {remedy}."
        findings.append(Finding("blanks", "check", text))
    return Verdict(tuple(findings))


def unreachable(curve: ErrorCurve, target: float) -> str:
    """The start of a sentence, for a target FDR that no q meets."""
    lowest = f"the lowest is {np.nanmin(curve.larger_fdr):.2g}" if curve.gene_calls[0] else "no gene is called"
    return f"No q reaches an expected FDR of {target:g} ({lowest})"
