"""What spreadsheets do to text: they run it as a formula, or take it for a date."""

import re

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?])")

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "#")  # what starts with # is an error such as #N/A, or a comment
_MONTH = "|".join(MONTHS)
_DAY_FIRST = re.compile(rf"(?P<day>\d\d?)[-/. ]+(?P<month>{_MONTH})[a-z]*(?:[-/. ]+\d+)?", re.IGNORECASE)
_MONTH_FIRST = re.compile(rf"(?P<month>{_MONTH})[-/. ](?P<day>\d\d)", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}(?:[ T][\d:]+)?")
_DATE_LIKE_GENE = re.compile(rf"(?P<month>{_MONTH})(?:c|ch|chf|t|tin|il)?-?(?P<day>\d\d?)", re.IGNORECASE)


def as_text(name: str) -> str:
    """The name as a CSV entry that a spreadsheet shows instead of running."""
    return "'" + name if name.lstrip("'").startswith(_FORMULA_STARTS) else name


def from_text(entry: str) -> str:
    """The name that `as_text` was given."""
    return entry.removeprefix("'") if entry.lstrip("'").startswith(_FORMULA_STARTS) else entry


def is_date(name: str) -> bool:
    """Whether this is what a spreadsheet leaves of a name such as MARCH2."""
    return any(form.fullmatch(name) for form in (_DAY_FIRST, _MONTH_FIRST, _NUMERIC_DATE))


def date_of(name: str) -> tuple[str, int] | None:
    """The month and day of `2-Mar`, and of the names that a spreadsheet turns into it."""
    match = _DAY_FIRST.fullmatch(name) or _DATE_LIKE_GENE.fullmatch(name)
    return (match["month"].lower(), int(match["day"])) if match else None
