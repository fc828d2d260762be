"""The content of run.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Verdict
from napari_mfish._core.planes import z_step
from napari_mfish._core.results import Mixture, Model
from napari_mfish._core.settings import Settings
from napari_mfish._io.results.cell_tables import CellCounts
from napari_mfish._io.results.findings import describe_checks, describe_verdict
from napari_mfish._io.results.records import Plan
from napari_mfish._io.results.run_file import plain
from napari_mfish._io.settings_file import settings_to_dict
from napari_mfish._io.wording import numbered_field
from napari_mfish._model.error_rates import Q_GRID, ErrorCurve
from napari_mfish._results.corrections import describe_corrections, describe_field
from napari_mfish._results.shapes import describe_shape, run_shapes
from napari_mfish._tissue.tissue import Tissue

Run = Mapping[str, Any]  # what `describe_run` returns, with the input's path

_CURVE_STEP = 10  # of Q_GRID: run.json lists every hundredth of q
_SHIFT_DECIMALS = 3  # of a pixel


@dataclass(frozen=True, eq=False)
class _Tally:
    """The accepted calls of a run."""

    per_word: Ints  # (words,)
    genes_per_field: Mapping[int, int]
    blanks_per_field: Mapping[int, int]
    expected_errors: float  # among the gene calls
    checked_errors: float  # likewise
    dropped_in_overlaps: int


def field_label(field: Mapping[str, Any]) -> str:
    """`3`, or `3 (B3 Tile-1)`, for one of a run's `fields`."""
    return numbered_field(field["fov"], field.get("fov_name", ""))


def choose_q(curve: ErrorCurve, settings: Settings) -> float:
    """The q that meets the target where there is one and it can be met, else q as given."""
    target = settings.decoding.target_fdr
    q = curve.q_for(target) if target else None
    return float(settings.decoding.q) if q is None else q


def describe_run(
    tissue: Tissue,
    settings: Settings,
    q: float,
    failed: Mapping[int, str],
    cell_counts: CellCounts | None,
    verdict: Verdict,
    notes: list[str],
) -> dict[str, Any]:
    """The run at the threshold `q`, in JSON's types; docs/outputs.md explains each key.

    `failed` gives each failed field's cause. `cell_counts` is None for a run without cell labels.
    """
    plan = tissue.plan
    genes = plan.codebook.genes
    tally = _tally(tissue, q)
    summary = _summary(tally, plan.codebook, q)
    if cell_counts is not None:
        summary |= _cell_figures(cell_counts, summary["gene_calls"], summary["not_available"])
    counts = list(zip(genes.names, genes.total(tally.per_word).tolist(), strict=True))
    return {
        "napari_mfish_version": plan.recipe["version"],
        "experiment": plan.name,
        "verdict": verdict.grade,
        "warnings": list(verdict.warnings),
        "notes": [*notes, *verdict.notes],
        "summary": summary,
        **describe_verdict(verdict.findings, verdict.checks),
        "settings": settings_to_dict(settings),
        "microns_per_pixel": plan.microns_per_pixel,
        "bits": [asdict(bit) for bit in plan.bits],
        "corrections": describe_corrections(plan, list(tissue.corrections.values())),
        "model": _model(plan.model) | {"spot_shapes": [describe_shape(shape) for shape in run_shapes(tissue)]},
        "curves": _curves(tissue.curve),
        "genes": dict(counts[row] for row in np.flatnonzero(~genes.is_blank)),
        "blanks": dict(counts[row] for row in np.flatnonzero(genes.is_blank)),
        "failed_fields": [{**_identity(plan, fov), "cause": failed[fov]} for fov in sorted(failed)],
        "fields": [_field(tissue, fov, tally, verdict) for fov in tissue.fovs],
    }


def _tally(tissue: Tissue, q: float) -> _Tally:
    is_blank = tissue.plan.codebook.is_blank
    per_word = np.zeros(len(is_blank), dtype=np.int64)
    genes_per_field = {}
    blanks_per_field = {}
    expected_errors = 0.0
    checked_errors = 0.0
    dropped = 0
    for fov in tissue.fovs:
        calls = tissue.calls(fov, q)
        blank = is_blank[calls.word]
        per_word += np.bincount(calls.word, minlength=len(is_blank))
        genes_per_field[fov] = int((~blank).sum())
        blanks_per_field[fov] = int(blank.sum())
        expected_errors += float((1 - calls.posterior[~blank]).sum(dtype=np.float64))
        checked_errors += float(calls.doubt[~blank].sum(dtype=np.float64))
        dropped += calls.left_to_others
    return _Tally(per_word, genes_per_field, blanks_per_field, expected_errors, checked_errors, dropped)


