"""The session's work as plain functions. They run in a thread, on values that later changes cannot reach.

The stages are imported where they are used, since their kernels take a while to load.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.progress import Progress
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._core.results import AlignedField, Calls, Model
from napari_mfish._core.settings import InputSettings, Settings
from napari_mfish._gui.source import Placement, Source
from napari_mfish._gui.transcripts import Transcripts

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


class DecodedField(NamedTuple):
    calls: Calls
    refined: AlignedField
    transcripts: Transcripts


class OpenedResult(NamedTuple):
    result: "Result"
    transcripts: Transcripts
    has_images: bool  # they are still where they were decoded


def read(
    source: Source, codebook_path: Path | None, settings: InputSettings, progress: Progress
) -> tuple[Experiment, Codebook] | UnclearLayout | None:
    """An unclear layout is no failure here, since the dock offers what it takes to settle it."""
    progress(0.0, "Reading")
    try:
        return source.read(codebook_path, settings)
    except UnclearLayout as unclear:
        return unclear


def align(experiment: Experiment, fov: int, settings: Settings, progress: Progress) -> AlignedField:
    progress(0.0, "Registering the rounds")
    from napari_mfish._pipeline import stages

    return stages.align(experiment.load(fov), settings, progress)


def fit(experiment: Experiment, codebook: Codebook, settings: Settings, progress: Progress) -> Model:
    """On the command's own sample of fields, not on the field on show, so that both give the same calls."""
    progress(0.0, "Fitting")
    from napari_mfish._pipeline import stages

    return stages.fit_model(experiment, codebook, settings, progress)


def decode(
    aligned: AlignedField,
    model: Model,
    codebook: Codebook,
    settings: Settings,
    placement: Placement,
    progress: Progress,
) -> DecodedField:
    progress(0.0, "Decoding")
    from napari_mfish._pipeline import stages

    calls, refined = stages.decode_and_keep_field(aligned, model, codebook, settings, progress)
    return DecodedField(calls, refined, Transcripts.of_calls(codebook, placement, calls, aligned.field.planes))


def load_result(get_result: Callable[[], "Result"], progress: Progress) -> OpenedResult:
    progress(0.0, "Opening the result")
    result = get_result()
    return OpenedResult(result, Transcripts.of_result(result, progress), has_images(result))


def has_images(result: "Result") -> bool:
    return result.input_path is not None and result.input_path.exists()
