"""Spots so wide that neighbours merge. Where every round is out of focus alike, no round stands out against another."""

from napari_mfish._core.findings import Check, Finding, Verdict
from napari_mfish._model import constants
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._quality import limits


def check_focus(model: NoiseModel) -> Verdict:
    is_flat_topped = model.psf[:, constants.PSF_KNOTS, 0].mean() < limits.FLAT_TOP
    check = Check("focus", model.typical_width, limits.FLAT_SPOT_WIDTH if is_flat_topped else limits.SPOT_WIDTH)
    if check.figure <= check.limit:
        return Verdict(checks=(check,))
    text = (
        f"The spots are wide{' and flat' if is_flat_topped else ''} (a sigma of {model.typical_width:.1f} px), so "
        "neighbours merge and positions are off by pixels. The images may be out of focus, or the immersion may be "
        "wrong. Focus again; or, if the camera's pixels are very fine, bin the images 2 x 2."
    )
    return Verdict((Finding("focus", "check", text),), (check,))
