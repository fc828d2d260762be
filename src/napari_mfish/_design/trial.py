"""What a trial of two codebooks on the same simulated molecules found, and how sure that is. `_trial` makes one."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._design.prediction import FIGURES
from napari_mfish._design.rates.evaluation import known_mean, ratio
from napari_mfish._design.rates.panel import Panel
from napari_mfish._io.results.run_file import plain
from napari_mfish._io.wording import counted
from napari_mfish._model.error_rates import ErrorCurve, q_step

TRIAL_FIGURES = {name: FIGURES[name] for name in ("mean_fdr", "mean_tpr", "rare_fdr", "rare_tpr")} | {
    "pooled_rare_fdr": "FDR, rarest pooled",
    "overall_fdr": "FDR, all calls",
    "overall_tpr": "TPR, all molecules",
}
TRIAL_HEADINGS = ("Before", "After", "Change")

_INTERVAL = 2.0  # standard errors on each side of a 95% interval: Student's t for some sixty patches
_UNLIKE = 1.5  # factor between the expected FDRs of the run and of the simulated images, from which they differ
_FEWEST_CALLS = 1000  # in a run; with fewer, its rates of drop-outs and strays lean on their starting values


class Counts(NamedTuple):
    """What happened under one codebook. Each is (patches, words), for patches of image that are independent."""

    molecules: Floats
    found: Floats  # those of the molecules that were called as their gene
    wrong: Floats  # calls that have no such molecule
    expected_wrong: Floats  # as the calls' posteriors count them


class Estimate(NamedTuple):
    value: float
    margin: float  # on each side, of the 95% interval

    def text(self, decimals: int, sign: str = "") -> str:
        return "no calls" if np.isnan(self.value) else f"{self.value:{sign}.{decimals}f} ± {self.margin:.{decimals}f}"

    @property
    def is_negative(self) -> bool:
        return self.value + self.margin < 0

    @property
    def is_positive(self) -> bool:
        return self.value - self.margin > 0


class Comparison(NamedTuple):
    before: Estimate
    after: Estimate
    change: Estimate  # paired, patch by patch


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """Stable: `summary`, `confirmed` and `conclusion`. The other members serve the plugin and may change."""

    figures: dict[str, Comparison]  # those of TRIAL_FIGURES, and "cost", which is what the search lowers
    tpr_weight: float
    molecules: int
    q: float
    expected_fdr: float  # of the simulated images, under the old codebook
    run_expected_fdr: float  # NaN where unknown
    run_calls: int  # of genes; 0 where unknown

    @classmethod
    def of(
        cls, panel: Panel, before: Counts, after: Counts, tpr_weight: float, q: float, run: ErrorCurve | None
    ) -> Self:
        """From the calls at `q`. The errors are the jackknife's: how each figure moves when a patch is left out."""
        old = _resampled(panel, before, tpr_weight)
        new = _resampled(panel, after, tpr_weight)
        figures = {
            name: Comparison(_estimate(old[name]), _estimate(new[name]), _estimate(new[name] - old[name]))
            for name in old
        }
        molecules, found, wrong, expected_wrong = (counts[:, panel.is_gene].sum() for counts in before)
        expected_fdr = float(ratio(expected_wrong, found + wrong))
        run_expected_fdr = float(run.expected_fdr[q_step(q)]) if run else np.nan
        run_calls = int(run.gene_calls[q_step(q)]) if run else 0
        return cls(figures, tpr_weight, round(molecules), q, expected_fdr, run_expected_fdr, run_calls)

    def __repr__(self) -> str:
        return f"<Trial: {self.conclusion}>"

    @property
    def confirmed(self) -> bool:
        """Whether what the search lowers fell by more than chance explains."""
        return self.figures["cost"].change.is_negative

    @property
    def conclusion(self) -> str:
        """Whether the trial confirms the gain, in one sentence."""
        cost = self.figures["cost"].change
        if np.isnan(cost.value):
            return "The trial does not confirm a gain: soft called no gene on the simulated images."
        subject = "the weighted sum of mean FDR and missed molecules" if self.tpr_weight else "the mean FDR"
        verb = "confirms" if self.confirmed else "does not confirm"
        rare_fdr = _moves("the rarest quarter's FDR", self.figures["rare_fdr"].change)
        rare_tpr = _moves("its TPR", self.figures["rare_tpr"].change)
        return f"The trial {verb} a gain: {_moves(subject, cost)}, {rare_fdr}, and {rare_tpr}."

    @property
    def summary(self) -> dict[str, Any]:
        """The `trial` of optimization.json."""
        figures = {
            name: {
                side: {"value": plain(estimate.value), "margin": plain(estimate.margin)}
                for side, estimate in self.figures[name]._asdict().items()
            }
            for name in TRIAL_FIGURES
        }
        return {
            "confirmed": self.confirmed,
            "conclusion": self.conclusion,
            **figures,
            "molecules": self.molecules,
            "q": self.q,
            "expected_fdr": plain(self.expected_fdr),
            "run_expected_fdr": plain(self.run_expected_fdr),
        }

    def row(self, name: str, decimals: int = 4) -> list[str]:
        """One of TRIAL_FIGURES as text, under TRIAL_HEADINGS."""
        before, after, change = self.figures[name]
        return [before.text(decimals), after.text(decimals), change.text(decimals, "+")]

    def basis(self) -> str:
        """What the figures are of."""
        return f"Trial: {self.molecules:,} simulated molecules, soft at q {self.q:g}; ± is the 95% interval."

    def resemblance(self) -> str:
        """How hard the simulated images are beside the run's."""
        simulated = self.expected_fdr
        run = self.run_expected_fdr
        if np.isnan(simulated + run):
            return "There are no soft calls to tell whether the simulated images are as hard as the run's."
        text = f"The expected FDR is {simulated:.1%} on the simulated images and {run:.1%} in the run"
        if max(simulated, run) > _UNLIKE * min(simulated, run):
            return f"{text}, which is {'harder' if simulated < run else 'easier'}, so the trial is only a rough guide."
        if self.run_calls < _FEWEST_CALLS:
            return f"{text}, which has just {counted(self.run_calls, 'call')}, so the trial is only a rough guide."
        return f"{text}."


