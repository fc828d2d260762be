"""The content of run.json."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_mfish._core.results import Mixture, Model
from napari_mfish._core.settings import Settings
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.run_file import plain
from napari_mfish._io.settings_file import settings_to_dict
from napari_mfish._io.wording import named_fields
from napari_mfish._model.error_rates import Q_GRID, ErrorCurve
from napari_mfish._results.corrections import describe_corrections, describe_field
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.tissue import Tissue

_CURVE_STEP = 10  # of Q_GRID: run.json lists every hundredth of q
_SUSPECT_OVERLAP = 0.6
_MEASURED_FIGURE = re.compile(r"\d+\.\d+|\d+ ?%")


def choose_q(curve: ErrorCurve, settings: Settings) -> float:
    """The q that meets the target where there is one and it can be met, else q as given."""
    target = settings.decoding.target_fdr
    q = curve.q_for(target) if target else None
    return float(settings.decoding.q) if q is None else q


def unreachable(curve: ErrorCurve, target: float) -> str:
    lowest = f"the lowest is {np.nanmin(curve.expected_fdr):.2g}" if curve.gene_calls[0] else "no gene is called"
    return f"No q reaches an expected FDR of {target:g} ({lowest})"


def describe_run(
    tissue: Tissue,
    settings: Settings,
    q: float,
    failed: Mapping[int, str],
    cells: Cells | None,
    cell_counts: CellCounts | None,
) -> dict[str, Any]:
    plan, curve = tissue.plan, tissue.curve
    summary, per_field, per_word = _count(tissue, q)
    if cell_counts is not None:
        summary |= _cell_figures(cell_counts, summary["gene_calls"], summary["not_available"])
    warnings = _warnings(tissue, settings, q, failed)
    if cells is not None and (unlabelled := set(tissue.fovs) - cells.fovs):
        warnings.append(f"{named_fields(unlabelled)}: There are no cell labels, so no transcript has a cell.")
    curves = {name: getattr(curve, name) for name in ("gene_calls", "blank_calls", "expected_fdr", "blank_rate")}
    return {
        "napari_mfish_version": plan.recipe["version"],
        "experiment": plan.name,
        "warnings": warnings,
        "notes": _notes(tissue, failed),
        "summary": summary,
        "settings": settings_to_dict(settings),
        "microns_per_pixel": plan.microns_per_pixel,
        "bits": [asdict(bit) for bit in plan.bits],
        "corrections": describe_corrections(plan, list(tissue.corrections.values())),
        "model": _model(plan.model),
        "curves": {name: plain(values[::_CURVE_STEP]) for name, values in {"q": Q_GRID, **curves}.items()},
        "genes": {name: n for name, n, blank in per_word if not blank},
        "blanks": {name: n for name, n, blank in per_word if blank},
        "failed_fields": [{"fov": int(fov), "cause": failed[fov]} for fov in sorted(failed)],
        "fields": per_field,
    }


def _count(tissue: Tissue, q: float) -> tuple[dict[str, Any], list[dict[str, Any]], list[tuple[str, int, bool]]]:
    codebook = tissue.plan.codebook
    is_blank = codebook.is_blank
    per_word = np.zeros(len(is_blank), dtype=np.int64)
    per_field, errors, left_to_others = [], 0.0, 0
    for fov in tissue.fovs:
        calls, facts = tissue.calls(fov, q), tissue.facts[fov]
        blank = is_blank[calls.word]
        per_word += np.bincount(calls.word, minlength=len(is_blank))
        errors += float((1 - calls.posterior[~blank]).sum(dtype=np.float64))
        left_to_others += calls.left_to_others
        per_field.append(
            {
                "fov": int(fov),
                "origin": list(tissue.plan.origins[fov]),
                "shape": list(facts.shape),
                "gene_calls": int((~blank).sum()),
                "blank_calls": int(blank.sum()),
                "registered_on": facts.reference or None,
                "spot_width": plain(facts.spot_width),
                "shifts": plain(tissue.shifts[fov].astype(float).round(3)),
                **describe_field(tissue.corrections[fov]),
                "backend": facts.backend,
            }
        )
    genes, blanks = int(per_word[~is_blank].sum()), int(per_word[is_blank].sum())
    at_q = ErrorCurve(
        np.array([genes]), np.array([blanks]), np.array([errors]), int((~is_blank).sum()), int(is_blank.sum())
    )
    reasons = {} if genes else dict.fromkeys(("expected_fdr", "blank_rate"), "no gene was called")
    if not is_blank.any():
        reasons["blank_rate"] = "the codebook has no blanks"
    summary = {
        "q": q,
        "fields": len(tissue.fovs),
        "gene_calls": genes,
        "blank_calls": blanks,
        "genes_detected": int((per_word[~is_blank] > 0).sum()),
        "expected_fdr": plain(at_q.expected_fdr[0]),
        "blank_rate": plain(at_q.blank_rate[0]),
        "calls_dropped_in_overlaps": left_to_others,
        "not_available": reasons,
    }
    return summary, per_field, list(zip(codebook.names, per_word.tolist(), is_blank.tolist(), strict=True))


def _cell_figures(counts: CellCounts, gene_calls: int, reasons: Mapping[str, str]) -> dict[str, Any]:
    per_cell = counts.metadata()["gene_calls"]
    missing = {} if len(per_cell) else {"median_calls_per_cell": "the labels hold no cell"}
    missing |= {} if gene_calls else {"share_in_cells": "no gene was called"}
    return {
        "cells": len(per_cell),
        "median_calls_per_cell": plain(np.median(per_cell)) if len(per_cell) else None,
        "share_in_cells": plain(per_cell.sum() / gene_calls) if gene_calls else None,
        "not_available": {**reasons, **missing},
    }


def _model(model: Model) -> dict[str, Any]:
    parameters = [spec.name for spec in fields(Mixture) if spec.name != "sample"]
    return {
        "mixture": {name: plain(getattr(model.mixture, name)) for name in parameters},
        "prior": plain(model.prior),
        "soft": {name: plain(values) for name, values in model.soft.items()},
    }


def _warnings(tissue: Tissue, settings: Settings, q: float, failed: Mapping[int, str]) -> list[str]:
    shared, curve, target = tissue.plan.model.warnings, tissue.curve, settings.decoding.target_fdr
    of_fields = [(fov, text) for fov in tissue.fovs for text in tissue.facts[fov].warnings if text not in shared]
    warnings = merged((fov, f"Not decoded. {cause}") for fov, cause in sorted(failed.items()))
    warnings += shared
    warnings += merged(of_fields) if len(tissue.plan.origins) > 1 else [text for _, text in of_fields]
    if target and curve.q_for(target) is None:
        warnings.append(f"{unreachable(curve, target)}, so q stays {q:g}.")
    if not curve.gene_calls[0] + curve.blank_calls[0]:
        warnings.append(
            "No spot was decoded; check that the images show spots, or lower the peak threshold "
            f"from {settings.detection.threshold:g}."
        )
    elif not any(len(tissue.calls(fov, q).rows) for fov in tissue.fovs):
        warnings.append(f"No call has a posterior of {q:g} or more; check the codebook and its bit order, or lower q.")
    if (overlap := max(tissue.layout.shared_area(fov).max() for fov in tissue.fovs)) > _SUSPECT_OVERLAP:
        warnings.append(
            f"Fields overlap by up to {overlap:.0%}, and an overlap is counted once; check that the pixel size is "
            f"{tissue.plan.microns_per_pixel:g} µm and that the positions are in micrometres."
        )
    return warnings


def merged(warnings: Iterable[tuple[int, str]]) -> list[str]:
    """One sentence for all the fields that gave it. Where only a measured figure differs, the first stands for all."""
    kinds: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for fov, text in warnings:
        kinds[_MEASURED_FIGURE.sub("#", text)].append((fov, text))
    sentences = []
    for alike in kinds.values():
        first, text = alike[0]
        example = f" (figures of field {first})" if any(other != text for _, other in alike) else ""
        sentences.append(f"{named_fields({fov for fov, _ in alike})}{example}: {text}")
    return sentences


def _notes(tissue: Tissue, failed: Mapping[int, str]) -> list[str]:
    notes = list(tissue.plan.notes)
    if left_out := set(tissue.plan.origins) - set(tissue.fovs) - set(failed):
        notes.append(f"{named_fields(left_out)}: Not decoded yet.")
    if any(facts.shape[0] > 1 and not facts.z_microns for facts in tissue.facts.values()):
        notes.append("The planes' spacing is unknown, so global_z takes it as 1 µm.")
    if len({tissue.plan.origins[fov] for fov in tissue.fovs}) < len(tissue.fovs):
        notes.append("Fields that share a position are taken as separate, and all their calls are counted.")
    return notes
