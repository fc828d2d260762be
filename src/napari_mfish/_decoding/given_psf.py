"""The user's point-spread function in the fit: it stands in for the learnt one, and is checked against the images."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import gmean

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.findings import Finding
from napari_mfish._core.measured_psf import MeasuredPsf
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._model.soft.psf import simple_psf
from napari_mfish._model.soft.psf_estimator import estimate_focal_depth, psf_change
from napari_mfish._model.soft.psf_of_bead import next_plane_share, table_of

_WIDTH_TOLERANCE = 1.35  # a ratio; a 200 nm bead or a thick section stays within it, and another binning does not
_DEPTH_TOLERANCE = 1.75  # a ratio; the images' own focal depth is rough, but a z step twice the true one shows
_SHAPE_TOLERANCE = 0.08  # as `psf_change`; the true shape stays below 0.07, and a harmfully upturned one passes 0.09
_FEWEST_MOLECULES = 20  # whose width and depth are worth comparing with
_FEWEST_FOR_SHAPE = 80  # molecules; with fewer, what is learnt stays near the simple shape


class GivenPsf:
    """`next_plane_shares` are the images' own, as `estimate_focal_depth` takes them. A single plane has none."""

    def __init__(self, psf: MeasuredPsf, bits: Sequence[Bit], next_plane_shares: Floats) -> None:
        self._name = psf.name
        self._beads = [psf.beads[colour] for colour in np.unique([bit.colour for bit in bits])]
        # A molecule has one width and the tables have one focal depth, so colours differ by their tables alone.
        self._width = float(gmean([psf.beads[bit.colour].width for bit in bits]))
        self._seen_depth = estimate_focal_depth(next_plane_shares)
        self._depth = self._seen_depth
        depths = [bead.focal_depth for bead in self._beads if bead.focal_depth]
        self._gives_depth = bool(depths and len(next_plane_shares))
        if self._gives_depth:
            self._depth = float(np.clip(gmean(depths), *constants.FOCAL_DEPTH_RANGE))
        self._last_change = 0.0  # that the images called for

    def start(self, model: NoiseModel) -> NoiseModel:
        width = model.spot_width * np.clip(self._width / model.spot_width, *constants.TYPICAL_WIDTH_RANGE)
        return self.impose(replace(model, typical_width=float(width), focal_depth=self._depth))

    def impose(self, learnt: NoiseModel) -> NoiseModel:
        """Of a colour whose bead is known only in focus, the rest stays as it was learnt."""
        tables = [
            table_of(bead, self._width, self._depth, simple_psf() if bead.focal_depth else own)
            for bead, own in zip(self._beads, learnt.psf, strict=True)
        ]
        model = replace(learnt, psf=np.array(tables))
        self._last_change = psf_change(model, learnt)
        return model

    def disagreements(self, model: NoiseModel, molecules: Molecules) -> list[Finding]:
        """One for each way in which the fitted molecules are clearly unlike the bead."""
        widths = molecules.width[molecules.posterior > constants.LIKELY]
        if len(widths) < _FEWEST_MOLECULES:
            return []
        signs = self._other_width(float(np.median(widths))) + self._other_depth(model)
        if not signs and len(widths) >= _FEWEST_FOR_SHAPE:
            signs = self._other_shape()
        texts = (
            f"The point-spread function {self._name} does not match the images: {sign}. Without it, one is learnt "
            "from the images."
            for sign in signs
        )
        return [Finding("point-spread function", "check", text) for text in texts]

    def _other_width(self, width: float) -> list[str]:
        sign = (
            f"its spot is {self._width / width:.1f} times as wide as the molecules' ({self._width:.2f} against "
            f"{width:.2f} px). Check its pixel size, binning and objective, and the size of the bead"
        )
        return [sign] if _differ(self._width, width, _WIDTH_TOLERANCE) else []

    def _other_depth(self, model: NoiseModel) -> list[str]:
        """The images' focal depth is a rough measure, so the bead's is taken in the same way."""
        depth = estimate_focal_depth(np.array([next_plane_share(table, self._depth) for table in model.psf]))
        sign = (
            f"its spot stays in focus over {depth / self._seen_depth:.1f} times as many planes as the molecules do. "
            "Check its z step and that of the images"
        )
        return [sign] if self._gives_depth and _differ(depth, self._seen_depth, _DEPTH_TOLERANCE) else []

    def _other_shape(self) -> list[str]:
        sign = (
            "the molecules blur in another way above and below their focus. Check that its planes run in the same "
            "direction as the images', and that it was taken with the same objective and immersion"
        )
        return [sign] if self._gives_depth and self._last_change > _SHAPE_TOLERANCE else []


def _differ(one: float, other: float, tolerance: float) -> bool:
    return max(one, other) > tolerance * min(one, other)
