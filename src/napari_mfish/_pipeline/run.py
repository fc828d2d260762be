"""Decodes every field of an experiment with one model, into a folder that survives being interrupted."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.progress import Progress, part, silent
from napari_mfish._core.results import AlignedField, Calls, Model
from napari_mfish._core.settings import Settings
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import Plan, read_plan, write_field, write_plan
from napari_mfish._io.wording import duration
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.cluster import dask_client, decode_on
from napari_mfish._pipeline.field_job import FieldJob, Outcome, facts_of
from napari_mfish._pipeline.resume import OtherResults, earlier_plan, fields_done, other_cells, recipe_of
from napari_mfish._results.outputs import save_cells, write_outputs
from napari_mfish._results.result import Result
from napari_mfish._tissue.cell_labels import label_images
from napari_mfish._tissue.tissue import Tissue

# For the progress bar: where the stages begin, as shares of a run's time.
_CELLS_START = 0.95
_WRITING_STARTS = 0.97
_FIT_IN_FIELDS = 3  # the fit takes about as long as decoding this many fields
_LARGEST_FIT_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class _Run:
    """What is decoded, how, and into which folder."""

    experiment: Experiment
    codebook: Codebook
    settings: Settings
    folder: ResultFolder

    @property
    def recipe(self) -> dict[str, Any]:
        return recipe_of(self.experiment, self.codebook, self.settings)


class _Kept(NamedTuple):
    """What a run takes over from an earlier one in its folder."""

    plan: Plan | None = None
    fovs: frozenset[int] = frozenset()


def run_experiment(
    experiment: Experiment,
    codebook: Codebook,
    settings: Settings,
    out: str | os.PathLike[str],
    *,
    model: Model | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cells: Any = None,
    overwrite: bool = False,
    input_path: Path | None = None,
    progress: Progress = silent,
) -> Result:
    """Decodes the fields that `out` lacks. One that fails is named in the result, and the rest go on.

    Parameters
    ----------
    experiment, codebook, settings
        What to decode, and how.
    out
        The result folder.
    model
        One that is already fitted. By default the folder's, or else one fitted on the experiment.
    workers, scheduler
        A number of Dask workers to start, or a scheduler's address. With neither, fields are decoded in this process.
    cells
        Cell labels, in any form that `label_images` takes.
    overwrite
        Replace what the folder holds. If the cell labels alone differ, the decoded fields are kept.
    input_path
        Where the experiment was read from, for run.json.
    progress
        Called with the share done and what is being done. It may cancel the run.
    """
    run = _Run(experiment, codebook, settings, ResultFolder(Path(out).expanduser().absolute()))

    # 1. Check the cell labels, before any long work.
    progress(0, "Checking the input")
    labels = None
    if cells is not None:
        labels = label_images(
            cells, experiment.origins, experiment.shape, experiment.microns_per_pixel, experiment.field_names
        )
    checksums = labels.checksums(experiment.origins) if labels else {}

    with run.folder.locked():
        # 2. Keep what an earlier run has done.
        has_new_cells = labels is not None and other_cells(run.folder, checksums)
        kept = _to_keep(run, model, has_new_cells, overwrite, part(progress, 0, 0))
        missing = [fov for fov in experiment.origins if fov not in kept.fovs]

        with dask_client(workers, scheduler) if missing else nullcontext() as client:
            # 3. Fit the model, unless there is one, and save it.
            model = kept.plan.model if kept.plan else model
            aligned: dict[int, AlignedField] = {}
            decoding_starts = 0.0
            if model is None:
                decoding_starts = min(_LARGEST_FIT_SHARE, _FIT_IN_FIELDS / len(experiment.origins))
                model, aligned = _fit(run, part(progress, 0, decoding_starts))
            plan = kept.plan or _begin(run, model)

            # 4. Decode and save each missing field.
            failed = _decode(run, plan, missing, client, aligned, part(progress, decoding_starts, _CELLS_START))

        # 5. Join the fields into one tissue, and give each call its cell.
        tissue = _join(run, plan, failed)
        if labels:
            save_cells(tissue, labels, checksums, part(progress, _CELLS_START, _WRITING_STARTS))

        # 6. Write the tables, the report and run.json.
        description = write_outputs(tissue, settings, input_path, failed, part(progress, _WRITING_STARTS, 1))
    return Result(tissue, description, reused=len(kept.fovs))


def save_calls(
    experiment: Experiment,
    codebook: Codebook,
    settings: Settings,
    model: Model,
    calls: Sequence[Calls],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    input_path: Path | None = None,
) -> Result:
    """A result folder of calls already made. Fields that it holds under the same settings and model stay.

    `calls` has an item for each field to save, decoded with `model`. The other parameters are `run_experiment`'s.
    """
    if not calls:
        raise InputError("There are no calls to save; decode a field first.")
    run = _Run(experiment, codebook, settings, ResultFolder(Path(out).expanduser().absolute()))
    facts = [facts_of(experiment, experiment.load(field.fov), field) for field in calls]
    with run.folder.locked():
        kept = _Kept() if overwrite else _earlier(run, model, silent)
        plan = kept.plan or _begin(run, model)
        for field_facts, field in zip(facts, calls, strict=True):
            write_field(run.folder.field(field.fov), plan, field_facts, field)
        tissue = Tissue(run.folder, plan, sorted(kept.fovs | {field.fov for field in facts}))
        return Result(tissue, write_outputs(tissue, settings, input_path, {}, silent))


def _to_keep(run: _Run, model: Model | None, has_new_cells: bool, overwrite: bool, progress: Progress) -> _Kept:
    if not overwrite:
        kept = _earlier(run, model, progress)
        if kept.plan and has_new_cells:
            raise OtherResults(run.folder, "counts made with other cell labels")
        return kept
    if has_new_cells:  # to replace the cells alone takes no new decoding
        with suppress(OtherResults):
            return _earlier(run, model, progress)
    return _Kept()


def _earlier(run: _Run, model: Model | None, progress: Progress) -> _Kept:
    """Raises OtherResults if the folder holds results that this run would not have made."""
    plan = earlier_plan(run.folder, run.recipe)
    if plan is None:
        return _Kept()
    if model is not None and replace(plan, model=model).token != plan.token:
        raise OtherResults(run.folder, "results made with a model that was fitted on other fields")
    return _Kept(plan, fields_done(run.folder, plan, run.experiment, progress))


def _fit(run: _Run, progress: Progress) -> tuple[Model, dict[int, AlignedField]]:
    """The model, and by their numbers the fields that were aligned for it."""
    model, sample = stages.fit_and_keep_sample(run.experiment, run.codebook, run.settings, progress)
    return model, {aligned.field.fov: aligned for aligned in sample}


def _begin(run: _Run, model: Model) -> Plan:
    """Saves a new plan. Old results go only at this point, when the run has shown that its input can be read."""
    experiment = run.experiment
    names = experiment.field_names
    plan = Plan(
        name=experiment.name,
        bits=experiment.bits,
        origins=experiment.origins,
        microns_per_pixel=experiment.microns_per_pixel,
        notes=tuple(dict.fromkeys((*experiment.notes, *run.codebook.notes))),
        codebook=run.codebook,
        model=model,
        recipe=run.recipe,
        field_names={fov: names.get(fov, str(fov)) for fov in experiment.origins} if names else {},
    )
    run.folder.clear()
    write_plan(run.folder.plan, plan)
    return read_plan(run.folder.plan)  # exactly what a resumed run would use


def _decode(
    run: _Run, plan: Plan, fovs: Sequence[int], client: Any, aligned: dict[int, AlignedField], progress: Progress
) -> dict[int, str]:
    """Saves each field as soon as it is decoded, here or by a Dask `client`. Returns why any could not be.

    A field that is already `aligned` is taken out as it is used, which frees its memory.
    """
    job = FieldJob(run.experiment, run.codebook, run.settings, plan.model)
    countdown = _Countdown(len(fovs), len(run.experiment.origins), client, progress)
    outcomes: Iterator[tuple[int, Outcome]]
    if client is None:
        outcomes = ((fov, job.decode(fov, countdown.report, aligned.pop(fov, None))) for fov in fovs)
    else:
        aligned.clear()  # workers read and align their own fields
        outcomes = decode_on(client, job, fovs, countdown.report)
    failed = {}
    for fov, outcome in outcomes:
        if isinstance(outcome, str):
            failed[fov] = outcome
        else:
            write_field(run.folder.field(fov), plan, *outcome)
        countdown.finish_field()
    return failed


def _join(run: _Run, plan: Plan, failed: Mapping[int, str]) -> Tissue:
    decoded = sorted(fov for fov in run.experiment.origins if fov not in failed)
    if not decoded:
        raise InputError(failed[min(failed)])
    return Tissue(run.folder, plan, decoded)


class _Countdown:
    """Tells `progress` how many fields are done, and how long the rest will take."""

    def __init__(self, missing: int, total: int, client: Any, progress: Progress) -> None:
        self._missing = missing
        self._total = total
        self._client = client
        self._progress = progress
        self._began = time.monotonic()
        self._finished = 0
        self._seconds_each = 0.0

    def finish_field(self) -> None:
        self._finished += 1
        self._seconds_each = (time.monotonic() - self._began) / self._finished
        self.report()

    def report(self, share_of_field: float = 0.0, activity: str = "") -> None:
        """The callback of the field in hand, whose own activity shows only if it is the experiment's one field."""
        left = self._missing - self._finished
        if self._total > 1 or not activity:
            activity = f"Decoding: {self._total - left} of {self._total} fields done"
        if self._finished:
            activity += f", about {duration(self._seconds_each * (left - share_of_field))} left"
        elif self._client is not None and not self._client.nthreads():
            activity = "Waiting for a Dask worker"
        self._progress((self._finished + share_of_field) / self._missing, activity)
