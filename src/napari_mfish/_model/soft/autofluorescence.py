"""Autofluorescence shows in every bit, in a pattern g that the fit knows. So the dark bits of a spot measure it."""

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._model.constants import AUTOFLUORESCENCE_DOUBT, AUTOFLUORESCENCE_MISFIT, MISSING_VARIANCE
from napari_mfish._model.soft.parameters import Likelihood


def autofluorescence_level(flux: Floats, variance: Floats, likelihood: Likelihood) -> float:
    """The median m of f / g over the bits that a word leaves dark, shrunk to zero where it is within the noise:

        level = m^3 / (m^2 + AUTOFLUORESCENCE_DOUBT / SUM_b g_b^2 / v_b)

    Which bits are dark is not known yet, so they are taken to be the lowest. A bit with a weak pattern counts less.
    """
    pattern = likelihood.autofluorescence
    estimates = flux / pattern
    weights = np.minimum(pattern, 1) * (variance < MISSING_VARIANCE)
    dark_share = 1 - likelihood.usual_weight / len(flux)
    weight_below = (estimates < estimates[:, None]) @ weights
    in_lower_half = (weight_below < weights.sum() * dark_share / 2) & (weights > 0)
    median = estimates[in_lower_half].max(initial=0)
    precision = (pattern**2 / variance).sum()
    return float(median**3 / (median**2 + AUTOFLUORESCENCE_DOUBT / precision))


def remove_autofluorescence(flux: Floats, variance: Floats, light: Floats) -> tuple[Floats, Floats]:
    """For its light l = level g: the flux f - l, and the variance v + (AUTOFLUORESCENCE_MISFIT l)^2."""
    return flux - light, variance + (AUTOFLUORESCENCE_MISFIT * light) ** 2
