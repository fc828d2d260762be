"""The stages of decoding, each a function of the value before it and of the settings.

`fit_model` runs once for an experiment. `process_field` then takes each field from its files to its calls.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.selection import run_on
from napari_mfish._core.arrays import Floats, Volume
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment, Field
from napari_mfish._core.findings import Finding
from napari_mfish._core.nodes import on_grid
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._core.results import AlignedField, Calls, Model, Spots
from napari_mfish._core.settings import Settings
from napari_mfish._core.threads import Outcome
from napari_mfish._decoding.calling import FieldDecoder
from napari_mfish._decoding.fitting import Fit, fit
from napari_mfish._imaging.alignment import align_field
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.pixels import whole_plane
from napari_mfish._imaging.resampling import in_view, resample
from napari_mfish._imaging.spots import find_spots, table_spots
from napari_mfish._imaging.tiles import cover, cover_field
from napari_mfish._io.messages import listed
from napari_mfish._io.tables.priors import read_prior
from napari_mfish._model.constants import SAMPLED_FIELDS
from napari_mfish._model.prior import given_prior
from napari_mfish._model.soft.parameters import usual_weight
from napari_mfish._quality.field.check import checked_calls
from napari_mfish._quality.fit_checks import checked_model

_USUAL_WEIGHT = 4  # bits that a word lights, where there is no codebook yet
_ALIGNING_FIELD = 0.2  # of a field's time, for the progress bar
_ALIGNING_SAMPLE = 0.3  # of the fit's time, likewise


def process_field(
    experiment: Experiment,
    fov: int,
    model: Model,
    codebook: Codebook,
    settings: Settings,
    progress: Progress = silent,
    aligned: AlignedField | None = None,
) -> tuple[AlignedField, Calls]:
    """From files to calls. A field that the fit has already `aligned` is not read or aligned again."""
    if aligned is None:
        field = experiment.load(fov)
        aligned = align(field, settings, part(progress, 0, _ALIGNING_FIELD))
    calls = decode_field(aligned, model, codebook, settings, part(progress, _ALIGNING_FIELD, 1))
    return aligned, calls


def align(field: Field, settings: Settings, progress: Progress = silent) -> AlignedField:
    """Repair the faulty pixels, measure the noise and the spots' width, and register the rounds."""
    return align_field(field, settings, progress)


def decode_field(
    aligned: AlignedField, model: Model, codebook: Codebook, settings: Settings, progress: Progress = silent
) -> Calls:
    """Every call, whatever its posterior."""
    calls, _ = decode_and_keep_field(aligned, model, codebook, settings, progress)
    return calls


def decode_and_keep_field(
    aligned: AlignedField, model: Model, codebook: Codebook, settings: Settings, progress: Progress = silent
) -> tuple[Calls, AlignedField]:
    """As `decode_field`. Also gives the field with the registration and the staining that its calls refined."""

    def decode_on(backend: Backend) -> tuple[Calls, AlignedField]:
        decoder = FieldDecoder(backend, aligned, model, codebook, settings)
        share = decoder.survey_share
        if aligned.field.table is not None:
            survey = decoder.survey_table(aligned, aligned.field.table)
        else:
            survey = decoder.survey(decoder.share_optics(aligned), part(progress, 0, share))
        calls = decoder.call_spots(survey, part(progress, share, 1))
        return checked_calls(decoder, survey, calls), survey.aligned

    return run_prepared(settings, progress, decode_on)


def aligned_plane(aligned: AlignedField, volume: Volume, bit: int, z: int) -> Floats:
    """A plane of a bit's volume, or of a stain from its round, in the first bit's frame. NaN is out of view."""
    if volume.shape[0] > 1:  # a single plane, such as one of beads, stands for every depth
        z += int(np.rint(aligned.registration.focus[bit]))
    if not 0 <= z < volume.shape[0]:
        return np.full(aligned.registration.shape, np.nan, np.float32)
    rows, columns = map(range, aligned.registration.shape)
    sources = aligned.registration.sources[:, :, [bit]]
    whole = [whole_plane(volume)]
    fill = aligned.noise.level[[bit]]
    plane: Floats = run_on("cpu", lambda cpu: resample(cpu, [volume], whole, sources, z, rows, columns, fill))[:, :, 0]
    plane[~in_view(on_grid(sources, np.array(rows), np.array(columns)), whole)[:, :, 0]] = np.nan
    return plane


