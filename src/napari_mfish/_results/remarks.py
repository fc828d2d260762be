"""A saved run's verdict, and its notes on what was assumed."""

from collections.abc import Mapping

from napari_mfish._core.findings import Finding, Verdict
from napari_mfish._core.settings import Settings
from napari_mfish._io.wording import named_fields
from napari_mfish._quality import limits
from napari_mfish._quality.verdict import Decoded, judge, merged
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.tissue import Tissue


def run_verdict(
    tissue: Tissue, settings: Settings, q: float, failed: Mapping[int, str], cells: Cells | None
) -> Verdict:
    """`failed` gives each failed field's cause."""
    plan = tissue.plan
    findings = merged((fov, Finding("not decoded", "check", f"Not decoded. {failed[fov]}")) for fov in sorted(failed))
    overlap = max(tissue.layout.shared_area(fov).max() for fov in tissue.fovs)
    if overlap > limits.OVERLAP:
        text = (
            f"Fields overlap by up to {overlap:.0%}, and an overlap is counted once; check that the pixel size is "
            f"{plan.microns_per_pixel:g} µm and that the positions are in micrometres."
        )
        findings.append(Finding("overlap", "check", text))
    if cells is not None and (unlabelled := tuple(sorted(set(tissue.fovs) - cells.fovs))):
        text = f"{named_fields(unlabelled)}: There are no cell labels, so no transcript has a cell."
        findings.append(Finding("cells", "check", text, fovs=unlabelled))
    fields = {fov: Verdict(facts.findings, facts.checks) for fov, facts in tissue.facts.items()}
    return judge(Decoded(plan.codebook, plan.model, settings, q, tissue.curve, fields, len(plan.origins) > 1), findings)


def run_notes(tissue: Tissue, failed: Mapping[int, str]) -> list[str]:
    """Sentences on what was assumed about the input, and on the fields that are neither decoded nor `failed`."""
    notes = list(tissue.plan.notes)
    if left_out := set(tissue.plan.origins) - set(tissue.fovs) - set(failed):
        notes.append(f"{named_fields(left_out)}: Not decoded yet.")
    if any(facts.shape[0] > 1 and not facts.z_microns for facts in tissue.facts.values()):
        notes.append("The planes' spacing is unknown, so global_z takes it as 1 µm.")
    if len({tissue.plan.origins[fov] for fov in tissue.fovs}) < len(tissue.fovs):
        notes.append("Fields that share a position are taken as separate, and all their calls are counted.")
    return notes
