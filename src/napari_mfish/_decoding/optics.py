"""What confident calls say about the microscope: leftover drift, chromatic aberration and cross-talk."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.learning import offset_variance
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._decoding.solver import Found

_CONFIDENT = 0.7
_FEWEST = 10  # confident calls, for a field to be moved
_MOST_COLOURS = 4
_LEAST_CROSSTALK = 0.03
_MOST_CROSSTALK = 0.8  # into one bit from all others, so that unmixing stays well conditioned


def realign(
    fields: Sequence[AlignedField], founds: Sequence[Found], jitter: float, *, magnify: bool
) -> tuple[list[AlignedField], float]:
    """Bring each molecule's bits together: by a shift in each field, and a magnification that all share.

    Also gives the largest move, in pixels.
    """
    bits = fields[0].field.bits
    same_round, same_colour = _alike(bits)
    own = np.eye(len(bits))
    # Priors tie a bit to its round and its colour; a bit of unknown colour is free.
    free = np.diag([bit.colour == "" for bit in bits])
    shift_prior = np.linalg.inv(0.03**2 * own + 0.2**2 * same_round + 0.5**2 * same_colour)
    scale_prior = np.linalg.inv(5e-5**2 * own + 1e-3**2 * free + 3e-3**2 * same_colour)

    confident = [found[found.chances[:, 0] > _CONFIDENT] for found in founds]
    shifts = np.zeros((len(fields), len(bits), 2))
    scale: Floats = np.zeros(len(bits))
    moving = [
        index for index, found in enumerate(confident) if len(found) >= _FEWEST and fields[index].reference != "none"
    ]
    for _ in range(3):  # reweighting discounts the bits that a stray has pulled aside
        normal, target, solutions = scale_prior.copy(), np.zeros(len(bits)), {}
        for index in moving:
            pull, lever, torque, sums, moment = _normal_equations(
                fields[index], confident[index], shifts[index], scale, jitter
            )
            inverse = np.linalg.inv(pull + shift_prior)
            solutions[index] = inverse, lever, sums
            normal += torque - sum(part @ inverse @ part for part in lever)
            target += moment - sum(part @ inverse @ total for part, total in zip(lever, sums, strict=True))
        if magnify:
            scale = np.linalg.solve(normal, target)
        for index, (inverse, lever, sums) in solutions.items():
            shifts[index] = inverse @ (sums - lever @ scale).T

    shifts, scale = shifts - shifts[:, :1], scale - scale[0]
    reach = max(fields[0].field.images[0].shape[1:]) / 2
    moved = [
        replace(field, shifts=field.shifts + shift, magnification=field.magnification + scale)
        for field, shift in zip(fields, shifts, strict=True)
    ]
    return moved, float(np.abs(shifts).max() + reach * np.abs(scale).max())


def _normal_equations(
    field: AlignedField, found: Found, shifts: Floats, scale: Floats, jitter: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Least squares for offset = shift + scale * place - the molecule's own error, with that error eliminated."""
    place = (found.zyx[:, 1:] - (np.array(field.field.images[0].shape[1:]) - 1) / 2).T  # (axis, molecule)
    offsets = found.bits[:, [at.OFFSET_Y, at.OFFSET_X]].transpose(1, 0, 2).astype(float)
    precision = 1 / (jitter**2 + offset_variance(found).astype(float))
    weight = found.bits[:, at.LIT] * precision + 1e-9

    def centred(values: Floats) -> Floats:
        return values - (values * weight).sum(axis=2, keepdims=True) / weight.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]

    left = centred(offsets - shifts.T[:, None] - place[:, :, None] * scale)
    weight = weight / (1 + 0.25 * (left**2).sum(axis=0) * precision)
    share = weight / weight.sum(axis=1, keepdims=True)

    def coupling(factor: Floats) -> Floats:
        weighted = weight * factor[:, None]
        return np.diag(weighted.sum(axis=0)) - np.einsum("mi,mj->ij", weighted, share)  # type: ignore[no-any-return]

    forces = weight * centred(offsets)
    lever = np.array([coupling(along) for along in place])
    moment = (forces * place[:, :, None]).sum(axis=(0, 1))
    return coupling(np.ones(len(found))), lever, coupling((place**2).sum(axis=0)), forces.sum(axis=1), moment


def learn_crosstalk(model: NoiseModel, found: Found, words: Bools, bits: Sequence[Bit]) -> Floats:
    """Where a molecule lights one bit and not another, the second's share of the first's light is cross-talk.

    Colours leak alike in every round, so their estimates are pooled.
    """
    found = found[found.chances[:, 0] > _CONFIDENT]
    flux = found.bits[:, at.VALUE] * model.gain
    word = words[found.words[:, 0]]
    sources = word & (found.bits[:, at.VALUE] > 4 * np.sqrt(found.bits[:, at.VARIANCE]))
    leak, precision = np.zeros((2, len(bits), len(bits)))
    for source in range(len(bits)):
        rows = sources[:, source]
        if rows.sum() >= 4:
            shares = np.sort(np.where(word[rows], np.inf, flux[rows] / flux[rows, source, None]), axis=0)
            count = np.isfinite(shares).sum(axis=0)
            low, middle, high = (
                np.where(count >= 4, shares[(count * part).astype(int), np.arange(len(bits))], 0)
                for part in (0.25, 0.5, 0.75)
            )
            leak[:, source], precision[:, source] = middle, (count >= 4) * count / ((high - low) ** 2 + 0.01)
    # Strays lift every dark bit a little, whichever bit is lit.
    lift = np.median(leak / model.gain[:, None] * model.gain, axis=1, keepdims=True)
    leak -= lift.clip(0) * model.gain[:, None] / model.gain

    same_round, _ = _alike(bits)
    colours = np.array([bit.colour for bit in bits])
    for into in set(colours) - {""}:
        for source_colour in set(colours) - {"", into}:
            pairs = same_round & (colours == into)[:, None] & (colours == source_colour)
            if (total := precision[pairs].sum()) > 0:
                pooled, tie = (leak * precision)[pairs].sum() / total, min(total, 0.02**-2)
                leak[pairs] = (leak * precision + pooled * tie)[pairs] / (precision[pairs] + tie)
                precision[pairs] = total
    relative = np.abs(leak) / model.gain[:, None] * model.gain
    # Where the rounds are not known, neighbouring bits may share one.
    near = np.abs(np.subtract.outer(*[np.arange(len(bits))] * 2)) < _MOST_COLOURS
    possible = same_round if same_round.sum() > len(bits) else near
    clear = possible & (leak * np.sqrt(precision) > 5) & (relative > _LEAST_CROSSTALK)
    crosstalk = (model.crosstalk + np.where(clear | (model.crosstalk > 0), leak, 0)).clip(0)
    load = (crosstalk / model.gain[:, None] * model.gain).sum(axis=1, keepdims=True)
    limited: Floats = crosstalk / np.maximum(load / _MOST_CROSSTALK, 1)
    return limited


def _alike(bits: Sequence[Bit]) -> tuple[Bools, Bools]:
    rounds, colours = np.array([bit.round for bit in bits]), np.array([bit.colour for bit in bits])
    return rounds[:, None] == rounds, (colours[:, None] == colours) & (colours != "")
