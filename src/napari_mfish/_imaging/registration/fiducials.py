"""Each round's motion as beads or a stain show it. Beads lie on the glass, so this is only the first guess."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from skimage.feature import peak_local_max
from skimage.measure import ransac
from skimage.registration import phase_cross_correlation
from skimage.transform import EuclideanTransform, downscale_local_mean

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.nodes import at_points, node_counts
from napari_mfish._core.settings import RegistrationSettings, Settings
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.pixels import Crop, central, extent, overlap, project, spot_contrast
from napari_mfish._imaging.registration.matching import Placement, placement_from
from napari_mfish._imaging.registration.search import bin_size, rigid_motion_of, search
from napari_mfish._imaging.registration.transforms import fit_motion
from napari_mfish._imaging.smooth_maps import Samples

_LARGEST_SIDE = 2304  # pixels; of a larger image, the middle is used
_NOISE = 1.5  # contrast below which a pixel is cut off
_LEAST_HEIGHT = 6.0  # of a match; it must also have one of the next two
_CLEAR_COEFFICIENT = 0.6
_CLEAR_LEAD = 1.5
_PATCHES = 16
_PATCH_RADIUS = 20  # pixels
_FAINTEST_PATCH = 0.3  # of the brightest
_PATCH_ERROR = 0.3  # pixels
_OUTLIER = 2.0  # pixels from the others' transform, beyond which a bead has moved or a patch matched wrongly
_OUTLIER_PER_BIN = 0.5  # further pixels in a large field, for the stretch that a rigid transform leaves


def choose_reference(field: Field, settings: RegistrationSettings) -> tuple[str, Mapping[int, Volume]]:
    rounds = {bit.round for bit in field.bits}
    stains: dict[str, dict[int, Volume]] = {}
    for stain in field.stains:
        if stain.round in rounds:
            stains.setdefault(stain.name, {})[stain.round] = stain.volume
    offered = {
        "beads": {index: field.beads[index] for index in sorted(rounds) if index in field.beads},
        "stain": next((images for images in stains.values() if len(images) == len(rounds)), {}),
    }
    if settings.reference == "auto":
        return next(((name, images) for name, images in offered.items() if images), ("spots", {}))
    if settings.reference in offered and not offered[settings.reference]:
        missing = "bead images" if settings.reference == "beads" else "stain that is imaged in every round"
        raise InputError(f"The input has no {missing} to register on; choose auto or spots.")
    return settings.reference, offered.get(settings.reference, {})


def on_fiducials(images: Mapping[int, Volume], shape: tuple[int, int], settings: Settings) -> dict[int, Placement]:
    """The rounds that match the first, or the second if nothing matches the first."""
    crop = central(overlap([extent(volume) for volume in images.values()]), _LARGEST_SIDE)
    for anchor in list(images)[:2]:
        others = {index: volume for index, volume in images.items() if index != anchor}
        place = _Anchor(images[anchor], crop, shape, settings).place
        placed = {index: each for index, each in zip(others, on_threads(place, others.values()), strict=True) if each}
        if any(each.motion.any() for each in placed.values()):  # one picture filed under every round says nothing
            return {anchor: Placement(np.zeros((*node_counts(shape), 2))), **placed}
    return {}


class _Anchor:
    """The image that the others are laid on."""

    def __init__(self, volume: Volume, crop: Crop, shape: tuple[int, int], settings: Settings) -> None:
        self._crop = crop
        self._shape = shape
        self._settings = settings
        self._corner = np.array([span.start for span in crop])
        self._image = self._read(volume)
        self._size = bin_size(self._image.shape)
        self._reduced = downscale_local_mean(self._image, self._size)
        apart = max(_PATCH_RADIUS // self._size, 1)
        brightest = peak_local_max(
            self._reduced, apart, threshold_rel=_FAINTEST_PATCH, num_peaks=4 * _PATCHES, exclude_border=False
        )
        self._centres = brightest * self._size + self._size // 2

    def place(self, volume: Volume) -> Placement | None:
        image = self._read(volume)
        if image.shape != self._image.shape:
            return None
        if np.array_equal(image, self._image):
            return Placement(np.zeros((*node_counts(self._shape), 2)))
        allowed = replace(self._settings.corrections, warp=False)
        largest = self._settings.registration.max_shift
        reduced = downscale_local_mean(image, self._size)
        match = search(self._reduced, reduced, self._size, largest, turning=allowed.rotation)
        if match.height < _LEAST_HEIGHT or (match.coefficient < _CLEAR_COEFFICIENT and match.lead < _CLEAR_LEAD):
            return None
        motion = rigid_motion_of(replace(match, centre=match.centre + self._corner), self._shape)
        places, moves = self._follow_patches(image, motion)
        if not len(places):
            return Placement(motion)
        samples = Samples(places, moves, np.full(len(places), _PATCH_ERROR**-2))
        fitted = fit_motion(samples, self._shape, allowed)
        if match.angle and fitted.name == "shift":  # too few patches to show the rotation again
            return Placement(motion)
        return placement_from(fitted, np.ones(len(places)))

    def _read(self, volume: Volume) -> Floats:
        """Noise is cut off and brightness compressed, so that many beads outvote a few bright specks."""
        contrast = spot_contrast(project(volume, self._crop))
        features: Floats = np.log1p(np.maximum(contrast - np.float32(_NOISE), 0))
        return features

    def _follow_patches(self, image: Floats, motion: Floats) -> tuple[Floats, Floats]:
        """Where the brightest features lie, and how far each has moved, without those that disagree with the rest."""
        guesses = np.rint(at_points(motion, self._centres + self._corner)).astype(int)
        places: list[Ints] = []
        moves: list[Floats] = []
        for centre, guess in zip(self._centres, guesses, strict=True):
            here = _patch(self._image, centre)
            there = _patch(image, centre + guess)
            if here is not None and there is not None and len(places) < _PATCHES:
                back = phase_cross_correlation(here, there, upsample_factor=20, normalization=None)[0]
                places.append(centre + self._corner)
                moves.append(guess - back)
        starts = np.array(places, float).reshape(-1, 2)
        steps = np.array(moves, float).reshape(-1, 2)
        tolerance = _OUTLIER + _OUTLIER_PER_BIN * self._size
        agree = np.linalg.norm(steps - at_points(motion, starts), axis=1) < tolerance
        if len(starts) > 3:
            _, agree = ransac((starts, starts + steps), EuclideanTransform, 2, tolerance, stop_probability=0.999, rng=0)
        return starts[agree], steps[agree]


def _patch(image: Floats, centre: Ints) -> Floats | None:
    """None where it would be empty, or cross the edge."""
    top, left = centre - _PATCH_RADIUS
    patch = image[max(top, 0) : max(top + 2 * _PATCH_RADIUS, 0), max(left, 0) : max(left + 2 * _PATCH_RADIUS, 0)]
    return patch if patch.shape == (2 * _PATCH_RADIUS, 2 * _PATCH_RADIUS) and patch.any() else None
