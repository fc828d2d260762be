"""From a field as imaged to one that can be read in a common frame."""

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Field, Volume
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField, PixelNoise
from napari_mfish._core.settings import RegistrationSettings
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.calibration import USUAL_WIDTH, check_bits, measure_noise, measure_spot_width
from napari_mfish._imaging.pixels import busy_crop, extent, overlap, project, read_pixels, spot_contrast
from napari_mfish._imaging.registration import register

_SAMPLE_SIDE = 432


def align_field(field: Field, settings: RegistrationSettings, progress: Progress) -> AlignedField:
    count = len(field.bits)
    if field.table is not None:
        zeros, ones = np.zeros(count), np.ones(count)
        noise = PixelNoise(zeros, ones, zeros, zeros)
        return AlignedField(field, np.zeros((count, 2)), "none", USUAL_WIDTH, ones > 0, (), zeros, noise, ())
    extents = tuple(extent(volume) for volume in field.images)
    crop = busy_crop(field.images[0], overlap(extents), max(_SAMPLE_SIDE, 3 * settings.max_shift))

    def read(volume: Volume) -> tuple[Floats, Floats, Floats]:
        plane = read_pixels(volume, volume.shape[0] // 2, crop)
        projection = project(volume, crop) if volume.shape[0] > 1 else plane
        return plane, projection, spot_contrast(projection)

    views: list[tuple[Floats, Floats, Floats]] = []
    for view in on_threads(read, field.images):
        progress(0.5 * len(views) / count, "Measuring noise and spot width")
        views.append(view)
    planes, projections, contrasts = zip(*views, strict=True)
    usable, faults = check_bits(field, planes)
    progress(0.5, "Registering the rounds")
    shifts, reference, failures = register(field, contrasts, usable, settings)
    width = measure_spot_width(projections, contrasts)
    noise = measure_noise(planes, projections)
    return AlignedField(field, shifts, reference, width, usable, (*faults, *failures), np.zeros(count), noise, extents)


def source_coordinates(aligned: AlignedField, axis: int, start: int, count: int) -> Floats:
    """Where a run of the first bit's rows (axis 0) or columns (axis 1) lies in each bit's image."""
    common = np.arange(start, start + count)
    centre = (aligned.field.images[0].shape[1 + axis] - 1) / 2
    source: Floats = common + aligned.shifts[:, [axis]] + aligned.magnification[:, None] * (common - centre)
    return source
