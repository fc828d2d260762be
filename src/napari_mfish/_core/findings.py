"""What the checks of a run give: figures, findings and a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

Grade = Literal["pass", "check", "fail"]  # from best to worst

_MEANINGS: dict[Grade, str] = {
    "pass": "No check found a fault.",
    "check": "Read the warnings before you use these calls.",
    "fail": "Do not use these calls as they are.",
}


class Place(NamedTuple):
    """A disc in the first bit's image, in pixels."""

    y: float
    x: float
    radius: float


@dataclass(frozen=True)
class Check:
    """One figure that was measured, and the most that a healthy run shows."""

    name: str  # the `kind` of the finding that it gives
    figure: float
    limit: float


@dataclass(frozen=True)
class Finding:
    """Something that is wrong, in words, and where to see it. With the grade `pass` it was mended, and is a note."""

    kind: str  # docs/verdict.md has a section for each
    grade: Grade
    text: str  # what was seen, its likely cause, and the remedy
    fovs: tuple[int, ...] = ()  # empty where it is about the whole experiment
    bits: tuple[int, ...] = ()  # in the codebook's order
    genes: tuple[str, ...] = ()
    place: Place | None = None  # where it is plainest, in the first of `fovs`
    bit_order: tuple[int, ...] = ()  # the value of that setting which would mend it


@dataclass(frozen=True)
class Verdict:
    """Of a run, or of one of its fields."""

    findings: tuple[Finding, ...] = ()  # the worst first
    checks: tuple[Check, ...] = ()

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(self.findings + other.findings, self.checks + other.checks)

    @property
    def grade(self) -> Grade:
        return max((finding.grade for finding in self.findings), key=severity, default="pass")

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings if finding.grade == "pass")


def severity(grade: Grade) -> int:
    return get_args(Grade).index(grade)


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: -severity(finding.grade)))


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(finding.text for finding in findings if finding.grade != "pass")


def announced(grade: Grade) -> str:
    """The verdict and what it means, as the first line of any output."""
    return f"Verdict: {grade}. {_MEANINGS[grade]}"
