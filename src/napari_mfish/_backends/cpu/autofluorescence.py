"""`_model.soft.autofluorescence` for the CPU."""

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.cpu.jit import helper
from napari_mfish._backends.cpu.vector import (
    LANES,
    if_less,
    lane_max,
    lane_sum,
    larger,
    load,
    smaller,
    splat,
    store,
    within,
)
from napari_mfish._backends.cpu.workspace import ESTIMATE, ESTIMATE_WEIGHT
from napari_mfish._backends.layout import Array
from napari_mfish._model.constants import AUTOFLUORESCENCE_DOUBT, AUTOFLUORESCENCE_MISFIT, MISSING_VARIANCE
from napari_mfish._model.soft.parameters import Likelihood

f32 = np.float32


@helper
def autofluorescence_level(bits: Array, likelihood: Likelihood, terms: Array) -> np.float32:
    count = bits.shape[1]
    total_weight = splat(0)
    precision = splat(0)
    for bit in range(0, count, LANES):
        pattern = load(likelihood.autofluorescence, bit)
        variance = load(bits, at.VARIANCE, bit)
        weight = if_less(variance, MISSING_VARIANCE, smaller(pattern, 1), 0) * within(count - bit)
        store(terms, ESTIMATE, bit, load(bits, at.FLUX, bit) / pattern)
        store(terms, ESTIMATE_WEIGHT, bit, weight)
        total_weight += weight
        precision += within(count - bit) * pattern * pattern / variance
    dark_share = f32(1) - likelihood.usual_weight / f32(count)
    half = lane_sum(total_weight) * dark_share * f32(0.5)
    highest = splat(0)
    for bit in range(0, count, LANES):
        estimate = load(terms, ESTIMATE, bit)
        weight_below = splat(0)
        for other in range(count):
            weight_below += if_less(terms[ESTIMATE, other], estimate, terms[ESTIMATE_WEIGHT, other], 0)
        counted = if_less(0, load(terms, ESTIMATE_WEIGHT, bit), estimate, 0)
        highest = larger(highest, if_less(weight_below, half, counted, 0))
    median = lane_max(highest)
    level: np.float32 = median**3 / (median * median + f32(AUTOFLUORESCENCE_DOUBT) / lane_sum(precision))
    return level


@helper
def remove_autofluorescence(rows: Array, flux_row: int, variance_row: int, bit: int, light: Array) -> None:
    """In place, for the vector of bits from `bit` on."""
    misfit = AUTOFLUORESCENCE_MISFIT * light
    store(rows, flux_row, bit, load(rows, flux_row, bit) - light)
    store(rows, variance_row, bit, load(rows, variance_row, bit) + misfit * misfit)
