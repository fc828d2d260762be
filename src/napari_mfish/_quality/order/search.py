"""The search for the order in which the patterns spell the genes best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._quality.limits import WARNING_LEVEL
from napari_mfish._quality.order.mistakes import Mistake, exchanges
from napari_mfish._quality.order.scoring import SOFTNESS, Scorer, matches

DECISIVE = -math.log(WARNING_LEVEL)  # the log odds from which one order is taken to be better than another

_NEARLY_ALL = 0.9  # of the commonest patterns; no order explains many more
_CONTENDING = 0.7  # of the best score; under it the prior is not asked
_MOST_CONTENDERS = 48  # orders; a code has fewer symmetries among the plausible ones
_RENAMED = 0.1  # of the spots; orders that differ in fewer give the same result
_MOST_FURTHER_MISTAKES = 2  # beyond the first; more are left to the free search
_DEEPER = 8  # times as many orders are scored in full, once the given one has lost
_MOST_BLANK_RATE = 0.5  # in an order that is offered; a wrong symmetry of the code gives about 1
_MOST_LOST = 0.45  # of what an order gains; the right one loses up to 0.35 on real slides, and a wrong one over 0.6
_FEWEST_EXPLAINED = 1.5  # of the commonest patterns, by number; it binds only a codebook of a few words
_FREE_PATTERNS = 64  # the commonest, on which the free search climbs
_FREE_SOFTNESS = (4 * SOFTNESS, SOFTNESS)  # near misses lead the way at first
_FREE_STARTS = 200  # random orders; a small code is solved from one in 10 to 50
_FREE_SOLUTIONS = 3  # that explain nearly all; enough to see whether they are one order
_FREE_EFFORT = 600_000_000  # triples of an order, a pattern and a word: under 2 s
_FREE_EXPLAINED = 0.75  # of the commonest patterns; among all orders, a wrong one reaches more than among the plausible


@dataclass(frozen=True, eq=False)
class Outcome:
    odds: float  # the log odds of the best other order against the given one, after the allowance for those tried
    mistake: Mistake | None  # if that order is far better, and can be relied on
    rivals: Sequence[Mistake]  # which fit as well as that order, or else as the given one, but name other genes
    is_scrambled: bool = False  # whether a far better order exists, which cannot be pinned down
    suspect: Mistake | None = None  # the best other order, where the patterns neither prove it nor speak against it


_NOTHING_BETTER = Outcome(0.0, None, ())


def search(scorer: Scorer, mistakes: Sequence[Mistake], *, is_vouched_for: bool) -> Outcome:
    """It goes beyond these `mistakes` only if the given order loses, or neither fits nor `is_vouched_for`."""
    given = Mistake(scorer.given, "", 0.0)
    outcome = _compare(scorer, given, mistakes, scorer.affordable_orders)
    if outcome.mistake is None and (is_vouched_for or scorer.fits(scorer.given)):
        return outcome

    deeper = _DEEPER * scorer.affordable_orders
    if len(mistakes) > scorer.affordable_orders:
        outcome = _compare(scorer, given, mistakes, deeper)
    for steps in range(_MOST_FURTHER_MISTAKES + 1):
        if (found := outcome.mistake) is None:
            break
        further = [*map(found.then, mistakes), *(mistake.then(found) for mistake in mistakes)]
        step = _compare(scorer, found, further, deeper)
        if step.mistake is None or steps == _MOST_FURTHER_MISTAKES:
            if steps:  # in a code with symmetries, other chains of mistakes lead to as good a fit
                outcome = replace(outcome, rivals=[*outcome.rivals, *step.rivals])
            break
        outcome = replace(step, odds=outcome.odds + step.odds)

    if scorer.patterns.shows_faulty_round:  # the genes that are left fit many orders in part
        return _NOTHING_BETTER
    best = outcome.mistake or given
    if scorer.explained(best.order) < _NEARLY_ALL and (free := _search_freely(scorer, best)):
        return replace(free, odds=free.odds + (outcome.odds if outcome.mistake else 0.0))
    if outcome.mistake and not _mends(scorer, best.order):
        return replace(_NOTHING_BETTER, suspect=best)  # a fit in that order may still prove it
    if outcome.mistake and scorer.blank_rate(best.order) > _MOST_BLANK_RATE:
        return Outcome(outcome.odds, None, (), is_scrambled=True)
    return outcome


def _mends(scorer: Scorer, order: Ints) -> bool:
    """The right order fits, and loses only what fitted by chance. In damaged images, another trades gene for gene."""
    before, after = scorer.parts(np.array([scorer.given, order]))
    gained = np.maximum(after - before, 0).sum() + max(scorer.agreement(order) - scorer.agreement(scorer.given), 0)
    loses_little = np.maximum(before - after, 0).sum() <= _MOST_LOST * gained
    return bool(loses_little) and scorer.fits(order) and scorer.explained(order) * scorer.leaders > _FEWEST_EXPLAINED


def _compare(scorer: Scorer, held: Mistake, others: Sequence[Mistake], most_scored: int) -> Outcome:
    """The `others` against the order that is `held`. Of those that tie, the simplest wins."""
    shortlist = scorer.shortlist(np.array([other.order for other in others]), most_scored)
    tried = [held, *(others[index] for index in shortlist)]
    parts = scorer.parts(np.array([each.order for each in tried]))
    scores = parts.sum(axis=1)
    contenders = np.argsort(-scores, kind="stable")[:_MOST_CONTENDERS]
    contenders = np.union1d(contenders[scores[contenders] >= _CONTENDING * scores.max()], [0])
    scores[contenders] += [scorer.agreement(tried[index].order) for index in contenders]

    rarities = np.array([each.rarity for each in tried])
    best = 1 + int((scores - rarities)[1:].argmax())
    odds = scores[best] - scores[0] - _luck(parts[best], parts[0]) - (rarities[best] - held.rarity)
    chosen = best if odds > DECISIVE else 0
    tied = [tried[index] for index in contenders if scores[index] > scores[chosen] - DECISIVE and index]
    rivals = [each for each in tied if scorer.renamed(tried[chosen].order, each.order) > _RENAMED]
    suspect = tried[best] if not chosen and odds > -DECISIVE else None
    simplest_first = sorted(rivals, key=lambda each: each.rarity)
    return Outcome(float(odds), tried[chosen] if chosen else None, simplest_first, suspect=suspect)


def _luck(parts: Floats, before: Floats) -> float:
    """What an order may gain for no reason: any one pattern, which could be dirt, and the scatter of what it loses."""
    gains = parts - before
    return max(float(gains.max()), 0.0) + float(np.linalg.norm(np.minimum(gains, 0)))


def _search_freely(scorer: Scorer, held: Mistake) -> Outcome | None:
    """Among all orders, if one is far better than that `held`. It is relied on only if two starts lead to it."""
    rarity = math.lgamma(len(held.order) + 1)
    [before] = scorer.parts(held.order[None])
    could_win = scorer.highest_score - before.sum() - (rarity - held.rarity) > DECISIVE
    if not could_win or not len(peaks := _climbs(scorer, held.order)):
        return None
    parts = scorer.parts(peaks)
    scores = parts.sum(axis=1)
    best = int(scores.argmax())
    order = peaks[best]
    odds = float(scores[best] - before.sum() - _luck(parts[best], before) - (rarity - held.rarity))
    if odds <= DECISIVE or scorer.explained(order) < _FREE_EXPLAINED or not _mends(scorer, order):
        return None
    is_same = np.array([scorer.renamed(order, peak) <= _RENAMED for peak in peaks])
    is_alone = not (scores[~is_same] > _NEARLY_ALL * scores[best]).any()
    if is_same.sum() > 1 and is_alone and scorer.blank_rate(order) <= _MOST_BLANK_RATE:
        return Outcome(odds, Mistake(order, "the bits are shuffled", rarity), ())
    return Outcome(odds, None, (), is_scrambled=True)


def _climbs(scorer: Scorer, start: Ints) -> Ints:
    """(climbs, bits): where exchanging two bits at a time leads, from the `start` and from random orders."""
    patterns = scorer.patterns.first(_FREE_PATTERNS)
    moves = np.vstack([scorer.given, exchanges(len(start))])  # the first changes nothing, and wins a tie
    steps_left = _FREE_EFFORT // (len(moves) * len(patterns) * len(scorer.genes))
    peaks = []
    solutions = 0
    for order in np.vstack([start, scorer.decoys(start, _FREE_STARTS)]):
        if steps_left < len(start) or solutions == _FREE_SOLUTIONS:
            break
        for softness in _FREE_SOFTNESS:
            move = -1
            while move and steps_left:
                move = int((matches(patterns, scorer.genes, order[moves], softness) @ patterns.weights).argmax())
                order = order[moves[move]]
                steps_left -= 1
        peaks.append(order)
        solutions += scorer.explained(order) >= _NEARLY_ALL
    return np.array(peaks)
