"""Lipofuscin and other clumps that shine in every bit, taken out of a tile pixel by pixel.

A clump's light is amount(pixel) x spectrum(bit). A molecule lights only a few bits, so the median over the bits gives
the amount, and the molecules that lie on a clump stay.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.results import PixelNoise, Registration
from napari_mfish._imaging.pixels import gaussian_taps
from napari_mfish._imaging.registration.landmarks import Landmarks
from napari_mfish._imaging.registration.transforms import moved_back

_FEWEST_BITS = 8  # in view, for a clump to be told from a molecule or two
_FEWEST_GRAINS = 5  # for their spectrum to be known
_SAME_GRAIN = 2.0  # pixels
_ODD_BITS = 0.2  # the share of the bits that may be darker than a clump's spectrum has them, and the share brighter
_STEADY = 3.5  # how far the others may differ within a colour, before the spectrum is known
_EVEN = 2.5  # and over all bits, once it is
_CLEAR = 6.0  # standard deviations by which they shine; fainter texture is left to the noise model
_REACH = 1.2  # blocks; the width by which a clump's core is spread to take in its rim
_LEAST_NEARNESS = 0.01
_MISFIT = 0.06  # the share of a clump's light that its spectrum does not describe


def find_grains(
    landmarks: Landmarks, registration: Registration, bits: Sequence[Bit], noise: PixelNoise
) -> tuple[Floats, Floats | None]:
    """The peaks that shine steadily from round to round, as (y, x), and their spectrum, if there are enough of them."""
    present = np.unique(landmarks.bits)
    if len(present) < _FEWEST_BITS:
        return np.zeros((0, 2)), None
    displacements = registration.sources - node_positions(registration.shape)[:, :, None]
    places = moved_back(landmarks.yx[landmarks.bits == present[0]], displacements[:, :, present[0]])
    heights = np.zeros((len(places), len(bits)))
    for bit in present:
        own = landmarks.bits == bit
        sources = at_points(registration.sources[:, :, bit], places)
        _, nearest = KDTree(landmarks.yx[own]).query(sources, distance_upper_bound=_SAME_GRAIN)
        heights[:, bit] = np.append(landmarks.counts[own], 0)[nearest]
    colours = np.array([bits[bit].colour for bit in present])
    strengths = (heights / np.sqrt(noise.variance))[:, present]
    steady = (strengths > 0).mean(axis=1) >= 1 - _ODD_BITS
    for colour in np.unique(colours):  # cross-talk and carry-over light many bits too, but far from evenly
        ranked = np.sort(strengths[:, colours == colour], axis=1)
        odd = int(_ODD_BITS * (ranked.shape[1] - 1))
        steady &= ranked[:, -1 - odd] < _STEADY * ranked[:, odd]
    if steady.sum() < _FEWEST_GRAINS:
        return np.zeros((0, 2)), None
    shares = heights[steady] / np.median(heights[steady][:, present], axis=1, keepdims=True)
    spectrum = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in shares.T])
    return places[steady], spectrum


def remove_clumps(
    backend: Backend, signal: Array, variance: Array, seen: Array, spectrum: Floats, block: int, spot_width: float
) -> Array:
    """Subtract them from a stack that has no background. Gives the coarse variance, with what is unsure about them."""
    xp = backend.xp
    pattern = backend.upload(spectrum.astype(np.float32))
    seen = seen & (pattern > 0)
    coarse = backend.coarsen(signal, block)
    shining = ((coarse * block > _CLEAR * xp.sqrt(variance)) & seen).sum(axis=2)
    in_view = seen.sum(axis=2)
    rows, columns = xp.nonzero((shining >= (1 - _ODD_BITS) * in_view) & (in_view >= _FEWEST_BITS))
    if not len(rows):
        return variance

    def amounts(light: Array, known: Array, share: float) -> Array:
        """The amount that this share of the known bits stays under."""
        ranked = xp.sort(xp.where(known, light / xp.maximum(pattern, 1e-6), np.inf), axis=-1)
        rank = (share * xp.maximum(known.sum(axis=-1, keepdims=True) - 1, 0) + 0.5).astype(np.int32)
        return xp.take_along_axis(ranked, xp.broadcast_to(rank, (*light.shape[:-1], 1)), axis=-1)

    low, high = (amounts(coarse[rows, columns], seen[rows, columns], share) for share in (_ODD_BITS, 1 - _ODD_BITS))
    core = xp.zeros((*in_view.shape, 1), np.float32)
    core[rows, columns] = high < _EVEN * low
    taps = gaussian_taps(_REACH)
    nearness = backend.blur(core, backend.upload(taps / taps.sum()))[:, :, 0]
    rows, columns = xp.nonzero((nearness > _LEAST_NEARNESS) & (in_view >= _FEWEST_BITS))

    blocks = signal.reshape(len(coarse), block, coarse.shape[1], block, len(spectrum))
    pixels = blocks[rows, :, columns]
    known = seen[rows, columns][:, None, None]
    pigment = amounts(pixels, known, 0.5 - _ODD_BITS / 2) * pattern * known  # molecules only add light
    blocks[rows, :, columns] = pixels - pigment
    # A misfit as wide as a spot adds to the spot's flux what this much noise in each pixel would.
    unsure = xp.zeros(variance.shape, np.float32)
    unsure[rows, columns] = (pigment * pigment).mean(axis=(1, 2)) * (np.pi * (_MISFIT * spot_width) ** 2)
    return variance + unsure
