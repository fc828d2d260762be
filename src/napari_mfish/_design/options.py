"""The designer's options, which its forms, its commands and its Python functions share."""

from dataclasses import dataclass
from typing import Literal

from napari_mfish._core.setting_fields import Checked, setting

# The means over bits that D'Alessio et al. measured.
PAPER_FALSE_ALARM = 0.046
PAPER_FALLOUT = 0.102
MOST_BITS = 256  # in a code that is built
_LARGEST = 2**31 - 1  # that a spin box holds


@dataclass(frozen=True)
class EvaluationOptions(Checked):
    decoder: Literal["map", "mle", "moffitt"] = setting(
        "map", "Decoder", "map knows the abundances, mle does not, and moffitt takes the nearest word."
    )
    q: float = setting(0.0, "Threshold q", "The least posterior that a call needs.", min=0, max=1, step=0.05)
    samples: int = setting(
        0, "Samples", "How many reads to sample. 0 enumerates a short code, and samples a long one.",
        advanced=True, min=0, max=10_000_000, step=10_000,
    )  # fmt: skip
    assignments: int = setting(
        40, "Random assignments", "How many the analyses draw.", advanced=True, min=2, max=10_000
    )
    seed: int = setting(0, "Seed", "The seed of the sample and of the analyses.", advanced=True, min=0, max=_LARGEST)
    backend: Literal["auto", "cpu", "cuda"] = setting(
        "auto", "Back end", "auto takes the GPU where one works.", advanced=True
    )


@dataclass(frozen=True)
class SearchOptions(Checked):
    method: Literal["anneal", "evolve"] = setting(
        "anneal", "Method", "evolve is the paper's search; anneal gets further in the same time."
    )
    seconds: float = setting(30.0, "Seconds", "How long to search.", min=0.01, max=1e6, step=5)
    tpr_weight: float = setting(
        0.0, "Weight of TPR", "0 lowers the mean FDR alone, 1 raises the mean TPR alone, and 0.5 weighs both alike.",
        min=0, max=1, step=0.1,
    )  # fmt: skip
    seed: int = setting(0, "Seed", "The seed of the search.", advanced=True, min=0, max=_LARGEST)
    steps: int = setting(
        0, "Steps", "Swaps or generations to run in place of a time, so that a seed gives one result. 0 goes by time.",
        advanced=True, min=0, max=_LARGEST,
    )  # fmt: skip
    population: int = setting(
        50, "Population", "How many assignments evolve; the paper had 5,000.", advanced=True, min=1, max=100_000
    )


@dataclass(frozen=True)
class TrialOptions(Checked):
    trial_molecules: int = setting(
        100_000, "Molecules in a trial", "How many a trial decodes under each codebook. Four times as many halve its "
        "uncertainty.", min=1000, max=10_000_000, step=50_000,
    )  # fmt: skip


@dataclass(frozen=True)
class CodeOptions(Checked):
    bits: int = setting(
        0, "Bits (0: fewest)", "The length of a word. 0 takes the fewest that hold the genes.", min=0, max=MOST_BITS
    )
    weight: int = setting(4, "Weight", "How many bits each word lights.", min=2, max=8)
    distance: int = setting(4, "Least distance", "In how many bits any two words differ, at least.", min=1, max=16)
    blanks: int = setting(
        0, "Least blanks", "How many words must be left over. Every spare word is a blank.", min=0, max=10_000
    )


def names_in(text: str) -> list[str]:
    """The names in a text that has commas between them."""
    return [name.strip() for name in text.split(",") if name.strip()]
