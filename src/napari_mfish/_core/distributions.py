"""The few values of distributions that decoding needs, from `math`: importing SciPy takes a tenth of a field's time."""

import math
from collections.abc import Callable

import numpy as np

from napari_mfish._core.arrays import Floats

log_gamma: Callable[[Floats], Floats] = np.vectorize(math.lgamma, otypes=[float])
_erfc: Callable[[Floats], Floats] = np.vectorize(math.erfc, otypes=[float])


def normal_below(scores: Floats) -> Floats:
    return 0.5 * _erfc(-scores / math.sqrt(2))


def binomial_at_most(count: int, trials: int, chance: float) -> float:
    """For a `chance` strictly between 0 and 1."""
    hits = np.arange(count + 1.0)
    ways = math.lgamma(trials + 1) - log_gamma(hits + 1) - log_gamma(trials - hits + 1)
    return float(np.exp(ways + hits * math.log(chance) + (trials - hits) * math.log1p(-chance)).sum())


def poisson_at_least(count: int, mean: float) -> float:
    hits = np.arange(float(count))
    return max(1 - float(np.exp(hits * math.log(mean) - mean - log_gamma(hits + 1)).sum()), 0.0)
