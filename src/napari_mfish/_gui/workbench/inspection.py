"""All that is known of one spot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints, Volume
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.nodes import at_points
from napari_mfish._core.planes import on_nearest_plane
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, Calls
from napari_mfish._core.settings import Settings

RADIUS = 5  # pixels from a patch's centre to its edge
_SAME_SPOT = 2.0  # pixels between a call and the peak that it is taken to be
_CONTEXT = 48  # pixels searched around a spot, so that its filters see its neighbours
_BACKGROUND_PERCENTILE = 25  # of a patch: below the median, which its spots raise


@dataclass(frozen=True)
class Verdict:
    """One filter's measure of the spot."""

    value: float
    cutoff: float
    passed: bool

    @property
    def relation(self) -> str:
        if self.value > self.cutoff:
            return ">"
        return "<" if self.value < self.cutoff else "="


@dataclass(frozen=True, eq=False)
class Inspection:
    fov: int
    zyx: Floats  # (3,) nearest plane, row and column in the first bit's image
    candidates: Ints  # rows of the codebook, best first; empty where nothing was decoded
    probabilities: Floats  # their posteriors
    intensities: Floats | None = None  # (bits,) in camera counts
    shifts: Floats | None = None  # (bits, 2) of its field, as decoding refined them
    aligned: AlignedField | None = None  # its field; None without the images
    patches: Floats | None = None  # (bits, y, x); None without the images
    verdicts: Mapping[str, Verdict] | None = None  # by filter; None where there is no peak

    @classmethod
    def of_calls(cls, fov: int, zyx: Floats, calls: Calls | None, planes: int) -> Self:
        """The call that is drawn at `zyx` in this field of so many `planes`, or that place alone if there is none."""
        drawn_at = np.zeros((0, 3)) if calls is None else on_nearest_plane(calls.zyx, planes)
        if calls is None or (row := _nearest(drawn_at, zyx)) is None:
            return cls(fov, zyx, np.zeros(0, int), np.zeros(0))
        known = calls.candidates[row] >= 0
        candidates = calls.candidates[row, known]
        return cls(
            fov, drawn_at[row], candidates, calls.probabilities[row, known], calls.intensities[row], calls.shifts
        )

    def with_images(self, aligned: AlignedField, codebook: Codebook, settings: Settings, progress: Progress) -> Self:
        """Adds the patches, and the filters' verdicts if these settings find a peak here."""
        from napari_mfish._pipeline.stages import detect

        images = aligned.field.images
        planes, height, width = images[0].shape
        z, y, x = np.rint(self.zyx).astype(int).tolist()
        z = min(max(z, 0), planes - 1)
        centres = np.rint(at_points(aligned.registration.sources, self.zyx[1:])).astype(int)
        in_focus = z + np.rint(aligned.registration.focus).astype(int)
        places = np.column_stack([in_focus, centres]).tolist()
        patches = np.array([_patch(image, *place) for image, place in zip(images, places, strict=True)])

        window = (z, _around(y, height), _around(x, width))
        spots = detect(aligned, settings, progress, window=window, codebook=codebook)
        if (row := _nearest(spots.zyx, self.zyx)) is None:
            return replace(self, aligned=aligned, patches=patches)
        verdicts = {
            name: Verdict(float(test.values[row]), test.cutoff, bool(test.passed[row]))
            for name, test in spots.filters.items()
        }
        intensities = spots.intensities[row] if self.intensities is None else self.intensities
        return replace(self, aligned=aligned, patches=patches, verdicts=verdicts, intensities=intensities)

    def lit(self, codebook: Codebook) -> Bools:
        """(bits,) the called codeword, or no bit at all without a call."""
        return np.asarray(codebook.words[self.candidates[:1]].any(axis=0))


def _nearest(positions: Floats, zyx: Floats) -> int | None:
    distances = np.linalg.norm(positions - zyx, axis=1)
    return int(distances.argmin()) if len(distances) and distances.min() <= _SAME_SPOT else None


def _around(centre: int, size: int) -> slice:
    return slice(max(centre - _CONTEXT, 0), min(centre + _CONTEXT, size))


def _patch(image: Volume, z: int, y: int, x: int) -> Floats:
    """Above its own background, and zero beyond the image's edge or the stack's end."""
    side = 2 * RADIUS + 1
    patch = np.zeros((side, side), np.float32)
    if not 0 <= z < image.shape[0]:
        return patch
    top = y - RADIUS
    left = x - RADIUS
    rows = slice(max(top, 0), max(top + side, 0))
    columns = slice(max(left, 0), max(left + side, 0))
    pixels = np.nan_to_num(np.asarray(image[z, rows, columns], np.float32))
    if pixels.size:
        height, width = pixels.shape
        from_first_pixel = patch[rows.start - top :, columns.start - left :]
        from_first_pixel[:height, :width] = pixels - np.percentile(pixels, _BACKGROUND_PERCENTILE)
    return patch
