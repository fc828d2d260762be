"""Simulated annealing over swaps of two rows' words.

Where the abundant genes lie is settled early and for good, and some layouts end better than others. So, given the
time, several short coolings compete, and the winner is warmed just enough to rearrange the other genes.
"""

from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._design.search.landscape import Landscape, Walker
from napari_mfish._design.search.search import Search


class _Schedule(NamedTuple):
    """The temperature falls geometrically from each of these points to the next."""

    shares: tuple[float, ...]  # of the cooling
    temperatures: tuple[float, ...]  # in units of the mean change in cost that a random swap makes


_FROM_HOT = _Schedule((0, 0.75, 1), (0.8, 0.12, 0.02))  # forgets the assignment that it starts from
_FROM_WARM = _Schedule((0, 0.7, 1), (0.25, 0.08, 0.015))  # keeps the abundant genes where they are
_FINISH = _Schedule((0, 1), (0.02, 0.002))

# Shares of the budget.
_TRIALS_SHARE = 0.6
_FINISH_SHARE_OF_TIME = 0.1
_FINISH_SHARE_OF_STEPS = 0.01  # the same, since a swap on the accurate landscape takes ten times as long

# A sweep is one swap for each ordered pair of movable rows. The number of trials gives way to keep each in range.
_USUAL_TRIALS = 8
_MOST_TRIALS = 1000
_LEAST_SWEEPS = 10
_MOST_SWEEPS = 40

_BLOCK_SWAPS = 500  # tried at one temperature, between looks at the clock
_LEAST_BLOCKS = 100  # in a search by steps, so that a short one still cools gradually
_TIMED_BLOCKS = 4  # from which the speed of swaps is measured
_QUENCH_BLOCKS = 20  # at zero temperature, after a search is stopped while still hot
_PROBES = 200  # swaps from which the mean change in cost is measured
_DRAWS_PER_PROBE = 20  # since a pair of equal priors is no probe
_LEAST_SHARE = 1e-9  # of the budget, in case the clock has not moved


def anneal(search: Search) -> None:
    """Spends the budget of `search`, and leaves the result in its `best`."""
    search.record([search.best])
    unit = _typical_change(search)
    trials = _affordable_trials(search)
    schedule = _FROM_HOT
    if trials > 1:
        for trial in range(1, trials + 1):
            _cool(search, search.quick, _FROM_HOT, unit, until=_TRIALS_SHARE * trial / trials)
        schedule = _FROM_WARM
    finish_share = _FINISH_SHARE_OF_TIME if search.most_steps is None else _FINISH_SHARE_OF_STEPS
    _cool(search, search.quick, schedule, unit, until=1 - finish_share)
    _cool(search, search.accurate, _FINISH, unit, until=1.0)
    search.record([search.best], always=True)


def _cool(search: Search, landscape: Landscape, schedule: _Schedule, unit: float, until: float) -> None:
    """Cools from the best assignment so far until that share of the budget is spent, and offers the result."""
    began = search.done
    if began >= until:
        return
    walker = Walker(landscape, search.best)
    try:
        while (done := search.done) < until:
            cooled = (done - began) / (until - began)
            log_temperature = np.interp(cooled, schedule.shares, np.log(schedule.temperatures))
            _try_block(search, walker, unit * np.exp(log_temperature))
            search.record([walker.word_of])
        if search.stop.is_set():
            for _ in range(_QUENCH_BLOCKS):
                _try_block(search, walker, 0.0)
    finally:
        search.offer(walker.word_of)


def _try_block(search: Search, walker: Walker, temperature: float) -> None:
    count = _BLOCK_SWAPS
    if search.most_steps is not None:
        count = min(count, max(1, search.most_steps // _LEAST_BLOCKS))
    pairs = _pairs(search, count)
    # Metropolis's rule: a rise in cost is accepted with probability exp(-rise / temperature).
    allowances = temperature * search.rng.exponential(size=len(pairs))
    walker.walk(pairs, allowances)
    search.steps += count


def _pairs(search: Search, count: int) -> Ints:
    """(pairs, 2) random movable rows, less the pairs whose swap would change nothing."""
    pairs = search.rng.choice(search.movable, (count, 2))
    prior = search.quick.panel.prior
    useful: Ints = pairs[prior[pairs[:, 0]] != prior[pairs[:, 1]]]
    return useful


def _typical_change(search: Search) -> float:
    """The mean size of the change in cost that a random swap makes."""
    walker = Walker(search.quick, search.best)
    pairs = _pairs(search, _DRAWS_PER_PROBE * _PROBES)[:_PROBES]
    any_rise = np.ones(1)  # a cost lies between 0 and 1
    changes = [abs(walker.walk(pair[None], any_rise)) for pair in pairs]
    return sum(changes) / max(1, len(changes))


def _affordable_trials(search: Search) -> int:
    swaps = _swaps_in_the_time(search) if search.most_steps is None else search.most_steps
    sweeps = _TRIALS_SHARE * swaps / len(search.movable) ** 2
    trials = np.clip(_USUAL_TRIALS, sweeps / _MOST_SWEEPS, sweeps / _LEAST_SWEEPS)
    return int(min(trials, _MOST_TRIALS))


def _swaps_in_the_time(search: Search) -> float:
    walker = Walker(search.quick, search.best)
    before = search.done
    for _ in range(_TIMED_BLOCKS):
        _try_block(search, walker, 0.0)
    return search.steps / max(search.done - before, _LEAST_SHARE)
