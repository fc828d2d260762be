"""What a run saves as it goes: one plan, then one record for each field."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Bit
from napari_mfish._core.findings import Check, Finding
from napari_mfish._core.results import Calls, FieldCorrections, Mixture, Model, RoundRegistration
from napari_mfish._io.results.archive import Archive, DamagedFile, read_archive, write_archive
from napari_mfish._io.results.findings import describe_verdict, read_verdict

_CALL_ARRAYS = ("zyx", "candidates", "probabilities", "intensities", "shifts")
_TOKEN_DIGITS = 16  # hexadecimal; ample to tell apart the runs in one folder
_CHECKED_SINCE = 4  # the format's version
_BLANKS_LISTED_SINCE = 5  # likewise
_UNCHECKED = Finding(
    "unchecked",
    "check",
    "The calls were made by a version of napari-mfish that did not check them. Decode again with --overwrite.",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """What every field of a result folder has in common."""

    name: str
    bits: tuple[Bit, ...]
    origins: Mapping[int, tuple[float, float]]
    microns_per_pixel: float
    notes: tuple[str, ...]
    codebook: Codebook
    model: Model
    recipe: Mapping[str, Any]  # what must stay the same for a run to be resumed
    field_names: Mapping[int, str] = field(default_factory=dict)  # by fov, for every field or for none

    @cached_property
    def token(self) -> str:
        """Marks the records that were made under this plan."""
        digest = hashlib.sha256(json.dumps(self.recipe, sort_keys=True).encode())
        for name, array in sorted(_model_arrays(self.model).items()):
            digest.update(name.encode() + array.tobytes())
        return digest.hexdigest()[:_TOKEN_DIGITS]


@dataclass(frozen=True)
class FieldFacts:
    """What is known of a decoded field besides its calls."""

    fov: int
    shape: tuple[int, ...]  # (z, y, x); zeros for a table of spots
    z_microns: tuple[float, ...]  # empty where unknown
    reference: str  # empty where unknown
    spot_width: float | None
    findings: tuple[Finding, ...]
    checks: tuple[Check, ...]
    backend: str
    stamp: str  # of the input files' sizes and times
    checksum: str  # of their contents


class FieldSummary(NamedTuple):
    """A field's record without its calls."""

    facts: FieldFacts
    shifts: Floats  # (bits, 2) as (y, x) in pixels
    corrections: FieldCorrections


class BestCalls(NamedTuple):
    """The most probable word of each call."""

    zyx: Floats  # (calls, 3) in planes and pixels
    word: Ints
    posterior: Floats
    doubt: Floats  # as in Calls, and 0 where unchecked


def write_plan(path: Path, plan: Plan) -> None:
    book = plan.codebook
    header = {
        "name": plan.name,
        "bits": [asdict(bit) for bit in plan.bits],
        "origins": [[int(fov), float(x), float(y)] for fov, (x, y) in plan.origins.items()],
        "field_names": [[int(fov), name] for fov, name in plan.field_names.items()],
        "microns_per_pixel": float(plan.microns_per_pixel),
        "notes": plan.notes,
        "codebook": {"names": book.names, "bit_names": book.bit_names, "ids": book.ids, "notes": book.notes},
        "blanks": list(compress(book.names, book.is_blank)),
        **describe_verdict(plan.model.findings, plan.model.checks),
        "recipe": plan.recipe,
    }
    write_archive(path, header, {"words": book.words, **_model_arrays(plan.model)}.items())


def read_plan(path: Path) -> Plan:
    header, arrays = read_archive(path)

    def group(prefix: str) -> dict[str, NDArray[Any]]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    checked = read_verdict(header, header.get("model_warnings", ()))
    book = _with_tuples(header["codebook"])
    if header["format_version"] >= _BLANKS_LISTED_SINCE:
        blanks = header["blanks"]
    else:
        blanks = [name for name in book["names"] if "blank" in name.lower()]
    return Plan(
        name=header["name"],
        bits=tuple(Bit(**bit) for bit in header["bits"]),
        origins={fov: (x, y) for fov, x, y in header["origins"]},
        microns_per_pixel=header["microns_per_pixel"],
        notes=tuple(header["notes"]),
        codebook=Codebook(words=arrays["words"], saved_blanks=frozenset(blanks), **book),
        model=Model(Mixture(**group("mixture.")), arrays["prior"], group("soft."), checked.findings, checked.checks),
        recipe=header["recipe"],
        field_names=dict(header.get("field_names", ())),
    )


def write_field(path: Path, plan: Plan, facts: FieldFacts, calls: Calls) -> None:
    corrections = calls.corrections
    header = {
        "plan": plan.token,
        "facts": asdict(facts) | describe_verdict(facts.findings, facts.checks),
        "rounds": [asdict(each) for each in corrections.rounds],
        "unstained": corrections.unstained,
    }
    arrays = {name: getattr(calls, name) for name in _CALL_ARRAYS} | {"faulty_pixels": corrections.faulty_pixels}
    if calls.doubt is not None:
        arrays["doubt"] = calls.doubt
    write_archive(path, header, arrays.items())


def read_facts(path: Path, plan: Plan) -> FieldSummary:
    """From the record at `path`, which must have been made under `plan`."""
    header, arrays = _read_field(path, plan, ["shifts"])
    entries = _with_tuples(header["facts"])
    checked = read_verdict(entries, entries.pop("warnings", ()))
    unchecked = (_UNCHECKED,) if header["format_version"] < _CHECKED_SINCE else ()
    entries |= {"findings": checked.findings + unchecked, "checks": checked.checks}
    facts = FieldFacts(**entries)
    if header["format_version"] == 1:
        return FieldSummary(facts, arrays["shifts"], FieldCorrections())
    rounds = tuple(RoundRegistration(**each) for each in header["rounds"])
    faulty = _read_field(path, plan, ["faulty_pixels"]).arrays["faulty_pixels"]
    return FieldSummary(facts, arrays["shifts"], FieldCorrections(rounds, tuple(header["unstained"]), faulty))


def read_calls(path: Path, plan: Plan) -> Calls:
    facts, _, corrections = read_facts(path, plan)
    arrays = _read_field(path, plan, list(_CALL_ARRAYS), optional=["doubt"]).arrays
    return Calls(
        fov=facts.fov,
        findings=facts.findings,
        backend=facts.backend,
        corrections=corrections,
        checks=facts.checks,
        **arrays,
    )


def read_best(path: Path, plan: Plan) -> BestCalls:
    """A field's calls without the cost of their intensities."""
    arrays = _read_field(path, plan, ["zyx", "candidates", "probabilities"], optional=["doubt"]).arrays
    doubt = arrays.get("doubt", np.zeros(len(arrays["zyx"]), np.float32))
    return BestCalls(arrays["zyx"], arrays["candidates"][:, 0], arrays["probabilities"][:, 0], doubt)


def _read_field(path: Path, plan: Plan, names: list[str], optional: Sequence[str] = ()) -> Archive:
    archive = read_archive(path, names, optional)
    if archive.header["plan"] != plan.token:
        raise DamagedFile(path, "it belongs to another run")
    return archive


def _model_arrays(model: Model) -> dict[str, NDArray[Any]]:
    arrays = {f"mixture.{spec.name}": getattr(model.mixture, spec.name) for spec in fields(Mixture)}
    arrays |= {f"soft.{name}": array for name, array in model.soft.items()}
    return {name: np.asarray(array) for name, array in {"prior": model.prior, **arrays}.items()}


def _with_tuples(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
