"""The report's account of the registration and the corrections, as plain text that the page escapes."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from napari_mfish._io.messages import listed
from napari_mfish._results.report_charts import Run

Row = tuple[str, ...]
Table = tuple[Row, list[Row]]  # headings and rows

# By their keys in run.json: a heading, and a format.
_MEASURES = {
    "rotation": ("Rotation (°)", "+z.2f"),
    "largest_warp": ("Largest warp (px)", ".1f"),
    "remaining_error": ("Remaining error (px)", ".2f"),
}
_SWITCHED_OFF = "Switched off."
_NONE_FOUND = "None found."


def every_round(run: Run) -> Table:
    """A row for each round of each field. The fields are named only if there are several."""
    first = int(len(run["fields"]) == 1)
    heads = ("Field", "Round", "Transform", *(heading for heading, _ in _MEASURES.values()))
    rows = [
        (
            str(field["fov"]), str(each["round"]), _transform(run, each),
            *("" if each[key] is None else format(each[key], form) for key, (_, form) in _MEASURES.items()),
        )
        for field in run["fields"]
        for each in field["rounds"] or ()
    ]  # fmt: skip
    return heads[first:], [row[first:] for row in rows]


def typical_rounds(run: Run) -> Table:
    """A row for each round, with the median and the worst of the fields."""
    by_round: defaultdict[int, dict[int, Mapping[str, Any]]] = defaultdict(dict)
    for field in run["fields"]:
        for each in field["rounds"] or ():
            by_round[each["round"]][field["fov"]] = each
    heads = ["Round", "Usual transform"]
    for heading, _ in _MEASURES.values():
        heads += [heading, "Worst"]
    rows = []
    for round_, fields in sorted(by_round.items()):
        transforms = Counter(_transform(run, each) for each in fields.values())
        cells = [str(round_), max(transforms, key=transforms.__getitem__)]
        for key, (_, form) in _MEASURES.items():
            cells += _typical_and_worst({fov: each[key] for fov, each in fields.items() if each[key] is not None}, form)
        rows.append(tuple(cells))
    return tuple(heads), rows


def findings(run: Run) -> list[Row]:
    """What each correction found in the whole run."""
    allowed = run["settings"]["corrections"]
    found = (
        ("Faulty pixels", "faulty_pixels", _faulty_pixels),
        ("Carry-over", "carry_over", _carry_over),
        ("Illumination", "illumination", _illumination),
        ("Unstained patches", "bubbles", _unstained),
    )
    return [(name, describe(run) if allowed[switch] else _SWITCHED_OFF) for name, switch, describe in found]


def has_record(run: Run) -> bool:
    """False for a table of spots, and for a result folder of version 1."""
    return any(field["rounds"] or field["unstained"] for field in run["fields"])


def _transform(run: Run, each: Mapping[str, Any]) -> str:
    return "reference" if each["round"] == run["bits"][0]["round"] else str(each["transform"])


def _typical_and_worst(values: Mapping[int, float], form: str) -> Sequence[str]:
    if not values:
        return "", ""
    fov = max(values, key=lambda fov: abs(values[fov]))
    worst = format(values[fov], form)
    return format(median(values.values()), form), f"{worst} in field {fov}" if float(worst) else ""


def _faulty_pixels(run: Run) -> str:
    count = run["corrections"]["faulty_pixels"]
    return f"{count:,} of the camera's pixels {'was' if count == 1 else 'were'} repaired." if count else _NONE_FOUND


def _carry_over(run: Run) -> str:
    by_bit = run["corrections"]["carry_over_by_bit"] or ()
    shares = {index: share for index, share in enumerate(by_bit) if share}
    if not shares:
        measured = run["corrections"]["carry_over"] is not None
        return _NONE_FOUND if measured else "Not measured, as no colour is known to recur in a later round."
    worst = max(shares, key=shares.__getitem__)
    return (
        f"About {median(shares.values()):.0%} of the round before was subtracted from {len(shares)} of "
        f"{len(by_bit)} bits; the most was {shares[worst]:.0%}, from {run['bits'][worst]['name']}."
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
    largest = {field["fov"]: max(field["unstained"]) for field in run["fields"] if any(field["unstained"] or ())}
    if not largest:
        return _NONE_FOUND
    fov = max(largest, key=largest.__getitem__)
    shares = next(field["unstained"] for field in run["fields"] if field["fov"] == fov)
    names = listed([bit["name"] for bit, share in zip(run["bits"], shares, strict=True) if share])
    worst = f"{largest[fov]:.1%} of field {fov} is unstained, in {names}"
    if len(largest) == 1:
        return f"Up to {worst}."
    return f"In fields {listed(largest)}. At worst {worst}."
