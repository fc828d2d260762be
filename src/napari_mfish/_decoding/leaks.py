"""Light in the wrong bit: cross-talk between the colours of a round, and carry-over from the round before.

A leak is a (bits, bits) matrix: the share of the column's light that shows in the row.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._decoding.realignment import same_colour, same_round
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel

_QUARTILES = (0.25, 0.5, 0.75)


class _Leaks(NamedTuple):
    share: Floats
    precision: Floats  # 1 / its variance


def estimate_leaks(
    model: NoiseModel, molecules: Molecules, words: Bools, bits: Sequence[Bit], allowed: CorrectionSettings
) -> tuple[NoiseModel, float]:
    """Add what still leaks after unmixing. Also gives the largest change, as a share of the receiving bit's light."""
    calls = molecules[molecules.posterior > constants.CONFIDENT]
    leaks = _pool_colours(_measure(model.gain, calls, words), bits)
    gain_ratio = model.gain / model.gain[:, None]  # turns a leak into a share of the receiving bit's light
    is_significant = leaks.share * np.sqrt(leaks.precision) > constants.LEAK_EVIDENCE
    is_clear = is_significant & (leaks.share * gain_ratio > constants.LEAST_LEAK)

    def updated(known: Floats, possible: Bools) -> Floats:
        shares = (known + np.where(possible & (is_clear | (known > 0)), leaks.share, 0)).clip(0)
        received = (shares * gain_ratio).sum(axis=1, keepdims=True)
        limited: Floats = shares / np.maximum(received / constants.MOST_LEAK, 1)
        return limited

    crosstalk = updated(model.crosstalk, _imaged_together(bits) & allowed.crosstalk)
    carry_over = updated(model.carry_over, following_pairs(bits) & allowed.carry_over)
    change = (np.abs(crosstalk - model.crosstalk) + np.abs(carry_over - model.carry_over)) * gain_ratio
    return replace(model, crosstalk=crosstalk, carry_over=carry_over), float(change.max())


def following_pairs(bits: Sequence[Bit]) -> Bools:
    """(bits, bits): whether the row is the next bit that was imaged in the column's colour."""
    rounds = np.array([bit.round for bit in bits], float)
    earlier = np.where(same_colour(bits) & (rounds < rounds[:, None]), rounds, -np.inf)
    follows: Bools = np.isfinite(earlier) & (earlier == earlier.max(axis=1, keepdims=True))
    return follows


def _imaged_together(bits: Sequence[Bit]) -> Bools:
    """(bits, bits). Where the rounds are not known, neighbouring bits may share one."""
    together = same_round(bits)
    if together.sum() > len(bits):
        return together
    numbers = np.arange(len(bits))
    neighbouring: Bools = np.abs(numbers - numbers[:, None]) < constants.MOST_COLOURS
    return neighbouring & ~following_pairs(bits)


def _measure(gain: Floats, calls: Molecules, words: Bools) -> _Leaks:
    """Over the n calls that light the column's bit and not the row's, with r the row's light over the column's:

    share = median(r)        precision = n / (interquartile range(r)^2 + LEAK_LEAST_SCATTER^2)
    """
    count = len(gain)
    light = calls.flux * gain
    in_word = words[calls.word]
    is_source = in_word & (calls.flux > constants.LEAK_SOURCE * np.sqrt(calls.variance))
    is_dark = ~in_word & calls.seen
    share = np.zeros((count, count))
    precision = np.zeros((count, count))
    for source in np.flatnonzero(is_source.sum(axis=0) >= constants.LEAK_FEWEST):
        rows = is_source[:, source]
        ratios = np.sort(np.where(is_dark[rows], light[rows] / light[rows, source, None], np.inf), axis=0)
        witnesses = np.isfinite(ratios).sum(axis=0)
        enough = witnesses >= constants.LEAK_FEWEST
        ranks = np.outer(_QUARTILES, witnesses).astype(int)
        lower, median, upper = np.where(enough, np.take_along_axis(ratios, ranks, axis=0), 0)
        share[:, source] = median
        precision[:, source] = enough * witnesses / ((upper - lower) ** 2 + constants.LEAK_LEAST_SCATTER**2)
    # Strays lift every dark bit a little, whichever bit is lit.
    gain_ratio = gain / gain[:, None]
    lift = np.median(share * gain_ratio, axis=1, keepdims=True).clip(0)
    return _Leaks(share - lift / gain_ratio, precision)


def _pool_colours(leaks: _Leaks, bits: Sequence[Bit]) -> _Leaks:
    """One colour leaks into another alike in every round, so each share shrinks towards their weighted mean."""
    share = leaks.share.copy()
    precision = leaks.precision.copy()
    colours = np.array([bit.colour for bit in bits])
    known_colours = set(colours) - {""}
    for receiving in known_colours:
        for source in known_colours:
            possible = following_pairs(bits) if receiving == source else same_round(bits)
            pairs = possible & np.outer(colours == receiving, colours == source)
            total = precision[pairs].sum()
            if total > 0:
                pooled = np.average(share[pairs], weights=precision[pairs])
                pull = min(total, constants.LEAK_BETWEEN_ROUNDS**-2)
                share[pairs] = (share[pairs] * precision[pairs] + pooled * pull) / (precision[pairs] + pull)
                precision[pairs] = total
    return _Leaks(share, precision)
