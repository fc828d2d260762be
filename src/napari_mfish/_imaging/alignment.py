"""From a field as imaged to one that can be read in a common frame."""

from functools import partial

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.nodes import at_points
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, PixelNoise, Registration
from napari_mfish._core.settings import Settings
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.calibration import USUAL_WIDTH, check_bits, measure_noise, measure_spot_width
from napari_mfish._imaging.camera import find_faulty_pixels, repaired
from napari_mfish._imaging.clumps import find_grains
from napari_mfish._imaging.pixels import Crop, busy_crop, extent, overlap, project, read_pixels, spot_contrast
from napari_mfish._imaging.registration.landmarks import Landmarks, find_landmarks
from napari_mfish._imaging.registration.rounds import register

_SAMPLE_SIDE = 432
_POOR_REGISTRATION = 0.7  # spot widths of remaining error; noise alone leaves less than half of that


def align_field(field: Field, settings: Settings, progress: Progress) -> AlignedField:
    count = len(field.bits)
    faulty: Ints = np.zeros((0, 2), np.intp)
    if field.table is not None:
        noise = PixelNoise(np.zeros(count), np.ones(count), np.zeros(count), np.zeros(count))
        registration = Registration.at_rest((1, 1), count)
        return AlignedField(field, registration, USUAL_WIDTH, np.ones(count, bool), (), noise, (), faulty)
    extents = tuple(extent(volume) for volume in field.images)
    if settings.corrections.faulty_pixels:
        progress(0.0, "Looking for faulty pixels")
        faulty = find_faulty_pixels(field, overlap(extents))
        field = repaired(field, faulty)

    progress(0.15, "Measuring noise and spot width")
    crop = busy_crop(field.images[0], overlap(extents), _SAMPLE_SIDE)
    planes, projections, contrasts = zip(*on_threads(partial(_views, crop), field.images), strict=True)
    usable, warnings = check_bits(field, planes)
    width = measure_spot_width(projections, contrasts)
    noise = measure_noise(planes, projections)

    landmarks = _landmarks(field, extents, usable, width, part(progress, 0.25, 0.5))
    registration, failures = register(field, landmarks, settings, part(progress, 0.5, 1.0))
    warnings += failures + _poor_rounds(registration, width)
    spectrum = None
    if settings.corrections.clumps:
        grains, spectrum = find_grains(landmarks, registration, field.bits, noise)
        if len(grains):  # the brightest peaks were theirs, and gave their width
            in_crop = at_points(registration.sources, grains) - [span.start for span in crop]
            width = measure_spot_width(projections, contrasts, in_crop)
    return AlignedField(field, registration, width, usable, tuple(warnings), noise, extents, faulty, spectrum)


def _poor_rounds(registration: Registration, spot_width: float) -> list[str]:
    return [
        f"Round {each.round} is still about {each.remaining_error:.1f} px out of register, which loses and mislabels "
        "molecules. Look at the rounds after registration, and check that rotation and warp are switched on."
        for each in registration.rounds
        if (each.remaining_error or 0) > _POOR_REGISTRATION * max(spot_width, USUAL_WIDTH)
    ]


def _views(crop: Crop, volume: Volume) -> tuple[Floats, Floats, Floats]:
    """The middle plane, the projection and its contrast."""
    plane = read_pixels(volume, volume.shape[0] // 2, crop)
    projection = project(volume, crop) if volume.shape[0] > 1 else plane
    return plane, projection, spot_contrast(projection)


def _landmarks(field: Field, extents: tuple[Crop, ...], usable: Bools, width: float, progress: Progress) -> Landmarks:
    bits = np.flatnonzero(usable).tolist()
    parts = [Landmarks(np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros(0, np.intp))]
    for found in on_threads(lambda bit: find_landmarks(field.images[bit], extents[bit], bit, width), bits):
        progress(len(parts) / len(bits), "Finding landmarks")
        parts.append(found)
    return Landmarks.joined(parts)
