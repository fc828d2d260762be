"""Lipofuscin and other clumps that shine in every bit, taken out of a tile pixel by pixel.

A clump's light is amount(pixel) x spectrum(bit). A molecule lights only a few bits, so the median over the bits gives
the amount, and the molecules that lie on a clump stay.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.results import AlignedField, PixelNoise, Registration
from napari_mfish._imaging.pixels import gaussian_taps
from napari_mfish._imaging.registration.landmarks import Landmarks
from napari_mfish._imaging.registration.transforms import moved_back

_FEWEST_BITS = 8  # in view, for a clump to be told from a molecule or two
_FEWEST_GRAINS = 3  # for their spectrum to be known
_SAME_GRAIN = 2.0  # pixels
_ODD_BITS = 0.2  # the share of the bits that may be darker than a clump's spectrum has them, and the share brighter
_STEADY = 3.5  # how far the others may differ within a colour, before the spectrum is known
_EVEN = 2.5  # and over all bits, once it is
_CLEAR = 6.0  # standard deviations by which they shine; fainter texture is left to the noise model
_REACH = 1.2  # blocks; the width by which a clump's core is spread to take in its rim
_LEAST_NEARNESS = 0.01
_SPECTRUM_WIDTH = 2.0  # blocks, over which a clump has one spectrum
_FEWEST_ROUNDS = 3  # of a colour, for a clump's tint to be told from a molecule
_UNDER_MOLECULES = 0.4  # the quantile over the bits that stands for the median, since molecules only add light
_NORMAL_MAD = 1.48  # standard deviations in a median absolute deviation
_LEAST_MISFIT = 0.05  # the share of a clump's light that no spectrum describes, as the optics differ between bits


def find_grains(
    landmarks: Landmarks, registration: Registration, bits: Sequence[Bit], noise: PixelNoise
) -> tuple[Floats, Floats | None]:
    """The peaks that shine steadily from round to round, as (y, x), and their spectrum.

    With only one or two, each bit's noise stands in for it.
    """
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
    if not steady.any():
        return places[steady], None
    if steady.sum() < _FEWEST_GRAINS:
        return places[steady], np.sqrt(noise.variance / np.median(noise.variance))
    shares = heights[steady] / np.median(heights[steady][:, present], axis=1, keepdims=True)
    spectrum = np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in shares.T])
    return places[steady], spectrum


def remove_clumps(
    backend: Backend, signal: Array, variance: Array, seen: Array, aligned: AlignedField, block: int
) -> Array:
    """Subtract them from a stack that has no background. Gives the binned variance, with what is unsure about them."""
    xp = backend.xp
    assert aligned.clump_spectrum is not None
    usual = backend.upload(aligned.clump_spectrum.astype(np.float32))
    seen = seen & (usual > 0)
    usual = xp.where(usual > 0, usual, 1)
    binned = backend.bin_pixels(signal, block)
    in_view = seen.sum(axis=2)
    shining = ((binned * block > _CLEAR * xp.sqrt(variance)) & seen).sum(axis=2)
    cores = xp.nonzero((shining >= (1 - _ODD_BITS) * in_view) & (in_view >= _FEWEST_BITS))
    if not len(cores[0]):
        return variance

    def smooth(values: Array, width: float) -> Array:
        taps = gaussian_taps(width)
        return backend.blur(values, backend.upload(taps / taps.sum()))

    amounts = binned / usual
    low, middle, high = (_quantile(xp, amounts[cores], seen[cores], share) for share in (_ODD_BITS, 0.5, 1 - _ODD_BITS))
    amount = xp.zeros((*in_view.shape, 1), np.float32)
    amount[cores] = middle * (high < _EVEN * low)
    near = smooth((amount > 0).astype(np.float32), _REACH)[:, :, 0] > _LEAST_NEARNESS
    rows, columns = xp.nonzero(near & (in_view >= _FEWEST_BITS))

    # By least squares over the cores nearby: how much brighter each bit is than the usual spectrum has it.
    weights = smooth(amount * amount * seen, _SPECTRUM_WIDTH)[rows, columns]
    known = seen[rows, columns] & (weights > 0)
    excess = smooth(amount * amounts * seen, _SPECTRUM_WIDTH)[rows, columns] / xp.where(known, weights, 1)
    tint = _tint(backend, excess, known, aligned.field.bits)
    misfit = xp.minimum(_NORMAL_MAD * _quantile(xp, xp.abs(excess / tint - 1), known, 0.5), 1)

    blocks = signal.reshape(len(binned), block, binned.shape[1], block, len(usual))
    pixels = blocks[rows, :, columns]
    spectrum = (usual * tint)[:, None, None]
    known = known[:, None, None]
    pigment = _quantile(xp, pixels / spectrum, known, _UNDER_MOLECULES) * spectrum * known
    blocks[rows, :, columns] = pixels - pigment
    # A misfit as wide as a spot adds to the spot's flux what this much noise in each pixel would.
    unsure = xp.zeros(variance.shape, np.float32)
    unsure[rows, columns] = (pigment * pigment).mean(axis=(1, 2)) * (misfit**2 + _LEAST_MISFIT**2)
    return variance + unsure * (np.pi * aligned.spot_width**2)


def _tint(backend: Backend, excess: Array, known: Array, bits: Sequence[Bit]) -> Array:
    """Clumps differ in colour, but hardly in how they fade: each bit gets the median excess of its colour's rounds."""
    colours = np.array([bit.colour for bit in bits])
    tint = backend.xp.ones(excess.shape, np.float32)
    for colour in np.unique(colours):
        if (colours == colour).sum() >= _FEWEST_ROUNDS:
            own = backend.upload(colours == colour)
            median = _quantile(backend.xp, excess, known & own, _UNDER_MOLECULES)
            tint = backend.xp.where(own, backend.xp.clip(median, 1 / _EVEN, _EVEN), tint)
    return tint


def _quantile(xp: Any, values: Array, known: Array, share: float) -> Array:
    """Of the known values along the last axis, which is kept; zero where there are none."""
    count = known.sum(axis=-1, keepdims=True)
    rank = (share * xp.maximum(count - 1, 0) + 0.5).astype(np.int32)
    ranked = xp.sort(xp.where(known, values, np.inf), axis=-1)
    return xp.where(count > 0, xp.take_along_axis(ranked, xp.broadcast_to(rank, (*values.shape[:-1], 1)), axis=-1), 0)