def _summary(tally: _Tally, codebook: Codebook, q: float) -> dict[str, Any]:
    is_blank = codebook.is_blank
    gene_calls = sum(tally.genes_per_field.values())
    blank_calls = sum(tally.blanks_per_field.values())
    # A curve of one point, since q may lie between those of Q_GRID.
    at_q = ErrorCurve(
        gene_calls=np.array([gene_calls]),
        blank_calls=np.array([blank_calls]),
        expected_errors=np.array([tally.expected_errors]),
        checked_errors=np.array([tally.checked_errors]),
        gene_words=int((~is_blank).sum()),
        blank_words=int(is_blank.sum()),
    )
    reasons = {}
    if not gene_calls:
        reasons = dict.fromkeys(("expected_fdr", "checked_fdr", "blank_rate"), "no gene was called")
    if not is_blank.any():
        reasons["blank_rate"] = "the codebook has no blanks"
    return {
        "q": q,
        "fields": len(tally.genes_per_field),
        "gene_calls": gene_calls,
        "blank_calls": blank_calls,
        "genes_detected": int(np.count_nonzero(codebook.genes.total(tally.per_word)[~codebook.genes.is_blank])),
        "expected_fdr": plain(at_q.expected_fdr[0]),
        "checked_fdr": plain(at_q.checked_fdr[0]),
        "blank_rate": plain(at_q.blank_rate[0]),
        "calls_dropped_in_overlaps": tally.dropped_in_overlaps,
        "not_available": reasons,
    }


def _cell_figures(counts: CellCounts, gene_calls: int, other_reasons: Mapping[str, str]) -> dict[str, Any]:
    per_cell = counts.metadata()["gene_calls"]
    reasons = dict(other_reasons)
    if not len(per_cell):
        reasons["median_calls_per_cell"] = "the labels hold no cell"
    if not gene_calls:
        reasons["share_in_cells"] = "no gene was called"
    return {
        "cells": len(per_cell),
        "median_calls_per_cell": plain(np.median(per_cell)) if len(per_cell) else None,
        "share_in_cells": plain(per_cell.sum() / gene_calls) if gene_calls else None,
        "not_available": reasons,
    }


def _model(model: Model) -> dict[str, Any]:
    parameters = [spec.name for spec in fields(Mixture) if spec.name != "sample"]
    soft = {name: values for name, values in model.soft.items() if name != "psf"}  # a large table, which the plan keeps
    return {
        "mixture": {name: plain(getattr(model.mixture, name)) for name in parameters},
        "prior": plain(model.prior),
        "soft": {name: plain(values) for name, values in soft.items()},
    }


def _curves(curve: ErrorCurve) -> dict[str, Any]:
    curves = {"q": plain(Q_GRID[::_CURVE_STEP])}
    for name in ("gene_calls", "blank_calls", "expected_fdr", "checked_fdr", "blank_rate"):
        curves[name] = plain(getattr(curve, name)[::_CURVE_STEP])
    return curves


def _identity(plan: Plan, fov: int) -> dict[str, Any]:
    return {"fov": int(fov), "fov_name": plan.field_names[fov]} if plan.field_names else {"fov": int(fov)}


def _field(tissue: Tissue, fov: int, tally: _Tally, verdict: Verdict) -> dict[str, Any]:
    facts = tissue.facts[fov]
    about_it = tuple(finding for finding in verdict.findings if fov in finding.fovs or not finding.fovs)
    return {
        **_identity(tissue.plan, fov),
        "verdict": Verdict(about_it + facts.findings).grade,
        "checks": describe_checks(facts.checks),
        "origin": list(tissue.plan.origins[fov]),
        "shape": list(facts.shape),
        "z_step": plain(z_step(facts.z_microns)),
        "gene_calls": tally.genes_per_field[fov],
        "blank_calls": tally.blanks_per_field[fov],
        "registered_on": facts.reference or None,
        "spot_width": plain(facts.spot_width),
        "shifts": plain(tissue.shifts[fov].astype(float).round(_SHIFT_DECIMALS)),
        **describe_field(tissue.corrections[fov]),
        "backend": facts.backend,
    }
