"""Each round's motion as beads or a stain show it. Beads lie on the glass, so this is only the first guess."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from skimage.feature import peak_local_max
from skimage.measure import ransac
from skimage.registration import phase_cross_correlation
from skimage.transform import EuclideanTransform, downscale_local_mean

from napari_mfish._core.arrays import Floats, Ints, Volume
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Field
from napari_mfish._core.nodes import at_points
from napari_mfish._core.settings import RegistrationSettings, Settings
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.filters import spot_contrast
from napari_mfish._imaging.pixels import Crop, central, corner_of, extent, max_projection, overlap
from napari_mfish._imaging.registration.search import RigidMatch, bin_size_for, search_rigid
from napari_mfish._imaging.registration.transforms import RoundTransform, fit_motion
from napari_mfish._imaging.smooth_maps import Samples

_LARGEST_SIDE = 2304  # pixels; covers the usual cameras. Of a larger image, the middle is used
_NOISE_CUT = 1.5  # standard deviations, below which a pixel is set to zero

# A match of two whole images needs the first of these, and one of the other two.
_LEAST_Z_SCORE = 6.0  # among so many shifts, noise reaches five
_CLEAR_COEFFICIENT = 0.6  # as a stain gives, whose peak is broad
_CLEAR_PEAK_RATIO = 1.5  # as beads give, even if many are lost

# Refining it on patches around the brightest features.
_PATCHES = 16  # enough to cross-validate an affine transform
_CANDIDATE_PATCHES = 4 * _PATCHES  # since many leave the view in a round that has moved far
_PATCH_RADIUS = 20  # pixels; well beyond the error of the binned match
_FAINTEST_PATCH = 0.3  # of the brightest; fainter ones may hold only noise
_UPSAMPLING = 20  # a patch's shift is found to one over this of a pixel
_PATCH_ERROR = 0.3  # pixels; the standard deviation that is assumed of that shift
_OUTLIER = 2.0  # pixels from the others' transform, beyond which a bead has moved or a patch matched wrongly
_OUTLIER_PER_BIN = 0.5  # further pixels in a large field, for the stretch that a rigid transform leaves
_FEWEST_FOR_RANSAC = 4  # patches: two to fix a rigid transform, and two to confirm it
_RANSAC_CONFIDENCE = 0.999  # of having drawn two sound patches, at which it stops


class Reference(NamedTuple):
    """What gives the first guess."""

    name: str  # beads, stain, spots or none
    images: Mapping[int, Volume]  # by round; only beads and a stain have any


def choose_reference(field: Field, settings: RegistrationSettings) -> Reference:
    """What the `settings` name, or under "auto" the first that the `field` has of beads, a stain and spots."""
    rounds = {bit.round for bit in field.bits}
    stains: dict[str, dict[int, Volume]] = {}
    for stain in field.stains:
        if stain.round in rounds:
            stains.setdefault(stain.name, {})[stain.round] = stain.volume
    offered = {
        "beads": {index: field.beads[index] for index in sorted(rounds) if index in field.beads},
        "stain": next((images for images in stains.values() if len(images) == len(rounds)), {}),
    }
    name: str = settings.reference
    if name == "auto":
        name = next((kind for kind, images in offered.items() if images), "spots")
    if name in offered and not offered[name]:
        missing = "bead images" if name == "beads" else "stain that is imaged in every round"
        raise InputError(f"The input has no {missing} to register on; choose auto or spots.")
    return Reference(name, offered.get(name, {}))


def register_fiducials(
    images: Mapping[int, Volume], shape: tuple[int, int], settings: Settings
) -> dict[int, RoundTransform]:
    """By round, the transforms of the images that match the first, or the second if nothing matches the first.

    Parameters
    ----------
    images
        By round, the (z, y, x) volume of its beads or its stain.
    shape
        The field's height and width, in pixels.
    settings
        The largest shift and the switch for rotation are read.
    """
    crop = central(overlap([extent(volume) for volume in images.values()]), _LARGEST_SIDE)
    for fixed_round in list(images)[:2]:
        fixed = _FixedImage(images[fixed_round], crop, shape, settings)
        moving_rounds = [index for index in images if index != fixed_round]
        transforms = on_threads(fixed.register, [images[index] for index in moving_rounds])
        matched = {index: each for index, each in zip(moving_rounds, transforms, strict=True) if each is not None}
        if any(each.motion.any() for each in matched.values()):  # one picture filed under every round says nothing
            return {fixed_round: RoundTransform.identity(shape), **matched}
    return {}


class _FixedImage:
    """The image that the others are laid on."""

    def __init__(self, volume: Volume, crop: Crop, shape: tuple[int, int], settings: Settings) -> None:
        self._crop = crop
        self._corner = corner_of(crop)
        self._shape = shape
        self._max_shift = settings.registration.max_shift
        self._allowed = replace(settings.corrections, warp=False)
        self._image = _features(volume, crop)
        self._bin_size = bin_size_for(self._image.shape)
        self._binned = downscale_local_mean(self._image, self._bin_size)
        brightest = peak_local_max(
            self._binned,
            min_distance=max(_PATCH_RADIUS // self._bin_size, 1),
            threshold_rel=_FAINTEST_PATCH,
            num_peaks=_CANDIDATE_PATCHES,
            exclude_border=False,
        )
        self._patch_centres = brightest * self._bin_size + self._bin_size // 2

    def register(self, volume: Volume) -> RoundTransform | None:
        """A rigid search on the binned images, then a fit to the shifts of patches. None if there is no match."""
        moving = _features(volume, self._crop)
        if moving.shape != self._image.shape:
            return None
        if np.array_equal(moving, self._image):
            return RoundTransform.identity(self._shape)
        binned = downscale_local_mean(moving, self._bin_size)
        match = search_rigid(self._binned, binned, self._bin_size, self._max_shift, rotation=self._allowed.rotation)
        if not _is_convincing(match):
            return None
        motion = replace(match, centre=match.centre + self._corner).motion(self._shape)
        samples = self._patch_shifts(moving, motion)
        if not len(samples.yx):
            return RoundTransform(motion)
        fitted = fit_motion(samples, self._shape, self._allowed)
        if match.angle and fitted.name == "shift":  # too few patches to show the rotation again
            return RoundTransform(motion)
        return RoundTransform.from_fit(fitted, np.ones(len(samples.yx)))

    def _patch_shifts(self, moving: Floats, motion: Floats) -> Samples:
        """How far each of the brightest features has moved, without those that disagree with the rest."""
        guesses = np.rint(at_points(motion, self._patch_centres + self._corner)).astype(int)
        centres: list[Ints] = []
        measured: list[Floats] = []
        for centre, guess in zip(self._patch_centres, guesses, strict=True):
            fixed_patch = _patch(self._image, centre)
            moving_patch = _patch(moving, centre + guess)
            if fixed_patch is None or moving_patch is None:
                continue
            correction, _, _ = phase_cross_correlation(
                fixed_patch, moving_patch, upsample_factor=_UPSAMPLING, normalization=None
            )
            centres.append(centre + self._corner)
            measured.append(guess - correction)
            if len(centres) == _PATCHES:
                break
        yx = np.array(centres, float).reshape(-1, 2)
        shifts = np.array(measured, float).reshape(-1, 2)
        tolerance = _OUTLIER + _OUTLIER_PER_BIN * self._bin_size
        if len(yx) >= _FEWEST_FOR_RANSAC:
            _, inliers = ransac(
                (yx, yx + shifts), EuclideanTransform, 2, tolerance, stop_probability=_RANSAC_CONFIDENCE, rng=0
            )
        else:
            inliers = np.linalg.norm(shifts - at_points(motion, yx), axis=1) < tolerance
        return Samples(yx[inliers], shifts[inliers], np.full(len(yx[inliers]), _PATCH_ERROR**-2))


def _features(volume: Volume, crop: Crop) -> Floats:
    """log(1 + max(contrast - 1.5, 0)): without noise, and compressed, so that many beads outvote a few specks."""
    image = spot_contrast(max_projection(volume, crop))
    image -= _NOISE_CUT
    np.maximum(image, 0, out=image)
    return np.log1p(image, out=image, where=image > 0)


def _is_convincing(match: RigidMatch) -> bool:
    is_clear = match.coefficient >= _CLEAR_COEFFICIENT or match.peak_ratio >= _CLEAR_PEAK_RATIO
    return match.z_score >= _LEAST_Z_SCORE and is_clear


def _patch(image: Floats, centre: Ints) -> Floats | None:
    """None where it would be empty, or cross the edge."""
    top, left = centre - _PATCH_RADIUS
    bottom, right = centre + _PATCH_RADIUS
    if top < 0 or left < 0 or bottom > image.shape[0] or right > image.shape[1]:
        return None
    patch = image[top:bottom, left:right]
    return patch if patch.any() else None
