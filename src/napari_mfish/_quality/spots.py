"""Faults that all rounds share alike, so that none stands out against another. They show in the fitted spot."""

import numpy as np

from napari_mfish._core.experiment import Field
from napari_mfish._core.findings import Check, Finding, Verdict
from napari_mfish._imaging.pixels import central, read_pixels, whole_plane
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._quality import limits

_SIDE = 128  # pixels in which the grey levels are counted
_NEAREST_LEVELS = 0.25  # the quantile of the gaps between them that is one step; bright pixels leave wider gaps


def check_focus(model: NoiseModel) -> Verdict:
    """Spots so wide that neighbours merge."""
    check = Check("focus", model.typical_width, limits.SPOT_WIDTH)
    if check.figure <= check.limit:
        return Verdict(checks=(check,))
    text = (
        f"The spots are wide (a sigma of {model.typical_width:.1f} px), so "
        "neighbours merge and positions are off by pixels. The images may be out of focus, or the immersion may be "
        "wrong. Focus again; or, if the camera's pixels are very fine, bin the images 2 x 2."
    )
    return Verdict((Finding("focus", "check", text),), (check,))


def check_grey_levels(model: NoiseModel, field: Field) -> Verdict:
    """The figure is the step between two grey levels over a molecule's peak, in the median bit."""
    steps = []
    for volume in field.images:
        gaps = np.diff(np.unique(read_pixels(volume, volume.shape[0] // 2, central(whole_plane(volume), _SIDE))))
        steps.append(np.quantile(gaps, _NEAREST_LEVELS) if len(gaps) else 0.0)
    peaks = model.gain / (2 * np.pi * model.typical_width**2)
    check = Check("grey levels", float(np.median(np.array(steps) / peaks)), limits.GREY_STEP)
    if check.figure <= check.limit:
        return Verdict(checks=(check,))
    text = (
        f"A molecule is only about {1 / check.figure:.1f} grey levels high, so steps in the background pass for spots. "
        "The images may have been exported with 8 bits. Use the camera's own files, or expose for longer."
    )
    return Verdict((Finding("grey levels", "check", text),), (check,))
