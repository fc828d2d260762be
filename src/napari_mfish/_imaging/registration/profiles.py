"""How the light of each bit's clearer spots rises and falls through the planes, in one part of a field."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints, Volume
from napari_mfish._core.experiment import Field
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.results import Registration
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.filters import band_pass, local_maxima, robust_sigma, subpixel_offset
from napari_mfish._imaging.pixels import Crop, corner_of, overlap, read_pixels, sample_crop, shape_of
from napari_mfish._imaging.registration.landmarks import filter_sigma
from napari_mfish._imaging.registration.transforms import moved_back

_MOST_VOXELS = 2**20  # read of each bit, which bounds the time; they hold some thousands of molecules
_LEAST_SIDE = 96  # pixels, however deep the stack
_LEAST_SEEN = 16  # pixels along a side; a bit that sees less of the crop has no whole spot in it
_LEAST_CONTRAST = 4.0  # standard deviations; low, since a spot between two coarse planes is dim in both


class Profiles(NamedTuple):
    yx: Floats  # (spots, 2) pixels in the first bit's image
    light: Floats  # (spots, planes) above the background, in counts
    bits: Ints


def read_profiles(
    field: Field, registration: Registration, extents: Sequence[Crop], usable: Bools, spot_width: float
) -> Profiles:
    """The spots of every usable bit in one piece of tissue, wherever each round has moved it.

    Parameters
    ----------
    field, registration
        The images, and how they lie on each other within a plane.
    extents
        The part of each bit's image that holds data.
    usable
        (bits,) which of them to read.
    spot_width
        A spot's sigma, in pixels.
    """
    planes = min(volume.shape[0] for volume in field.images)
    side = max(math.isqrt(_MOST_VOXELS // planes), _LEAST_SIDE)
    crop = sample_crop(field.images[0], overlap(extents), side)
    centre = corner_of(crop) + np.array(shape_of(crop)) / 2
    displacements = registration.sources - node_positions(registration.shape)[:, :, None]
    shifts = np.rint(at_points(displacements, centre)).astype(int)
    nothing = Profiles(np.zeros((0, 2)), np.zeros((0, planes)), np.zeros(0, np.intp))

    def of_bit(bit: int) -> Profiles:
        own_crop = _moved(crop, shifts[bit], extents[bit])
        if min(shape_of(own_crop)) < _LEAST_SEEN:
            return nothing
        yx, light = _spots(field.images[bit], planes, own_crop, filter_sigma(spot_width))
        return Profiles(moved_back(yx, displacements[:, :, bit]), light, np.full(len(yx), bit))

    parts = on_threads(of_bit, np.flatnonzero(usable).tolist())
    return Profiles(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def _moved(crop: Crop, shift: Ints, extent: Crop) -> Crop:
    rows, columns = (
        slice(max(span.start + step, limits.start), min(span.stop + step, limits.stop))
        for span, step, limits in zip(crop, shift.tolist(), extent, strict=True)
    )
    return rows, columns


def _spots(volume: Volume, planes: int, crop: Crop, sigma: float) -> tuple[Floats, Floats]:
    """Their (y, x) in the volume, and their light in each plane. The filter takes away what is out of focus."""
    filtered = np.array([band_pass(read_pixels(volume, z, crop), sigma) for z in range(planes)])
    noise = float(np.median([robust_sigma(plane) for plane in filtered]))
    brightest = filtered.max(axis=0)
    y, x = local_maxima(brightest, _LEAST_CONTRAST * noise)
    y_offsets = subpixel_offset(np, brightest[y - 1, x], brightest[y, x], brightest[y + 1, x])
    x_offsets = subpixel_offset(np, brightest[y, x - 1], brightest[y, x], brightest[y, x + 1])
    return np.column_stack([y + y_offsets, x + x_offsets]) + corner_of(crop), filtered[:, y, x].T
