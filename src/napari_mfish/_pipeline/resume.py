"""Decides whether a run can go on from the results in its folder. Results of different recipes never mix."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.progress import Progress
from napari_mfish._core.settings import Settings
from napari_mfish._io.results.archive import DamagedFile, read_archive
from napari_mfish._io.results.fingerprints import field_checksum, files_checksum, files_stamp, text_checksum
from napari_mfish._io.results.folder import ResultFolder
from napari_mfish._io.results.records import Plan, read_calls, read_facts, read_plan

# How a difference in these entries of a recipe is told. For the others, both values are shown.
_OTHER = {
    "version": "another version of napari-mfish",
    "codebook": "another codebook",
    "layout": "other fields, positions or bits",
    "field_names": "other names for the fields",
    "prior_table": "another prior table",
    "psf_images": "another point-spread function",
    "exclusions": "other masked regions",
}
_OPTIONAL = {"prior_table", "psf_images"}  # a plan without these entries was made without such files


class OtherResults(InputError):
    """The folder holds results that this run would have to replace."""

    def __init__(self, folder: ResultFolder, holds: str) -> None:
        self.holds = f"{folder.path} holds {holds}"
        super().__init__(f"{self.holds}; choose another folder, or replace them with --overwrite.")


def recipe_of(experiment: Experiment, codebook: Codebook, settings: Settings) -> dict[str, Any]:
    """Everything but the pixels that decides a field's saved calls; q and its target do not."""
    recipe: dict[str, Any] = {"version": version("napari-mfish"), "backend": settings.backend}
    for group in ("input", "registration", "corrections", "detection", "decoding"):
        recipe |= {f"{group}.{name}": value for name, value in asdict(getattr(settings, group)).items()}
    del recipe["decoding.q"], recipe["decoding.target_fdr"]
    prior = settings.decoding.prior
    if prior not in ("estimate", "uniform") and Path(prior).is_file():  # a table counts by its content, not its path
        recipe |= {"decoding.prior": "a table", "prior_table": files_checksum([Path(prior)])}
    del recipe["input.psf"]  # likewise
    recipe["psf_images"] = experiment.psf.checksum if experiment.psf else None
    origins = [(int(fov), float(x), float(y)) for fov, (x, y) in experiment.origins.items()]
    bits = [(bit.name, int(bit.round), bit.colour) for bit in experiment.bits]
    recipe["layout"] = text_checksum((bits, origins, float(experiment.microns_per_pixel)))
    recipe["field_names"] = text_checksum([(int(fov), name) for fov, name in experiment.field_names.items()])
    recipe["codebook"] = text_checksum((codebook.names, codebook.ids, codebook.words.tolist()))
    recipe["exclusions"] = text_checksum(settings.exclusions)
    return dict(json.loads(json.dumps(recipe)))  # as it will be read back, with lists for tuples


def earlier_plan(folder: ResultFolder, recipe: Mapping[str, Any]) -> Plan | None:
    """The plan to go on with, or None where there is nothing to keep. Raises OtherResults if its recipe differs."""
    if not folder.field_files():
        found = [path.name for path in folder.outputs() if path.exists()]
        if found:
            raise OtherResults(folder, f"other results ({', '.join(found)})")
        return None
    try:
        plan = read_plan(folder.plan)
    except DamagedFile as error:
        raise OtherResults(folder, f"results whose {folder.plan.name} is missing or damaged") from error
    unknown_to_plan = recipe.keys() - plan.recipe.keys() - _OPTIONAL
    if unknown_to_plan:
        raise OtherResults(folder, f"results made with {_OTHER['version']}")
    for name, wanted in recipe.items():
        saved = plan.recipe.get(name)
        if saved != wanted:
            difference = _OTHER.get(name, f"{name} {saved!r}, not {wanted!r}")
            raise OtherResults(folder, f"results made with {difference}")
    return plan


def fields_done(folder: ResultFolder, plan: Plan, experiment: Experiment, progress: Progress) -> frozenset[int]:
    """The fields that need no decoding. One whose record is missing or damaged is decoded again.

    Raises OtherResults if a field's images are not those that it was decoded from.
    """
    done = set()
    for index, fov in enumerate(plan.origins):
        progress(index / len(plan.origins), "Checking the fields already decoded")
        try:
            facts, *_ = read_facts(folder.field(fov), plan)
            read_calls(folder.field(fov), plan)  # reading checks every byte against the archive's checksums
        except DamagedFile:
            continue
        # Sizes and times are quick to compare. The pixels are read only if those have changed.
        untouched = facts.stamp and facts.stamp == files_stamp(experiment.files(fov))
        if not untouched and facts.checksum != field_checksum(experiment, fov):
            raise OtherResults(folder, f"results made from other images (field {fov} differs)")
        done.add(fov)
    return frozenset(done)


def other_cells(folder: ResultFolder, checksums: Mapping[str, str]) -> bool:
    """Whether labels with these checksums, by field, would replace others, and not just repeat or add to them."""
    try:
        header, _ = read_archive(folder.cells, [])
    except DamagedFile:
        return False
    return any(checksums.get(fov) != checksum for fov, checksum in header["checksums"].items())
