"""Decodes every field of an experiment with one model, into a folder that survives being interrupted."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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

_WRITING_STARTS = 0.95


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
    """Decodes the fields that `out` lacks. One that fails is named in the result, and the rest go on."""
    folder = ResultFolder(Path(out).expanduser().absolute())
    origins, pixel_size = experiment.origins, experiment.microns_per_pixel
    progress(0, "Checking the input")
    labels = None if cells is None else label_images(cells, origins, experiment.shape, pixel_size)
    checksums = labels.checksums(origins) if labels else {}
    with folder.locked():
        new_cells = labels is not None and other_cells(folder, checksums)
        plan, done = None, set[int]()
        if new_cells or not overwrite:  # to replace the cells alone takes no new decoding
            try:
                plan, done = _earlier(folder, experiment, codebook, settings, model, part(progress, 0, 0))
            except OtherResults:
                if not overwrite:
                    raise
        if plan and new_cells and not overwrite:
            raise OtherResults(folder, "counts made with other cell labels")
        reused = len(done)
        failed: dict[int, str] = {}
        if missing := [fov for fov in origins if fov not in done]:
            with dask_client(workers, scheduler) as client:
                aligned = None
                fitted = 0.0 if plan or model else min(0.5, 3 / len(origins))  # about its share of the time
                if plan is None:
                    if model is None:
                        model, aligned = _fit(experiment, codebook, settings, part(progress, 0, fitted))
                    plan = _begin(folder, experiment, codebook, settings, model)
                job = FieldJob(experiment, codebook, settings, plan.model)
                for fov, outcome in _decode(job, missing, client, aligned, part(progress, fitted, _WRITING_STARTS)):
                    if isinstance(outcome, str):
                        failed[fov] = outcome
                    else:
                        write_field(folder.field(fov), plan, *outcome)
                        done.add(fov)
        if plan is None or not done:
            raise InputError(failed[min(failed)])
        tissue = Tissue(folder, plan, sorted(done))
        if labels:
            save_cells(tissue, labels, checksums, part(progress, _WRITING_STARTS, 0.97))
        run = write_outputs(tissue, settings, input_path, failed, part(progress, 0.97, 1))
    return Result(tissue, run, reused=reused)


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
    """A result folder of calls already made. Fields that it holds under the same settings and model stay."""
    if not calls:
        raise InputError("There are no calls to save; decode a field first.")
    folder = ResultFolder(Path(out).expanduser().absolute())
    facts = [facts_of(experiment, experiment.load(field.fov), field) for field in calls]
    with folder.locked():
        plan, done = (None, set()) if overwrite else _earlier(folder, experiment, codebook, settings, model, silent)
        plan = plan or _begin(folder, experiment, codebook, settings, model)
        for field_facts, field in zip(facts, calls, strict=True):
            write_field(folder.field(field.fov), plan, field_facts, field)
        tissue = Tissue(folder, plan, sorted(done | {field.fov for field in facts}))
        return Result(tissue, write_outputs(tissue, settings, input_path, {}, silent))


def _earlier(
    folder: ResultFolder,
    experiment: Experiment,
    codebook: Codebook,
    settings: Settings,
    model: Model | None,
    progress: Progress,
) -> tuple[Plan | None, set[int]]:
    plan = earlier_plan(folder, recipe_of(experiment, codebook, settings))
    if plan is None:
        return None, set()
    if model is not None and replace(plan, model=model).token != plan.token:
        raise OtherResults(folder, "results made with a model that was fitted on other fields")
    return plan, fields_done(folder, plan, experiment, progress)


def _fit(
    experiment: Experiment, codebook: Codebook, settings: Settings, progress: Progress
) -> tuple[Model, AlignedField | None]:
    if len(experiment.origins) > 1:
        return stages.fit_model(experiment, codebook, settings, progress), None
    aligned = stages.align(experiment.load(*experiment.origins), settings, part(progress, 0, 0.3))
    return stages.fit_model(experiment, codebook, settings, part(progress, 0.3, 1), fields=[aligned]), aligned


def _begin(folder: ResultFolder, experiment: Experiment, codebook: Codebook, settings: Settings, model: Model) -> Plan:
    """Old results go only now, when the new run has shown that its input can be read."""
    notes = (*experiment.notes, *codebook.notes)
    recipe = recipe_of(experiment, codebook, settings)
    folder.clear()
    write_plan(
        folder.plan,
        Plan(
            experiment.name, experiment.bits, experiment.origins, experiment.microns_per_pixel,
            tuple(dict.fromkeys(notes)), codebook, model, recipe,
        ),
    )  # fmt: skip
    return read_plan(folder.plan)  # what a resumed run would use, to the last bit


def _decode(
    job: FieldJob, fovs: list[int], client: Any, aligned: AlignedField | None, progress: Progress
) -> Iterator[tuple[int, Outcome]]:
    total, began = len(job.experiment.origins), time.monotonic()
    finished, seconds_each = 0, 0.0

    def report(share_of_field: float = 0.0, activity: str = "") -> None:
        if total > 1 or not activity:
            activity = f"Decoding: {total - len(fovs) + finished} of {total} fields done"
        if finished:
            activity += f", about {duration(seconds_each * (len(fovs) - finished - share_of_field))} left"
        elif client is not None and not client.nthreads():
            activity = "Waiting for a Dask worker"
        progress((finished + share_of_field) / len(fovs), activity)

    here = ((fov, job.decode(fov, report, aligned)) for fov in fovs)
    for outcome in here if client is None else decode_on(client, job, fovs, report):
        yield outcome
        finished += 1
        seconds_each = (time.monotonic() - began) / finished
        report()
