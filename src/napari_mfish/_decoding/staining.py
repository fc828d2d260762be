"""How brightly each bit shines from place to place: the illumination, and uneven staining.

Both are read from decoded molecules, never from the images' brightness, since the genes too differ from place to place.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.nodes import at_points, node_counts
from napari_mfish._core.polynomials import POWERS, TERMS, terms_at
from napari_mfish._core.results import AlignedField
from napari_mfish._core.settings import CorrectionSettings
from napari_mfish._decoding.bubbles import find_bubbles
from napari_mfish._imaging.smooth_maps import Family, Samples, fit_map
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel

_UNIT = np.eye(TERMS)[:, :, None]
_EVEN = Family("none", _UNIT[:0])
_CONSTANT = Family("constant", _UNIT[:1])
_ROUND = Family("round", np.array([_UNIT[0], _UNIT[POWERS.index((2, 0))] + _UNIT[POWERS.index((0, 2))]]))
_OFF_CENTRE = Family("quadratic", _UNIT[[sum(powers) <= 2 for powers in POWERS]])
_KEY_WEIGHTS = np.array([2**40, 2**20, 1])  # make one number of a field, a row and a column


def estimate_illumination(fields: Sequence[AlignedField], by_field: Sequence[Molecules], model: NoiseModel) -> Floats:
    """A polynomial on the camera through the log brightness of the molecules of all fields, zero on average."""
    shape = fields[0].registration.shape
    parts = []
    for index, (field, molecules) in enumerate(zip(fields, by_field, strict=True)):
        calls = _confident(molecules)
        yx = calls.yx.astype(float)
        log_brightness = np.log(calls.brightness[:, None].astype(float))
        if field.illumination is not None:  # as imaged, before the correction so far
            log_brightness += terms_at(yx, shape) @ field.illumination[:, None]
        squares = (yx // constants.CELL_SIDE).astype(np.int64)
        groups = np.column_stack([np.full(len(yx), index), squares]) @ _KEY_WEIGHTS
        parts.append(Samples(yx, log_brightness, np.full(len(yx), model.brightness_spread**-2), groups))
    samples = Samples.joined(parts)
    fitted = fit_map(samples, shape, [_CONSTANT, _ROUND, _OFF_CENTRE])
    if fitted.name == _CONSTANT.name:
        return np.zeros(TERMS)
    coefficients = fitted.coefficients[:, 0]
    coefficients[0] -= (terms_at(samples.yx, shape) @ coefficients).mean()
    return coefficients


def restain(
    aligned: AlignedField,
    molecules: Molecules,
    words: Bools,
    model: NoiseModel,
    allowed: CorrectionSettings,
    *,
    whole_field: bool,
) -> AlignedField:
    """With each bit's gain and bubbles as these molecules show them.

    With `whole_field`, a bit may also be brighter, dimmer or missing all over it, whatever the model says.
    """
    if allowed.bubbles:
        aligned = replace(aligned, unstained=find_bubbles(aligned, molecules, words, model, whole_field=whole_field))
    if allowed.staining:
        aligned = replace(aligned, staining=_estimate_staining(aligned, _confident(molecules), model, whole_field))
    return aligned


def staining_change(before: AlignedField, after: AlignedField, molecules: Molecules) -> float:
    """The largest change in the log of a bit's gain, as a root mean square over the molecules. Going missing is 1."""
    yx = _confident(molecules).yx

    def at_molecules(nodes: Floats | None, default: float) -> Floats:
        return np.full((len(yx), 1), default) if nodes is None else at_points(nodes, yx)

    change = np.log(at_molecules(after.gain, 1) / at_molecules(before.gain, 1))
    flipped = (at_molecules(after.unstained, -1) > 0) != (at_molecules(before.unstained, -1) > 0)
    mean_square = np.where(flipped, 1, change**2).sum(axis=0) / max(len(yx), 1)
    return float(np.sqrt(mean_square).max())


def _confident(molecules: Molecules) -> Molecules:
    rows = np.flatnonzero(molecules.posterior > constants.CONFIDENT)
    return molecules[rows[:: len(rows) // constants.STAINING_MOST_CALLS + 1]]


def _estimate_staining(aligned: AlignedField, calls: Molecules, model: NoiseModel, whole_field: bool) -> Floats | None:
    """Each bit in turn gets a smooth map through  log f - the weighted mean of log f in the molecule's other bits."""
    shape = aligned.registration.shape
    bits = len(aligned.usable)
    yx = calls.yx.astype(float)
    lit = (calls.lit > constants.LIKELY) & calls.seen & (calls.flux > 0)
    if aligned.unstained is not None:
        lit &= at_points(aligned.unstained, yx) <= 0
    precision = lit / (model.bit_spread**2 + calls.variance / calls.brightness[:, None] ** 2)
    corrected = np.log(np.where(lit, calls.flux.astype(float), 1))
    as_imaged = corrected + (0 if aligned.staining is None else at_points(aligned.staining, yx))
    staining = np.zeros((*node_counts(shape), bits))
    for bit in range(bits):
        rows = np.flatnonzero(lit[:, bit] & (lit.sum(axis=1) > 1))
        if not len(rows):
            continue
        others = precision[rows] * (np.arange(bits) != bit)
        excess = as_imaged[rows, bit] - np.average(corrected[rows], axis=1, weights=others)
        weights = 1 / (1 / precision[rows, bit] + 1 / others.sum(axis=1))
        if not whole_field:
            excess -= np.average(excess, weights=weights)
        samples = Samples(yx[rows], excess[:, None], weights)
        fitted = fit_map(samples, shape, [_EVEN, _CONSTANT], constants.STAINING_SPREADS, constants.HARMLESS_STAINING)
        staining[:, :, bit] = fitted.nodes[:, :, 0]
        corrected[rows, bit] = as_imaged[rows, bit] - at_points(staining[:, :, bit], yx[rows])
    return staining if staining.any() else None
