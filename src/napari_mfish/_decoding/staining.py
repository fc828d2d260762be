"""How brightly each bit shines from place to place: the illumination, and uneven staining.

Both are read from decoded molecules, never from the images' brightness, since the genes too differ from place to place.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.nodes import at_points, node_counts
from napari_mfish._core.polynomials import POWERS, TERMS, terms_at
from napari_mfish._core.results import AlignedField
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._decoding.bubbles import find_bubbles
from napari_mfish._decoding.noise_model import NoiseModel
from napari_mfish._decoding.solver import Found
from napari_mfish._imaging.smooth_maps import Family, Samples, fit_map

_CONFIDENT = 0.7
_MOST_CALLS = 20_000
_UNIT = np.eye(TERMS)[:, :, None]
_EVEN = Family("none", _UNIT[:0])
_CONSTANT = Family("constant", _UNIT[:1])
_ROUND = Family("round", np.array([_UNIT[0], _UNIT[POWERS.index((2, 0))] + _UNIT[POWERS.index((0, 2))]]))
_OFF_CENTRE = Family("quadratic", _UNIT[[sum(powers) <= 2 for powers in POWERS]])
_CELL_SIDE = 64  # pixels; the molecules of one cell are alike, so they are held out together
_HARMLESS = 0.04  # of the log of a bit's gain; a molecule's bits differ by far more
_UNEVENNESS = (0.05, 0.15, 0.45, 1.3)  # of the log of a bit's gain


def learn_illumination(fields: Sequence[AlignedField], founds: Sequence[Found], model: NoiseModel) -> Floats:
    """A polynomial on the camera through the log brightness of the molecules of all fields, zero on average."""
    shape = fields[0].registration.shape
    parts = []
    for index, (field, found) in enumerate(zip(fields, founds, strict=True)):
        confident = _confident(found)
        yx = confident.zyx[:, 1:].astype(float)
        logs = np.log(confident.state[:, [at.BRIGHTNESS]].astype(float))
        if field.illumination is not None:
            logs += terms_at(yx, shape) @ field.illumination[:, None]
        cells = (yx // _CELL_SIDE).astype(np.int64) @ np.array([2**20, 1]) + index * 2**40
        parts.append(Samples(yx, logs, np.full(len(yx), model.brightness_spread**-2), cells))
    samples = Samples.joined(parts)
    fitted = fit_map(samples, shape, [_CONSTANT, _ROUND, _OFF_CENTRE])
    if fitted.name == _CONSTANT.name:
        return np.zeros(TERMS)
    coefficients = fitted.coefficients[:, 0]
    coefficients[0] -= (terms_at(samples.yx, shape) @ coefficients).mean()
    return coefficients


def restain(
    aligned: AlignedField, found: Found, words: Bools, model: NoiseModel, allowed: CorrectionSettings, *, level: bool
) -> AlignedField:
    """With each bit's gain and bubbles as these molecules show them.

    With `level`, a bit may also be brighter, dimmer or missing over the whole field, whatever the model says.
    """
    if allowed.bubbles:
        aligned = replace(aligned, unstained=find_bubbles(aligned, found, words, model, whole=level))
    if allowed.staining:
        aligned = replace(aligned, staining=_gains(aligned, _confident(found), model, level))
    return aligned


def staining_change(before: AlignedField, after: AlignedField, found: Found) -> float:
    """The largest change in the log of a bit's gain, as a root mean square over the molecules. Going missing is 1."""
    yx = _confident(found).zyx[:, 1:]

    def at_molecules(nodes: Floats | None, default: float) -> Floats:
        return np.full((len(yx), 1), default) if nodes is None else at_points(nodes, yx)

    change = np.log(at_molecules(after.gain, 1) / at_molecules(before.gain, 1))
    flipped = (at_molecules(after.unstained, -1) > 0) != (at_molecules(before.unstained, -1) > 0)
    return float(np.sqrt(np.where(flipped, 1, change**2).sum(axis=0) / max(len(yx), 1)).max())


def _confident(found: Found) -> Found:
    rows = np.flatnonzero(found.chances[:, 0] > _CONFIDENT)
    return found[rows[:: len(rows) // _MOST_CALLS + 1]]


def _gains(aligned: AlignedField, found: Found, model: NoiseModel, level: bool) -> Floats | None:
    """Each bit in turn, against the other bits of the same molecules."""
    shape = aligned.registration.shape
    yx = found.zyx[:, 1:].astype(float)
    value = found.bits[:, at.VALUE].astype(float)
    variance = found.bits[:, at.VARIANCE]
    lit = (found.bits[:, at.LIT] > 0.5) & (variance < at.BLIND) & (value > 0)
    if aligned.unstained is not None:
        lit &= at_points(aligned.unstained, yx) <= 0
    value[~lit] = 1
    weights = lit / (model.bit_spread**2 + variance / found.state[:, [at.BRIGHTNESS]] ** 2)
    corrected = np.log(value)
    as_imaged = corrected + (0 if aligned.staining is None else at_points(aligned.staining, yx))
    staining = np.zeros((*node_counts(shape), value.shape[1]))
    for bit in range(value.shape[1]):
        rows = np.flatnonzero(lit[:, bit])
        others = weights[rows] * (np.arange(value.shape[1]) != bit)
        rows = rows[others.any(axis=1)]
        others = others[others.any(axis=1)]
        if not len(rows):
            continue
        excess = as_imaged[rows, bit] - (others * corrected[rows]).sum(axis=1) / others.sum(axis=1)
        weight = 1 / (1 / weights[rows, bit] + 1 / others.sum(axis=1))
        if not level:
            excess -= np.average(excess, weights=weight)
        samples = Samples(yx[rows], excess[:, None], weight)
        staining[:, :, bit] = fit_map(samples, shape, [_EVEN, _CONSTANT], _UNEVENNESS, _HARMLESS).nodes[:, :, 0]
        corrected[rows, bit] = as_imaged[rows, bit] - at_points(staining[:, :, bit], yx[rows])
    return staining if staining.any() else None
