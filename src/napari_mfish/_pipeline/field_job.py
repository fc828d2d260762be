"""The work on one field, the same in this process and on a worker."""

import logging
from dataclasses import dataclass

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment, Field
from napari_mfish._core.progress import Cancelled, Progress, silent
from napari_mfish._core.results import AlignedField, Calls, Model
from napari_mfish._core.settings import Settings
from napari_mfish._io.results.fingerprints import field_checksum, files_stamp
from napari_mfish._io.results.records import FieldFacts
from napari_mfish._pipeline import stages

Outcome = tuple[FieldFacts, Calls] | str  # a decoded field, or why it is not


@dataclass(frozen=True, eq=False)
class FieldJob:
    experiment: Experiment
    codebook: Codebook
    settings: Settings
    model: Model

    def decode(self, fov: int, progress: Progress = silent, aligned: AlignedField | None = None) -> Outcome:
        try:
            aligned, calls = stages.process_field(
                self.experiment, fov, self.model, self.codebook, self.settings, progress, aligned
            )
            return facts_of(self.experiment, aligned.field, calls, aligned), calls
        except (InputError, OSError) as error:
            return str(error)
        except Cancelled:
            raise
        except Exception as error:
            # Whatever goes wrong in one field must not cost the others.
            logging.getLogger(__name__).exception("Field %d met an unexpected error", fov)
            return f"An unexpected error stopped it ({error!r})."


def facts_of(experiment: Experiment, field: Field, calls: Calls, aligned: AlignedField | None = None) -> FieldFacts:
    return FieldFacts(
        fov=int(field.fov),
        shape=tuple(map(int, field.images[0].shape)) if field.images else (0, 0, 0),
        z_microns=tuple(map(float, field.z_microns or ())),
        reference=aligned.reference if aligned else "",
        spot_width=float(aligned.spot_width) if aligned else None,
        findings=calls.findings,
        checks=calls.checks,
        backend=calls.backend,
        stamp=files_stamp(experiment.files(field.fov)),
        checksum=field_checksum(experiment, field.fov),
    )
