"""A saved run's verdict, and its notes on what was assumed."""

from collections.abc import Mapping

import numpy as np

from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._io.wording import named_fields
from napari_mfish._model import constants
from napari_mfish._quality import limits
from napari_mfish._quality.across_fields import check_abundance, check_camera
from napari_mfish._quality.verdict import Decoded, judge, merged
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.tissue import Tissue


def run_verdict(
    tissue: Tissue, settings: Settings, q: float, failed: Mapping[int, str], cells: Cells | None
) -> Verdict:
    """`failed` gives each failed field's cause."""
    plan = tissue.plan
    names = plan.field_names
    failures = [(fov, Finding("not decoded", "check", f"Not decoded. {failed[fov]}")) for fov in sorted(failed)]
    findings = merged(failures, names)
    overlap = max(tissue.layout.shared_area(fov).max() for fov in tissue.fovs)
    if overlap > limits.OVERLAP:
        text = (
            f"Fields overlap by up to {overlap:.0%}, and an overlap is counted once; check that the pixel size is "
            f"{plan.microns_per_pixel:g} µm and that the positions are in micrometres."
        )
        findings.append(Finding("overlap", "check", text))
    if cells is not None and (unlabelled := tuple(sorted(set(tissue.fovs) - cells.fovs))):
        text = f"{named_fields(unlabelled, names)}: There are no cell labels, so no transcript has a cell."
        findings.append(Finding("cells", "check", text, fovs=unlabelled))
    others = Verdict(tuple(findings)) + _across_fields(tissue, settings)
    fields = {fov: Verdict(facts.findings, facts.checks) for fov, facts in tissue.facts.items()}
    decoded = Decoded(plan.codebook, plan.model, settings, q, tissue.curve, fields, len(plan.origins) > 1, names)
    return judge(decoded, others)


def _across_fields(tissue: Tissue, settings: Settings) -> Verdict:
    plan = tissue.plan
    imaged = [fov for fov in tissue.fovs if tissue.facts[fov].shape[0]]  # a table's spots have no place on a camera
    compared = imaged[:: len(imaged) // (limits.COMPARED_FIELDS + 1) + 1]
    verdict = check_camera({fov: tissue.calls(fov, constants.LIKELY).zyx[:, 1:] for fov in compared})
    if settings.decoding.prior not in ("estimate", "uniform"):
        words = (tissue.calls(fov, constants.LIKELY).word for fov in tissue.fovs)
        counts = np.sum([np.bincount(word, minlength=len(plan.codebook.names)) for word in words], axis=0)
        verdict += check_abundance(counts, plan.model.prior, plan.codebook)
    return verdict


def run_notes(tissue: Tissue, failed: Mapping[int, str]) -> list[str]:
    """Sentences on what was assumed about the input, and on the fields that are neither decoded nor `failed`."""
    notes = list(tissue.plan.notes)
    if left_out := set(tissue.plan.origins) - set(tissue.fovs) - set(failed):
        notes.append(f"{named_fields(left_out, tissue.plan.field_names)}: Not decoded yet.")
    if any(facts.shape[0] > 1 and not facts.z_microns for facts in tissue.facts.values()):
        notes.append("The planes' spacing is unknown, so global_z takes it as 1 µm.")
    if len({tissue.plan.origins[fov] for fov in tissue.fovs}) < len(tissue.fovs):
        notes.append("Fields that share a position are taken as separate, and all their calls are counted.")
    return notes
