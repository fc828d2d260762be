"""A run's warnings, on what may be wrong, and its notes, on what was assumed."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from napari_mfish._core.settings import Settings
from napari_mfish._io.wording import named_fields
from napari_mfish._model.error_rates import q_step, too_many_blanks
from napari_mfish._results.summary import unreachable
from napari_mfish._tissue.cells import Cells
from napari_mfish._tissue.tissue import Tissue

_SUSPECT_OVERLAP = 0.6  # of a field's area: far more than a stage is ever set to
_MEASURED_FIGURE = re.compile(r"\d+\.\d+|\d+ ?%")


def run_warnings(
    tissue: Tissue, settings: Settings, q: float, failed: Mapping[int, str], cells: Cells | None
) -> list[str]:
    """Sentences; none on a healthy run. `failed` gives each failed field's cause."""
    warnings = merged((fov, f"Not decoded. {cause}") for fov, cause in sorted(failed.items()))
    warnings += tissue.plan.model.warnings
    warnings += _field_warnings(tissue)
    warnings += _yield_warnings(tissue, settings, q)
    overlap = max(tissue.layout.shared_area(fov).max() for fov in tissue.fovs)
    if overlap > _SUSPECT_OVERLAP:
        warnings.append(
            f"Fields overlap by up to {overlap:.0%}, and an overlap is counted once; check that the pixel size is "
            f"{tissue.plan.microns_per_pixel:g} µm and that the positions are in micrometres."
        )
    if cells is not None and (unlabelled := set(tissue.fovs) - cells.fovs):
        warnings.append(f"{named_fields(unlabelled)}: There are no cell labels, so no transcript has a cell.")
    return warnings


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


def merged(warnings: Iterable[tuple[int, str]]) -> list[str]:
    """One sentence for all the fields that gave it, from pairs of a field and a sentence.

    Where only a measured figure differs, the first field's stands for all.
    """
    by_wording: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for fov, text in warnings:
        by_wording[_MEASURED_FIGURE.sub("#", text)].append((fov, text))
    sentences = []
    for alike in by_wording.values():
        fovs, texts = zip(*alike, strict=True)
        example = f" (figures of field {fovs[0]})" if len(set(texts)) > 1 else ""
        sentences.append(f"{named_fields(set(fovs))}{example}: {texts[0]}")
    return sentences


def _field_warnings(tissue: Tissue) -> list[str]:
    """Without those that the model has already given."""
    of_model = tissue.plan.model.warnings
    of_fields = [(fov, text) for fov in tissue.fovs for text in tissue.facts[fov].warnings if text not in of_model]
    return merged(of_fields) if len(tissue.plan.origins) > 1 else [text for _, text in of_fields]


def _yield_warnings(tissue: Tissue, settings: Settings, q: float) -> list[str]:
    curve = tissue.curve
    target = settings.decoding.target_fdr
    warnings = []
    if target and curve.q_for(target) is None:
        warnings.append(f"{unreachable(curve, target)}, so q stays {q:g}.")
    if curve.gene_calls[0] + curve.blank_calls[0] == 0:
        warnings.append(
            "No spot was decoded; check that the images show spots, or lower the peak threshold "
            f"from {settings.detection.threshold:g}."
        )
    elif not any(len(tissue.calls(fov, q).rows) for fov in tissue.fovs):
        warnings.append(f"No call has a posterior of {q:g} or more; check the codebook and its bit order, or lower q.")
    step = q_step(q)
    if too_many_blanks(int(curve.blank_calls[step]), int(curve.gene_calls[step]), tissue.plan.codebook.is_blank):
        remedy = "Raise q" if settings.decoding.decoder == "soft" else "Use the decoder soft, or raise q"
        warnings.append(f"The blanks are called so often that many of the gene calls must be wrong too. {remedy}.")
    return warnings
