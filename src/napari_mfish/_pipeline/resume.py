"""Decides what a folder's earlier results are worth to a new run: all of a kind are kept, and kinds never mix."""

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

_OTHER = {
    "version": "another version of napari-mfish",
    "codebook": "another codebook",
    "layout": "other fields, positions or bits",
    "prior_table": "another prior table",
    "exclusions": "other masked regions",
}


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
    if Path(settings.decoding.prior).is_file() and settings.decoding.prior not in ("estimate", "uniform"):
        recipe |= {"decoding.prior": "a table", "prior_table": files_checksum([Path(settings.decoding.prior)])}
    origins = [(int(fov), float(x), float(y)) for fov, (x, y) in experiment.origins.items()]
    bits = [(bit.name, int(bit.round), bit.colour) for bit in experiment.bits]
    recipe["layout"] = text_checksum((bits, origins, float(experiment.microns_per_pixel)))
    recipe["codebook"] = text_checksum((codebook.names, codebook.ids, codebook.words.tolist()))
    recipe["exclusions"] = text_checksum(settings.exclusions)
    return dict(json.loads(json.dumps(recipe)))


def earlier_plan(folder: ResultFolder, recipe: Mapping[str, Any]) -> Plan | None:
    """The plan to go on with, or None where there is nothing to keep."""
    if not folder.field_files():
        found = [path.name for path in folder.outputs() if path.exists()]
        if found:
            raise OtherResults(folder, f"other results ({', '.join(found)})")
        return None
    try:
        plan = read_plan(folder.plan)
    except DamagedFile as error:
        raise OtherResults(folder, f"results whose {folder.plan.name} is missing or damaged") from error
    if recipe.keys() - plan.recipe.keys() - {"prior_table"}:  # it knew nothing of some settings
        raise OtherResults(folder, f"results made with {_OTHER['version']}")
    for name, now in recipe.items():
        if (then := plan.recipe.get(name)) != now:
            raise OtherResults(folder, f"results made with {_OTHER.get(name) or f'{name} {then!r}, not {now!r}'}")
    return plan


def fields_done(folder: ResultFolder, plan: Plan, experiment: Experiment, progress: Progress) -> set[int]:
    """The fields that need no decoding. One whose record is missing or damaged is simply decoded again."""
    done = set()
    for index, fov in enumerate(plan.origins):
        progress(index / len(plan.origins), "Checking the fields already decoded")
        try:
            facts, *_ = read_facts(folder.field(fov), plan)
            read_calls(folder.field(fov), plan)  # reading checks every byte against the archive's checksums
        except DamagedFile:
            continue
        untouched = facts.stamp and facts.stamp == files_stamp(experiment.files(fov))
        if not untouched and facts.checksum != field_checksum(experiment, fov):
            raise OtherResults(folder, f"results made from other images (field {fov} differs)")
        done.add(fov)
    return done


def other_cells(folder: ResultFolder, checksums: Mapping[str, str]) -> bool:
    """Whether these labels would replace others, and not just repeat or add to them."""
    try:
        saved = read_archive(folder.cells, [])[0]["checksums"]
    except DamagedFile:
        return False
    return any(checksums.get(fov) != checksum for fov, checksum in saved.items())
