"""From a field as imaged to one that can be read in a common frame."""

from functools import partial

import numpy as np

from napari_mfish._core.arrays import Bools, Ints
from napari_mfish._core.experiment import Field, bits_of_round
from napari_mfish._core.findings import Finding
from napari_mfish._core.nodes import at_points
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, PixelNoise, Registration
from napari_mfish._core.settings import Settings
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.calibration import USUAL_WIDTH, check_bits, measure_noise, measure_spot_width, read_sample
from napari_mfish._imaging.camera import find_faulty_pixels, repaired
from napari_mfish._imaging.clumps import find_clumps
from napari_mfish._imaging.pixels import Crop, corner_of, extent, overlap, sample_crop
from napari_mfish._imaging.registration.focus import estimate_focus, with_focus
from napari_mfish._imaging.registration.landmarks import Landmarks, find_landmarks
from napari_mfish._imaging.registration.profiles import read_profiles
from napari_mfish._imaging.registration.rounds import register

_SAMPLE_SIDE = 432  # pixels; holds enough spots and background to calibrate on
_POOR_REGISTRATION = 0.7  # spot widths of remaining error; noise alone leaves less than half of that

# The share of the work that is done when each step starts.
_CALIBRATION_START = 0.15
_LANDMARKS_START = 0.25
_REGISTRATION_START = 0.5
_FOCUS_START = 0.9


def align_field(field: Field, settings: Settings, progress: Progress) -> AlignedField:
    """Repair faulty pixels, measure the noise and the spot width, register the rounds and find clumps.

    Parameters
    ----------
    field
        A (z, y, x) volume for each bit, or a table of spots, which needs none of this.
    settings
        Its `registration` and `corrections` are read.
    progress
        Called with the share done and what is being done.
    """
    if field.table is not None:
        return _aligned_table(field)
    extents = tuple(extent(volume) for volume in field.images)
    shared_extent = overlap(extents)
    faulty: Ints = np.zeros((0, 2), np.intp)
    if settings.corrections.faulty_pixels:
        progress(0.0, "Looking for faulty pixels")
        faulty = find_faulty_pixels(field, shared_extent)
        field = repaired(field, faulty)

    progress(_CALIBRATION_START, "Measuring noise and spot width")
    crop = sample_crop(field.images[0], shared_extent, _SAMPLE_SIDE)
    samples = list(on_threads(partial(read_sample, crop=crop), field.images))
    usable, findings = check_bits(field, samples)
    width = measure_spot_width(samples)
    noise = measure_noise(samples)

    landmarks = _landmarks(field, extents, usable, width.bright, part(progress, _LANDMARKS_START, _REGISTRATION_START))
    registration, failures = register(field, landmarks, settings, part(progress, _REGISTRATION_START, _FOCUS_START))
    findings += failures + _poor_rounds(field, registration, width.bright)
    is_stack = all(volume.shape[0] > 1 for volume in field.images)
    if settings.corrections.focus and is_stack and registration.reference != "none":
        progress(_FOCUS_START, "Registering the planes")
        profiles = read_profiles(field, registration, extents, usable, width.bright)
        registration = with_focus(registration, estimate_focus(profiles, field.bits), field.bits)

    spectrum = None
    if settings.corrections.clumps:
        clump_peaks, spectrum = find_clumps(landmarks, registration, field.bits, noise)
        if len(clump_peaks):  # the brightest peaks were theirs, and gave their width
            width = measure_spot_width(samples, at_points(registration.sources, clump_peaks) - corner_of(crop))
    return AlignedField(field, registration, width.core, usable, tuple(findings), noise, extents, faulty, spectrum)


def _aligned_table(field: Field) -> AlignedField:
    bits = len(field.bits)
    return AlignedField(
        field=field,
        registration=Registration.at_rest((1, 1), bits),
        spot_width=USUAL_WIDTH,
        usable=np.ones(bits, bool),
        findings=(),
        noise=PixelNoise(np.zeros(bits), np.ones(bits), np.zeros(bits), np.zeros(bits)),
        extents=(),
        faulty_pixels=np.zeros((0, 2), np.intp),
    )


def _landmarks(field: Field, extents: tuple[Crop, ...], usable: Bools, width: float, progress: Progress) -> Landmarks:
    bits = np.flatnonzero(usable).tolist()
    parts = []
    for landmarks in on_threads(lambda bit: find_landmarks(field.images[bit], extents[bit], bit, width), bits):
        parts.append(landmarks)
        progress(len(parts) / len(bits), "Finding landmarks")
    return Landmarks.joined(parts)


def _poor_rounds(field: Field, registration: Registration, spot_width: float) -> list[Finding]:
    limit = _POOR_REGISTRATION * max(spot_width, USUAL_WIDTH)
    return [
        Finding(
            "registration",
            "check",
            f"Round {each.round} is still about {each.remaining_error:.1f} px out of register, which loses and "
            "mislabels molecules. Look at the rounds after registration, and check that rotation and warp are "
            "switched on.",
            bits=bits_of_round(field.bits, each.round),
        )
        for each in registration.rounds
        if (each.remaining_error or 0) > limit
    ]
