"""Samples of calls, and what sampling alone explains: a field with few molecules is not blamed for its luck."""

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._quality import limits


def allowed_share(
    limit: float, trials: Floats | Ints | float, standard_errors: float = limits.STANDARD_ERRORS
) -> Floats:
    """The highest share of so many `trials` that is still taken for a true share of `limit`."""
    trials = np.maximum(trials, 1)
    variance = limit * max(1 - limit, 0) / trials
    allowed: Floats = limit + standard_errors * np.sqrt(variance) + limits.SPARE_COUNTS / trials
    return allowed


def beyond_chance(count: Floats | Ints, expected: Floats, standard_errors: float = limits.STANDARD_ERRORS) -> Floats:
    """What each count has over its Poisson mean, or 0 where sampling explains that."""
    is_more = count > expected + standard_errors * np.sqrt(expected) + limits.SPARE_COUNTS
    return np.where(is_more, count - expected, 0.0)


def central(yx: Floats, most: int) -> Ints:
    """The rows of at most so many of the points `yx`, which fill a square around their middle."""
    if len(yx) <= most:
        return np.arange(len(yx))
    return np.sort(np.argpartition(np.abs(yx - np.median(yx, axis=0)).max(axis=1), most)[:most])
