"""The patterns of lit bits that the peaks show. No word of the codebook goes into them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.results import Spots
from napari_mfish._model.soft.estimators import starting_gain

_MOST_SPOTS = 10_000  # more would add time, and no pattern
_MOST_PATTERNS = 256  # the commonest; the rest are mostly errors
_HALF_LIT = 0.45  # of a spot's middle lit bit: as likely lit as dark
_UNEVENNESS = 0.25  # of that bit, by which any bit strays beyond the noise
_NOISE_FACTOR = 2.0  # on the noise's variance, since the middle lit bit is as noisy as the bit that is compared with it
_SUREST = 3.0  # log odds of a bit; drop-outs and neighbours allow no more
_LEAST_SIGNAL = 3.0  # standard deviations in each lit bit, which peaks of noise do not reach
_LEAST_CERTAINTY = 0.05  # of a spot's pattern; a less certain one would count for nothing
_FILTERED_WORTH = 0.3  # of a spot that passes the filters, for one that is crowded or lopsided
_DARK_ROUND = 0.1  # of the lit bits of the round that has most
_REPEATED = 0.8  # of the bits that are lit in either of two rounds; genes that differ share far fewer
_FIRST_SPOT = 2.0  # how much the first spot of a pattern proves, against those that repeat it


@dataclass(frozen=True, eq=False)
class Patterns:
    """The commonest first. The spots of one gene all say the same, so a pattern weighs as the log of its count."""

    lit: Bools  # (patterns, bits)
    log_odds: Floats  # (patterns, bits) of lit against dark, as a mean over the spots
    weights: Floats  # (patterns,)
    in_round: Bools  # (bits, rounds)

    def __len__(self) -> int:
        return len(self.weights)

    def first(self, count: int) -> Self:
        return type(self)(self.lit[:count], self.log_odds[:count], self.weights[:count], self.in_round)

    @property
    def shows_faulty_round(self) -> bool:
        """Whether a round of several colours is dark, or repeats another colour by colour."""
        rounds = [self.log_odds[:, bits] > 0 for bits in self.in_round.T if bits.sum() > 1]
        shares = [self.weights @ lit.mean(axis=1) for lit in rounds]
        if min(shares, default=0) < _DARK_ROUND * max(shares, default=0):
            return True
        return any(
            self.weights @ (one & other).sum(axis=1) > _REPEATED * self.weights @ (one | other).sum(axis=1)
            for one, other in combinations(rounds, 2)
            if one.shape == other.shape
        )


def find_patterns(spots: Spots, bits: Sequence[Bit], weight: int) -> Patterns:
    """Each spot's pattern is its `weight` brightest bits."""
    rows = slice(None, None, len(spots.zyx) // _MOST_SPOTS + 1)
    gain = starting_gain(spots, weight)
    flux = spots.intensities[rows] / gain
    noise = spots.noise / gain
    brightest_first = np.argsort(-flux, axis=1)
    lit = np.zeros(flux.shape, bool)
    np.put_along_axis(lit, brightest_first[:, :weight], True, axis=1)
    rounds = np.array([bit.round for bit in bits])
    in_round = rounds[:, None] == np.unique(rounds)
    stands_out = ((flux > _LEAST_SIGNAL * noise) | ~lit).all(axis=1) & ~_is_background(lit, bits, in_round)

    level = np.take_along_axis(flux, brightest_first[:, [weight // 2]], axis=1)[stands_out]
    lit = lit[stands_out]
    variance = _UNEVENNESS**2 + _NOISE_FACTOR * (noise / level) ** 2
    log_odds = np.clip((flux[stands_out] / level - _HALF_LIT) / variance, -_SUREST, _SUREST)
    certainty = np.exp((log_odds * lit).sum(axis=1)) / _sum_over_patterns(np.exp(log_odds), weight)
    # Squared, or the many doubtful specks of real tissue would outnumber its molecules.
    worth = certainty**2 * np.where(spots.kept[rows][stands_out], 1.0, _FILTERED_WORTH)
    counts = certainty > _LEAST_CERTAINTY
    return _grouped(lit[counts], log_odds[counts], worth[counts], in_round)


def _is_background(lit: Bools, bits: Sequence[Bit], in_round: Bools) -> Bools:
    """Autofluorescence lights one colour in every round, and a lump lights every colour of its round."""
    colours = np.array([bit.colour for bit in bits])
    lit_in_round = lit @ in_round.astype(float)
    is_whole = (lit_in_round == in_round.sum(axis=0)) & (lit_in_round > 1)
    is_background: Bools = (is_whole | (lit_in_round == 0)).all(axis=1)
    for colour in np.unique(colours[colours != ""]):
        is_background |= (lit == (colours == colour)).all(axis=1)
    return is_background


def _sum_over_patterns(odds: Floats, weight: int) -> Floats:
    """For each spot, the product of the lit bits' odds, summed over every choice of `weight` bits."""
    sums = np.zeros((weight + 1, len(odds)))
    sums[0] = 1
    for of_bit in odds.T:
        sums[1:] += sums[:-1] * of_bit
    total: Floats = sums[weight]
    return total


def _grouped(lit: Bools, log_odds: Floats, worth: Floats, in_round: Bools) -> Patterns:
    _, first, group = np.unique(np.packbits(lit, axis=1), axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(group, worth)
    sums = np.zeros((len(counts), lit.shape[1]))
    np.add.at(sums, group, log_odds * worth[:, None])
    common = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    means = sums[common] / counts[common, None]
    return Patterns(lit[first[common]], means.astype(np.float32), np.log1p(_FIRST_SPOT * counts[common]), in_round)