def _moves(subject: str, change: Estimate) -> str:
    if change.is_negative or change.is_positive:
        return f"{subject} {'falls' if change.is_negative else 'rises'} by {abs(change.value):.4f}"
    return f"{subject} shows no clear change"


def _resampled(panel: Panel, counts: Counts, tpr_weight: float) -> dict[str, Floats]:
    """Each figure from all patches, and then without each in turn."""
    by_patch = np.stack(counts, axis=1)
    total = by_patch.sum(axis=0)
    samples = [_figures(panel, Counts(*sums), tpr_weight) for sums in (total, *(total - by_patch))]
    return {name: np.array([sample[name] for sample in samples]) for name in samples[0]}


def _figures(panel: Panel, sums: Counts, tpr_weight: float) -> dict[str, float]:
    """As in `Rates`, but a call of no molecule at all is wrong too. `sums` holds arrays (words,)."""
    genes = panel.is_gene
    rare = panel.is_rare
    tpr = ratio(sums.found, sums.molecules)
    calls = sums.found + sums.wrong
    fdr = ratio(sums.wrong, calls)
    mean_fdr = known_mean(fdr[genes])
    mean_tpr = known_mean(tpr[genes])
    return {
        "mean_fdr": mean_fdr,
        "mean_tpr": mean_tpr,
        "rare_fdr": known_mean(fdr[rare]),
        "rare_tpr": known_mean(tpr[rare]),
        "pooled_rare_fdr": float(ratio(sums.wrong[rare].sum(), calls[rare].sum())),
        "overall_fdr": float(ratio(sums.wrong[genes].sum(), calls[genes].sum())),
        "overall_tpr": float(ratio(sums.found[genes].sum(), sums.molecules[genes].sum())),
        "cost": (1 - tpr_weight) * mean_fdr + tpr_weight * (1 - mean_tpr),
    }


def _estimate(resampled: Floats) -> Estimate:
    left_out = resampled[1:]
    return Estimate(float(resampled[0]), float(_INTERVAL * np.sqrt(len(left_out) - 1) * left_out.std()))
