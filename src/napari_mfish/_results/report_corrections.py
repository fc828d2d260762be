"""The report's account of the registration and the corrections, as plain text that the page escapes."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

from napari_mfish._io.messages import listed
from napari_mfish._results.markup import TextTable
from napari_mfish._results.summary import Run, field_label

Round = Mapping[str, Any]  # one round of one field, as run.json has it


class _Measure(NamedTuple):
    key: str  # in a Round
    heading: str
    form: str


_MEASURES = (
    _Measure("rotation", "Rotation (°)", "+z.2f"),
    _Measure("largest_warp", "Largest warp (px)", ".1f"),
    _Measure("remaining_error", "Remaining error (px)", ".2f"),
)
_FOCUS_IN_PLANES = _Measure("focus", "Focus (planes)", "+z.2f")
_FOCUS_IN_MICRONS = _Measure("focus_microns", "Focus (µm)", "+z.2f")
_SWITCHED_OFF = "Switched off."
_NONE_FOUND = "None found."


def has_record(run: Run) -> bool:
    """False for a table of spots, and for a result folder of version 1."""
    return any(field["rounds"] or field["unstained"] for field in run["fields"])


def has_stacks(run: Run) -> bool:
    """Only they have a focus."""
    return any(field["shape"][0] > 1 for field in run["fields"])


def every_round(run: Run) -> TextTable:
    """A row for each round of each field. The fields are named only if there are several."""
    measures = _measures(run)
    headings = ["Field", "Round", "Transform", *(measure.heading for measure in measures)]
    rows = []
    for field in run["fields"]:
        for round_ in _rounds(field):
            figures = ["" if round_[key] is None else format(round_[key], form) for key, _, form in measures]
            rows.append([field_label(field), round_["round"], _transform(run, round_), *figures])
    if len(run["fields"]) == 1:
        return TextTable(headings[1:], [row[1:] for row in rows])
    return TextTable(headings, rows)


def typical_rounds(run: Run) -> TextTable:
    """A row for each round, with the median and the worst of the fields."""
    by_number: defaultdict[int, dict[str, Round]] = defaultdict(dict)
    for field in run["fields"]:
        for round_ in _rounds(field):
            by_number[round_["round"]][field_label(field)] = round_
    measures = _measures(run)
    headings = ["Round", "Usual transform"]
    for measure in measures:
        headings += [measure.heading, "Worst"]
    rows = []
    for number, by_field in sorted(by_number.items()):
        transforms = Counter(_transform(run, round_) for round_ in by_field.values())
        usual, _ = transforms.most_common(1)[0]
        row = [str(number), usual]
        for measure in measures:
            row += _median_and_worst(by_field, measure)
        rows.append(row)
    return TextTable(headings, rows)


def findings(run: Run) -> TextTable:
    """What each correction found in the whole run."""
    is_on = run["settings"]["corrections"]
    corrections = (
        ("Faulty pixels", "faulty_pixels", _faulty_pixels),
        ("Carry-over", "carry_over", _carry_over),
        ("Illumination", "illumination", _illumination),
        ("Unstained patches", "bubbles", _unstained),
    )
    rows = [(name, describe(run) if is_on[setting] else _SWITCHED_OFF) for name, setting, describe in corrections]
    return TextTable(("Correction", "Found"), rows)


def _measures(run: Run) -> tuple[_Measure, ...]:
    if not has_stacks(run):
        return _MEASURES
    knows_step = all(field["z_step"] for field in run["fields"])
    return (*_MEASURES, _FOCUS_IN_MICRONS if knows_step else _FOCUS_IN_PLANES)


def _rounds(field: Mapping[str, Any]) -> list[Round]:
    """With their focus in micrometres too, where the step is known."""
    rounds = list(field["rounds"] or ())
    if step := field["z_step"]:
        return [round_ | {_FOCUS_IN_MICRONS.key: round_["focus"] * step} for round_ in rounds]
    return rounds


def _transform(run: Run, round_: Round) -> str:
    return "reference" if round_["round"] == run["bits"][0]["round"] else str(round_["transform"])


def _median_and_worst(by_field: Mapping[str, Round], measure: _Measure) -> list[str]:
    values = {fov: round_[measure.key] for fov, round_ in by_field.items() if round_[measure.key] is not None}
    if not values:
        return ["", ""]
    worst_fov = max(values, key=lambda fov: abs(values[fov]))
    worst = format(values[worst_fov], measure.form)
    rounds_to_zero = float(worst) == 0
    return [format(median(values.values()), measure.form), "" if rounds_to_zero else f"{worst} in field {worst_fov}"]


def _faulty_pixels(run: Run) -> str:
    count = run["corrections"]["faulty_pixels"]
    if not count:
        return _NONE_FOUND
    return f"{count:,} of the camera's pixels {'was' if count == 1 else 'were'} repaired."


def _carry_over(run: Run) -> str:
    by_bit = run["corrections"]["carry_over_by_bit"] or ()
    shares = {bit: share for bit, share in enumerate(by_bit) if share}
    if not shares:
        measured = run["corrections"]["carry_over"] is not None
        return _NONE_FOUND if measured else "Not measured, as no colour is known to recur in a later round."
    worst_bit = max(shares, key=lambda bit: shares[bit])
    return (
        f"About {median(shares.values()):.0%} of the round before was subtracted from {len(shares)} of "
        f"{len(by_bit)} bits; the most was {shares[worst_bit]:.0%}, from {run['bits'][worst_bit]['name']}."
    )


def _illumination(run: Run) -> str:
    if run["settings"]["input"]["flat_image"]:
        return "Taken from the flat image."
    corners = run["corrections"]["corner_illumination"]
    if corners is None:
        return "Not measured."
    if corners == 1:
        return "No unevenness was found."
    return f"Molecules at the corners are {corners:.0%} as bright as at the centre, which was allowed for."


def _unstained(run: Run) -> str:
    by_field = {field_label(field): field["unstained"] for field in run["fields"] if any(field["unstained"] or ())}
    if not by_field:
        return _NONE_FOUND
    worst_fov = max(by_field, key=lambda fov: max(by_field[fov]))
    shares = by_field[worst_fov]
    names = listed([bit["name"] for bit, share in zip(run["bits"], shares, strict=True) if share])
    worst = f"{max(shares):.1%} of field {worst_fov} is unstained, in {names}"
    if len(by_field) == 1:
        return f"Up to {worst}."
    return f"In fields {listed(by_field)}. At worst {worst}."