def detect(
    aligned: AlignedField,
    settings: Settings,
    progress: Progress = silent,
    *,
    window: tuple[int, slice, slice] | None = None,
    codebook: Codebook | None = None,
) -> Spots:
    """The peaks of the field, or of a `window` of (plane, rows, columns). Without a codebook, words light four bits."""
    field = aligned.field
    if field.table is not None:
        return table_spots(field.table, field.fov, settings)
    aligned = replace(aligned, spot_width=settings.detection.spot_width or aligned.spot_width)
    rule = PeakRule(settings.detection.threshold, _USUAL_WEIGHT if codebook is None else usual_weight(codebook.words))

    def work(backend: Backend) -> Spots:
        side = backend.tile_side(len(field.bits))
        if window is None:
            windows = cover_field(aligned, side)
        else:
            _, height, width = field.images[0].shape
            rows = range(height)[window[1]] or range(1)
            columns = range(width)[window[2]] or range(1)
            windows = cover(window[0], rows, columns, side)
        return find_spots(backend, aligned, windows, rule, settings, progress)

    return run_prepared(settings, progress, work)


def fit_model(
    experiment: Experiment,
    codebook: Codebook,
    settings: Settings,
    progress: Progress = silent,
    *,
    fields: Sequence[AlignedField] = (),
) -> Model:
    """The model for every decoder, fitted on `fields`, or else on fields spread over the experiment."""
    model, _ = fit_and_keep_sample(experiment, codebook, settings, progress, fields=fields)
    return model


def fit_and_keep_sample(
    experiment: Experiment,
    codebook: Codebook,
    settings: Settings,
    progress: Progress,
    *,
    fields: Sequence[AlignedField] = (),
) -> tuple[Model, Sequence[AlignedField]]:
    """As `fit_model`. Also gives the fields that it was fitted on, which need not be aligned again."""
    prior, findings = _prior(codebook, settings.decoding.prior)
    if not fields:
        fields = _sample_fields(experiment, settings, part(progress, 0, _ALIGNING_SAMPLE))
        progress = part(progress, _ALIGNING_SAMPLE, 1)

    def work(backend: Backend) -> Model:
        def fit_to(book: Codebook, progress: Progress) -> Fit:
            return fit(backend, fields, book, prior, settings, progress, experiment.psf)

        return checked_model(fit_to(codebook, progress), settings, partial(fit_to, progress=part(progress, 1, 1)))

    model = run_prepared(settings, progress, work)
    return replace(model, findings=(*model.findings, *findings)), fields


def run_prepared(settings: Settings, progress: Progress, work: Callable[[Backend], Outcome]) -> Outcome:
    def prepared(backend: Backend) -> Outcome:
        backend.prepare(part(progress, 0.0, 0.0))
        return work(backend)

    return run_on(settings.backend, prepared, part(progress, 0.0, 0.0))


def _prior(codebook: Codebook, choice: str) -> tuple[Floats | None, list[Finding]]:
    """None where it is to be estimated, and any finding."""
    if choice == "estimate":
        return None, []
    abundance = np.ones(len(codebook.names)) if choice == "uniform" else read_prior(Path(choice), codebook)
    missing = list(dict.fromkeys(compress(codebook.names, np.isnan(abundance) & ~codebook.is_blank)))
    text = f"The prior gives no abundance for {listed(missing)}, so the median gene's was taken. Check their spelling."
    return given_prior(abundance), [Finding("prior", "check", text, genes=tuple(missing))] if missing else []


def _sample_fields(experiment: Experiment, settings: Settings, progress: Progress) -> list[AlignedField]:
    """The first readable field from the middle of each of a few equal runs of fields, aligned."""
    runs = np.array_split(list(experiment.origins), min(SAMPLED_FIELDS, len(experiment.origins)))
    fields = []
    errors = []
    for index, run in enumerate(runs):
        for fov in np.roll(run, -(len(run) // 2)).tolist():
            try:
                step = part(progress, index / len(runs), (index + 1) / len(runs))
                fields.append(align(experiment.load(fov), settings, step))
                break
            except InputError as error:
                errors.append(error)
    if not fields:
        raise errors[0]
    return fields
