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

THRESHOLDS = (0.0, 0.3, 0.5, 0.7, 0.9)
CONCENTRATIONS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0)
_READS_PER_WORD = 200
_ASSIGNMENTS_PER_PRIOR = 8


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
        return float(digamma(len(shares) * np.exp(log_alpha)) - digamma(np.exp(log_alpha)) + mean_log)

    return float(np.exp(brentq(slope, -15, 15))) if slope(15) < 0 else float("inf")


def study(panel: Panel, assignments: int, seed: int, backend: Backend, progress: Progress) -> Study:
    size, reads, rng = len(panel.words), quick_reads(panel, _READS_PER_WORD, seed), np.random.default_rng(seed)

    def blind(decoder: Rule, some: Reads, step: int) -> Performance:
        """A decoder that ignores the prior has one confusion matrix, which serves every assignment."""
        share = part(progress, step / 100, (step + 1) / 100)
        return evaluate(panel, some, decoder, backend, with_confusion=True, progress=share)[0]

    moffitt = blind("moffitt", reads, 0)
    regions: dict[Region, Reads] = {
        "inside": reads.where(moffitt.owners != REJECTED),
        "outside": reads.where(moffitt.owners == REJECTED),
    }
    mle = blind("mle", reads, 1)
    mle_within = {region: blind("mle", some, 2) for region, some in regions.items()}
    found = Study(dirichlet_concentration(panel.prior), {}, [], {}, [], {})

    for draw in range(assignments):
        rows = rng.permutation(size)
        dealt, back = panel.dealt(rows), np.argsort(rows)
        share = _held(progress, 0.03 + 0.62 * draw / assignments, "Trying random assignments")
        found.moffitt.append(rates_under(dealt, moffitt).reordered(back))
        found.mle.append(rates_under(dealt, mle).reordered(back))
        by_threshold = evaluate(dealt, reads, "map", backend, thresholds=THRESHOLDS, progress=share)
        for q, performance in zip(THRESHOLDS, by_threshold, strict=True):
            found.thresholds.setdefault(q, []).append(performance.rates.reordered(back))
        for region, some in regions.items():
            rates = evaluate(dealt, some, "map", backend, progress=share)[0].rates
            found.regions.setdefault(("map", region), []).append(rates.reordered(back))
            found.regions.setdefault(("mle", region), []).append(rates_under(dealt, mle_within[region]).reordered(back))

    for index, alpha in enumerate(CONCENTRATIONS):
        share = _held(progress, 0.65 + 0.35 * index / len(CONCENTRATIONS), "Trying Dirichlet priors")
        for _ in range(max(1, assignments // _ASSIGNMENTS_PER_PRIOR)):
            prior = np.zeros(size)
            prior[panel.is_gene] = rng.dirichlet(np.full(panel.is_gene.sum(), alpha))
            drawn = replace(panel, prior=prior)
            rates = evaluate(drawn, reads, "map", backend, progress=share)[0].rates
            found.sweep.setdefault(("map", alpha), []).append(rates)
            found.sweep.setdefault(("mle", alpha), []).append(rates_under(drawn, mle))
    return found


def _held(progress: Progress, done: float, activity: str) -> Progress:
    """A callback through which a short step can be cancelled, without moving the bar."""
    return lambda *_: progress(done, activity)
