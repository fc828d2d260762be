"""The analyses of D'Alessio et al.: the decoders compared over random assignments and over Dirichlet priors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats
from napari_mfish._core.progress import Progress, part
from napari_mfish._design.rates.evaluation import Performance, Rates, evaluate, rates_under
from napari_mfish._design.rates.panel import Panel
from napari_mfish._design.rates.reads import Reads, quick_reads
from napari_mfish._design.rates.tally import REJECTED
from napari_mfish._model.paper.rules import Rule

Region = Literal["inside", "outside"]  # Moffitt's acceptance set

THRESHOLDS = (0.0, 0.3, 0.5, 0.7, 0.9)  # q
CONCENTRATIONS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0)  # from very uneven priors to nearly uniform ones
_READS_PER_WORD = 200  # of a long code; few, since they are decoded hundreds of times
_ASSIGNMENTS_PER_PRIOR = 8  # at each concentration, so that the sweep draws about as many priors as assignments
_LOG_CONCENTRATION_LIMIT = 15  # beyond e^15, shares are as good as equal

# Shares of the progress bar.
_CONFUSION_SHARE = 0.01  # each of three steps
_ASSIGNMENTS_START = 3 * _CONFUSION_SHARE
_SWEEP_START = 0.65


@dataclass(frozen=True, eq=False)
class Study:
    """Each list holds the rates under random assignments or priors, with the genes in the panel's rows."""

    concentration: float
    regions: dict[tuple[Rule, Region], list[Rates]]  # rates given that the read falls in the region
    moffitt: list[Rates]
    thresholds: dict[float, list[Rates]]  # of MAP_q
    mle: list[Rates]
    sweep: dict[tuple[Rule, float], list[Rates]]  # by Dirichlet concentration


def dirichlet_concentration(prior: Floats) -> float:
    """The likeliest concentration of a symmetric Dirichlet, given the positive shares; infinite if all are equal."""
    shares = prior[prior > 0] / prior.sum()
    mean_log = np.log(shares).mean()

    def slope(log_alpha: float) -> float:
        """The derivative of the log likelihood by the concentration, for each gene."""
        alpha = np.exp(log_alpha)
        return float(digamma(len(shares) * alpha) - digamma(alpha) + mean_log)

    if slope(_LOG_CONCENTRATION_LIMIT) < 0:
        return float(np.exp(brentq(slope, -_LOG_CONCENTRATION_LIMIT, _LOG_CONCENTRATION_LIMIT)))
    return float("inf")


def study(panel: Panel, assignments: int, seed: int, backend: Backend, progress: Progress) -> Study:
    """Runs all the analyses.

    Parameters
    ----------
    panel
        The words, their prior and the channel.
    assignments
        How many random assignments to draw.
    seed
        Of the assignments, the priors and any sample of reads.
    backend
        Where to compute.
    progress
        Called with the share done.
    """
    size = len(panel.words)
    reads = quick_reads(panel, _READS_PER_WORD, seed)

    def prior_free(decoder: Rule, subset: Reads, step: int) -> Performance:
        """A decoder that ignores the prior has one confusion matrix, which serves every assignment."""
        share = part(progress, step * _CONFUSION_SHARE, (step + 1) * _CONFUSION_SHARE)
        return evaluate(panel, subset, decoder, backend, with_confusion=True, progress=share)[0]

    moffitt = prior_free("moffitt", reads, 0)
    regions: dict[Region, Reads] = {
        "inside": reads.where(moffitt.owners != REJECTED),
        "outside": reads.where(moffitt.owners == REJECTED),
    }
    mle = prior_free("mle", reads, 1)
    mle_within = {region: prior_free("mle", subset, 2) for region, subset in regions.items()}
    results = Study(dirichlet_concentration(panel.prior), regions={}, moffitt=[], thresholds={}, mle=[], sweep={})

    rng = np.random.default_rng(seed)
    assigning = part(progress, _ASSIGNMENTS_START, _SWEEP_START)
    for draw in range(assignments):
        share = _held(assigning, draw / assignments, "Trying random assignments")
        rows = rng.permutation(size)
        shuffled = panel.reassigned(rows)
        back = np.argsort(rows)  # returns each gene's rates to its own row
        results.moffitt.append(rates_under(shuffled, moffitt).reordered(back))
        results.mle.append(rates_under(shuffled, mle).reordered(back))
        by_threshold = evaluate(shuffled, reads, "map", backend, thresholds=THRESHOLDS, progress=share)
        for q, performance in zip(THRESHOLDS, by_threshold, strict=True):
            results.thresholds.setdefault(q, []).append(performance.rates.reordered(back))
        for region, subset in regions.items():
            map_rates = evaluate(shuffled, subset, "map", backend, progress=share)[0].rates
            mle_rates = rates_under(shuffled, mle_within[region])
            results.regions.setdefault(("map", region), []).append(map_rates.reordered(back))
            results.regions.setdefault(("mle", region), []).append(mle_rates.reordered(back))

    sweeping = part(progress, _SWEEP_START, 1)
    for index, alpha in enumerate(CONCENTRATIONS):
        share = _held(sweeping, index / len(CONCENTRATIONS), "Trying Dirichlet priors")
        for _ in range(max(1, assignments // _ASSIGNMENTS_PER_PRIOR)):
            drawn = _with_dirichlet_prior(panel, alpha, rng)
            map_rates = evaluate(drawn, reads, "map", backend, progress=share)[0].rates
            results.sweep.setdefault(("map", alpha), []).append(map_rates)
            results.sweep.setdefault(("mle", alpha), []).append(rates_under(drawn, mle))
    return results


def _with_dirichlet_prior(panel: Panel, concentration: float, rng: np.random.Generator) -> Panel:
    prior = np.zeros(len(panel.words))
    prior[panel.is_gene] = rng.dirichlet(np.full(panel.is_gene.sum(), concentration))
    return replace(panel, prior=prior)


def _held(progress: Progress, done: float, activity: str) -> Progress:
    """A callback through which a short step can be cancelled, without moving the bar."""
    return lambda *_: progress(done, activity)
