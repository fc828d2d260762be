"""How well the patterns spell the genes, with the bits in any order.

    match(pattern, order) = exp(-shortfall / 2)
    score(order)          = surprise x SUM weight x match

The shortfall is the log odds by which the best gene's word explains a pattern less well than its own lit bits do.
Blanks count as no word, so they tell apart the orders under which a code maps onto itself. The surprise is
1 - log(match by chance), which makes a score about a log likelihood.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Check
from napari_mfish._quality.order.mistakes import Grid
from napari_mfish._quality.order.patterns import Patterns

SOFTNESS = 2.0  # log odds; one plainly wrong bit leaves a twentieth of a match
_VALUES_AT_ONCE = 2**20  # pairs of a pattern and a word, which stay in the processor's cache
_DECOYS = 32  # orders that show what chance does; its spread is then known to an eighth
_FEWEST_ORDERS = 8  # that are scored in full, however large the codebook
_AFFORDABLE = 12_000_000  # triples of an order, a pattern and a word: about 30 ms
_LEAST_CHANCE = 0.01  # of a match; errors of reading are never much rarer
_LEAST_EXPLAINED = 0.25  # of the commonest patterns that chance leaves unexplained; real slides reach 0.4 to 1
_SAMPLING = 1.5  # standard errors below that floor, which is itself far below what healthy runs show
_BEYOND_CHANCE = 5.0  # standard deviations of the decoys; the best of some thousand wrong orders reaches 4
_MOST_LEADERS = 24  # patterns; rarer ones are often errors, even in a healthy run
_GENES_PER_LEADER = 3  # a third of a panel is taken to be expressed
_FEWEST_LEADERS = 2  # since any one pattern fits in some order
_KEYS = 2**20  # of the table in which a pattern is looked up; 10,000 words fill a hundredth
_MOST_CORRELATION = 0.99  # with the prior; keeps the evidence finite


def matches(patterns: Patterns, words: Floats, orders: Ints, softness: float = SOFTNESS) -> Floats:
    """(orders, patterns), from 0 to 1."""
    own = (patterns.log_odds * patterns.lit).sum(axis=1)
    by_bit = np.ascontiguousarray(patterns.log_odds.T)
    step = max(_VALUES_AT_ONCE // (len(patterns) * len(words)), 1)
    best = [(words @ by_bit[orders[start : start + step]]).max(axis=1) for start in range(0, len(orders), step)]
    found: Floats = np.exp(np.minimum(np.concatenate(best) - own, 0) / softness)
    return found


class Scorer:
    """Of at least one pattern. `prior` is the user's, if they gave one."""

    def __init__(self, patterns: Patterns, codebook: Codebook, grids: Sequence[Grid], prior: Floats | None) -> None:
        is_gene = ~codebook.is_blank | codebook.is_blank.all()
        self.patterns = patterns
        self.genes: Floats = codebook.words[is_gene].astype(np.float32)
        self.blanks: Floats = codebook.words[~is_gene].astype(np.float32)
        self.given: Ints = np.arange(codebook.words.shape[1])
        self.leaders = min(max(len(self.genes) // _GENES_PER_LEADER, _FEWEST_LEADERS), _MOST_LEADERS, len(patterns))
        self.affordable_orders = max(_AFFORDABLE // (len(patterns) * len(self.genes)), _FEWEST_ORDERS)
        self._grids = grids
        self._by_chance: dict[bytes, Floats] = {}
        self._ranks = rankdata(prior[is_gene]) if prior is not None and np.ptp(prior[is_gene]) else None

    @property
    def has_prior(self) -> bool:
        return self._ranks is not None

    @property
    def highest_score(self) -> float:
        return self._surprise * float(self.patterns.weights.sum())

    def matches(self, order: Ints) -> Floats:
        """(patterns,)."""
        found: Floats = matches(self.patterns, self.genes, order[None])[0]
        return found

    def parts(self, orders: Ints) -> Floats:
        """(orders, patterns): each pattern's part of the score."""
        return self._surprise * self.patterns.weights * matches(self.patterns, self.genes, orders)

    def explained(self, order: Ints) -> float:
        """The share of the commonest patterns that spell a gene."""
        return self._share_of_leaders(self.matches(order))

    def _least_explained(self, order: Ints) -> float:
        """What `explained` would be at least, if the order were right."""
        chance = self._share_of_leaders(self._matches_by_chance(order).mean(axis=0))
        return chance + _LEAST_EXPLAINED * (1 - chance)

    def check(self) -> Check:
        """The share that the given order leaves unexplained, and the most that sampling allows the right one."""
        weights = self.patterns.weights[: self.leaders]
        least = self._least_explained(self.given)
        standard_error = math.sqrt(least * (1 - least) * (weights @ weights)) / weights.sum()
        return Check("codebook", 1 - self.explained(self.given), min(1 - least + _SAMPLING * float(standard_error), 1))

    def fits(self, order: Ints) -> bool:
        """Whether it explains enough, and far more than the decoys do."""
        weights = self.patterns.weights
        decoys = self._matches_by_chance(order) @ weights
        is_beyond_chance = self.matches(order) @ weights > decoys.mean() + _BEYOND_CHANCE * decoys.std()
        return bool(is_beyond_chance) and self.explained(order) >= self._least_explained(order)

    def shortlist(self, orders: Ints, count: int) -> Ints:
        """Which `count` orders make the most patterns spell a gene exactly. The number of words costs nothing."""
        if len(orders) <= count:
            return np.arange(len(orders))
        keys = np.random.default_rng(0).integers(_KEYS, size=len(self.given)).astype(float)
        is_gene = np.zeros(_KEYS, bool)
        is_gene[(self.genes @ keys).astype(np.intp) % _KEYS] = True
        key_of_image = np.empty(orders.shape)
        np.put_along_axis(key_of_image, orders, keys, axis=1)
        parts = np.array_split(key_of_image, len(orders) * len(self.patterns) // _VALUES_AT_ONCE + 1)
        spelt = [
            is_gene[(part @ self.patterns.lit.T).astype(np.intp) % _KEYS] @ self.patterns.weights for part in parts
        ]
        return np.sort(np.argsort(-np.concatenate(spelt), kind="stable")[:count])

    def genes_of(self, order: Ints) -> Ints:
        """(patterns,): the nearest gene."""
        nearest: Ints = (self.patterns.log_odds[:, order] @ self.genes.T).argmax(axis=1)
        return nearest

    def renamed(self, order: Ints, other: Ints) -> float:
        """The share of the spots that spell a gene in one order, and get another gene in the other."""
        counts = np.expm1(self.patterns.weights) * self.matches(order)
        return float(np.average(self.genes_of(order) != self.genes_of(other), weights=counts))

    def agreement(self, order: Ints) -> float:
        """The log likelihood ratio of the counts' correlation r with the prior: -genes / 2 x log(1 - r^2)."""
        if self._ranks is None:
            return 0.0
        counts = np.bincount(self.genes_of(order), self.patterns.weights * self.matches(order), len(self.genes))
        correlation = np.corrcoef(counts, self._ranks)[0, 1] if np.ptp(counts) else 0.0
        return -len(self.genes) / 2 * math.log(1 - np.clip(correlation, 0, _MOST_CORRELATION) ** 2)

    def blank_rate(self, order: Ints) -> float:
        """How much of the patterns' weight a blank gets, over how much a gene gets."""
        if not len(self.blanks):
            return 0.0
        as_blank = matches(self.patterns, self.blanks, order[None])[0]
        as_gene = self.matches(order)
        of_blank = self.patterns.weights @ (as_blank * (as_blank > as_gene)) / len(self.blanks)
        return float(of_blank / (self.patterns.weights @ as_gene / len(self.genes)))

    def decoys(self, order: Ints, count: int) -> Ints:
        """Random orders. Where every word lights one colour in each round, so does it in these."""
        rng = np.random.default_rng(0)
        words = self.genes[:, np.argsort(order)] > 0
        grid = next((grid for grid in self._grids if _lights_rounds_alike(words, grid)), None)
        if grid is None:
            return rng.permuted(np.tile(order, (count, 1)), axis=1)
        rounds = np.array(grid.rounds)
        return np.array([grid.order(rng.permuted(rng.permutation(rounds), axis=1))[order] for _ in range(count)])

    def _share_of_leaders(self, found: Floats) -> float:
        return float(np.average(found[: self.leaders], weights=self.patterns.weights[: self.leaders]))

    def _matches_by_chance(self, order: Ints) -> Floats:
        """(decoys, patterns)."""
        key = order.tobytes()
        if key not in self._by_chance:
            decoys = self.decoys(order, min(_DECOYS, self.affordable_orders))
            self._by_chance[key] = matches(self.patterns, self.genes, decoys)
        return self._by_chance[key]

    @cached_property
    def _surprise(self) -> float:
        chance = np.average(self._matches_by_chance(self.given).mean(axis=0), weights=self.patterns.weights)
        return 1 - math.log(max(chance, _LEAST_CHANCE))


def _lights_rounds_alike(words: Bools, grid: Grid) -> bool:
    is_even = len(set(map(len, grid.rounds))) == 1
    return is_even and not np.ptp(words[:, np.array(grid.rounds)].sum(axis=2))
