"""Simulated annealing over swaps of two rows' words.

Where the abundant genes lie is settled early and for good, and some layouts end better than others. So, given the
time, several short coolings compete, and the winner is warmed just enough to rearrange the other genes.
"""

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._design.search.landscape import Landscape, Walker
from napari_mfish._design.search.search import Search

# Temperatures, in units of the mean change that a random swap makes, at shares of a cooling.
_Schedule = tuple[tuple[float, ...], tuple[float, ...]]
_FROM_MELT: _Schedule = ((0, 0.75, 1), (0.8, 0.12, 0.02))
_FROM_WARM: _Schedule = ((0, 0.7, 1), (0.25, 0.08, 0.015))
_FINISH: _Schedule = ((0, 1), (0.02, 0.002))

_TRIALS_END = 0.6  # share of the budget
_FINISH_TIME, _FINISH_STEPS = 0.1, 0.01  # the same share, since a swap on the fine landscape takes ten times as long
_TRIALS, _MOST_TRIALS = 8, 1000
_LEAST_SWEEPS, _MOST_SWEEPS = 10, 40  # a trial's swaps for each ordered pair of movable rows
_BLOCK = 500
_PROBES = 200
_QUENCH = 20  # blocks that take the heat out of a search that was stopped


def anneal(search: Search) -> None:
    search.record([search.best])
    unit = _typical_change(search)
    trials = _affordable_trials(search)
    if trials > 1:
        for trial in range(1, trials + 1):
            _cool(search, search.coarse, search.best, _FROM_MELT, unit, _TRIALS_END * trial / trials)
    finish = _FINISH_TIME if search.most_steps is None else _FINISH_STEPS
    _cool(search, search.coarse, search.best, _FROM_WARM if trials > 1 else _FROM_MELT, unit, 1 - finish)
    _cool(search, search.fine, search.best, _FINISH, unit, 1.0)
    search.record([search.best], always=True)


def _cool(search: Search, landscape: Landscape, start: Ints, schedule: _Schedule, unit: float, until: float) -> None:
    """Cools from `start` until that share of the budget is spent, and offers the result."""
    began = search.done
    if began >= until:
        return
    walker = Walker(landscape, start)
    try:
        while (done := search.done) < until:
            level = np.interp((done - began) / (until - began), schedule[0], np.log(schedule[1]))
            _walk(search, walker, unit * np.exp(level))
            search.record([walker.word_of])
        for _ in range(_QUENCH if search.stop.is_set() else 0):
            _walk(search, walker, 0.0)
    finally:
        search.offer(walker.word_of)


def _walk(search: Search, walker: Walker, temperature: float) -> None:
    count = _BLOCK if search.most_steps is None else min(_BLOCK, max(1, search.most_steps // 100))
    pairs = _pairs(search, count)
    walker.walk(pairs, temperature * search.rng.exponential(size=len(pairs)))
    search.steps += count


def _pairs(search: Search, count: int) -> Ints:
    """Random pairs of movable rows, less those whose swap would change nothing."""
    pairs, prior = search.rng.choice(search.movable, (count, 2)), search.coarse.panel.prior
    useful: Ints = pairs[prior[pairs[:, 0]] != prior[pairs[:, 1]]]
    return useful


def _typical_change(search: Search) -> float:
    walker = Walker(search.coarse, search.best)
    pairs = _pairs(search, 20 * _PROBES)[:_PROBES]
    return sum(abs(walker.walk(pair[None], np.ones(1))) for pair in pairs) / max(1, len(pairs))


def _affordable_trials(search: Search) -> int:
    swaps: float | None = search.most_steps
    if swaps is None:
        walker, before = Walker(search.coarse, search.best), search.done
        for _ in range(4):
            _walk(search, walker, 0.0)
        swaps = search.steps / max(search.done - before, 1e-9)
    sweeps = _TRIALS_END * swaps / len(search.movable) ** 2
    return int(min(np.clip(_TRIALS, sweeps / _MOST_SWEEPS, sweeps / _LEAST_SWEEPS), _MOST_TRIALS))
