"""Light in the wrong bit: cross-talk between the colours of a round, and carry-over from the round before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._decoding.realignment import alike
from napari_mfish._decoding.solver import Found

_CONFIDENT = 0.7
_MOST_COLOURS = 4
_LEAST_LEAK = 0.03  # of the receiving bit's own light
_CLEAR = 5.0  # standard errors
_ROUND_TO_ROUND = 0.02  # by which one kind of leak differs between rounds
_MOST_LEAK = 0.8  # into one bit from all others, so that unmixing stays well conditioned


def learn_leaks(
    model: NoiseModel, found: Found, words: Bools, bits: Sequence[Bit], allowed: CorrectionSettings
) -> tuple[NoiseModel, float]:
    """Add what still leaks after unmixing. Also gives the largest change, as a share of the receiving bit's light."""
    leak, precision = _measured_leaks(model, found[found.chances[:, 0] > _CONFIDENT], words)
    same_round, _ = alike(bits)
    follows = following_pairs(bits)
    colours = np.array([bit.colour for bit in bits])
    for into in set(colours) - {""}:  # a colour leaks alike in every round
        for source in set(colours) - {""}:
            pairs = (follows if into == source else same_round) & np.outer(colours == into, colours == source)
            if (total := precision[pairs].sum()) > 0:
                pooled = (leak * precision)[pairs].sum() / total
                tie = min(total, _ROUND_TO_ROUND**-2)
                leak[pairs] = (leak * precision + pooled * tie)[pairs] / (precision[pairs] + tie)
                precision[pairs] = total
    relative = model.gain / model.gain[:, None]
    clear = (leak * np.sqrt(precision) > _CLEAR) & (leak * relative > _LEAST_LEAK)

    def updated(known: Floats, possible: Bools) -> Floats:
        shares = (known + np.where(possible & (clear | (known > 0)), leak, 0)).clip(0)
        limited: Floats = shares / np.maximum((shares * relative).sum(axis=1, keepdims=True) / _MOST_LEAK, 1)
        return limited

    # Where the rounds are not known, neighbouring bits may share one.
    near = np.abs(np.subtract.outer(*[np.arange(len(bits))] * 2)) < _MOST_COLOURS
    together = same_round if same_round.sum() > len(bits) else near & ~follows
    crosstalk = updated(model.crosstalk, together & allowed.crosstalk)
    carry_over = updated(model.carry_over, follows & allowed.carry_over)
    change = (np.abs(crosstalk - model.crosstalk) + np.abs(carry_over - model.carry_over)) * relative
    return replace(model, crosstalk=crosstalk, carry_over=carry_over), float(change.max())


def following_pairs(bits: Sequence[Bit]) -> Bools:
    """(bits, bits): whether the row is the next bit that was imaged in the column's colour."""
    _, same_colour = alike(bits)
    rounds = np.array([bit.round for bit in bits], float)
    earlier = np.where(same_colour & (rounds < rounds[:, None]), rounds, -np.inf)
    follows: Bools = np.isfinite(earlier) & (earlier == earlier.max(axis=1, keepdims=True))
    return follows


def _measured_leaks(model: NoiseModel, found: Found, words: Bools) -> tuple[Floats, Floats]:
    """Where a molecule lights the column's bit and not the row's: the second's share of the first's light.

    Also gives each share's precision.
    """
    count = len(model.gain)
    flux = found.bits[:, at.VALUE] * model.gain
    word = words[found.words[:, 0]]
    sources = word & (found.bits[:, at.VALUE] > 4 * np.sqrt(found.bits[:, at.VARIANCE]))
    unknown = word | (found.bits[:, at.VARIANCE] > at.BLIND)
    leak, precision = np.zeros((2, count, count))
    for source in range(count):
        rows = sources[:, source]
        if rows.sum() >= 4:
            shares = np.sort(np.where(unknown[rows], np.inf, flux[rows] / flux[rows, source, None]), axis=0)
            known = np.isfinite(shares).sum(axis=0)
            low, middle, high = (
                np.where(known >= 4, shares[(known * part).astype(int), np.arange(count)], 0)
                for part in (0.25, 0.5, 0.75)
            )
            leak[:, source] = middle
            precision[:, source] = (known >= 4) * known / ((high - low) ** 2 + 0.01)
    # Strays lift every dark bit a little, whichever bit is lit.
    lift = np.median(leak / model.gain[:, None] * model.gain, axis=1, keepdims=True)
    return leak - lift.clip(0) * model.gain[:, None] / model.gain, precision
