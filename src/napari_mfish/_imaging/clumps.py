"""Lipofuscin and other clumps that shine in every bit, taken out of a tile pixel by pixel.

    a clump's light(pixel, bit) = amount(pixel) x spectrum(bit)

A molecule lights only a few bits, so the median over the bits gives the amount, and the molecules that lie on a clump
stay.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._core.nodes import at_points, node_positions
from napari_mfish._core.results import AlignedField, PixelNoise, Registration
from napari_mfish._imaging.filters import SIGMA_PER_MAD, gaussian_blur
from napari_mfish._imaging.registration.landmarks import Landmarks, point_tree
from napari_mfish._imaging.registration.transforms import moved_back

_FEWEST_BITS = 8  # in view, for a clump to be told from a molecule or two
_OUTLYING_BITS = 0.2  # share of the bits that may be darker than a clump's spectrum has them, and share brighter

# Finding the field's spectrum.
_SAME_PEAK = 2.0  # pixels between a clump's peaks in two bits; it is wide, so they are less exact than a spot's
_LARGEST_COLOUR_RATIO = 3.5  # between the other bits of one colour; generous, since their gains are not yet known
_FEWEST_PEAKS = 3  # for their median spectrum to outvote a false one

# Removing clumps from a tile.
_LEAST_CONTRAST = 6.0  # standard deviations in a clump's core; fainter texture is left to the noise model
_LARGEST_RATIO = 2.5  # between the bits of a core, in units of the spectrum; a molecule's differ by more
_RIM_SIGMA = 1.2  # blocks; the blur that spreads a clump's core over its rim
_RIM_LEVEL = 0.01  # of a blurred core, at which the rim ends
_SPECTRUM_SIGMA = 2.0  # blocks, over which a clump has one spectrum
_FEWEST_ROUNDS = 3  # of a colour, for a clump's own brightness in it to be told from a molecule
_UNDER_MOLECULES = 0.4  # the quantile over the bits that stands for the median, since molecules only add light
_LEAST_MISFIT = 0.05  # the share of a clump's light that no spectrum describes, as the optics differ between bits


class Clumps(NamedTuple):
    peaks: Floats  # (peaks, 2) as (y, x) in the first bit's image
    spectrum: Floats | None  # (bits,) in proportion to counts; None without peaks


def find_clumps(landmarks: Landmarks, registration: Registration, bits: Sequence[Bit], noise: PixelNoise) -> Clumps:
    """The peaks that shine steadily from round to round, and their median spectrum.

    Parameters
    ----------
    landmarks
        The peaks of every usable bit.
    registration
        Where each place lies in each bit's image.
    bits
        The field's, for their colours.
    noise
        Of each bit. It also stands in for the spectrum where the peaks are too few to give one.
    """
    present = np.unique(landmarks.bits)
    if len(present) < _FEWEST_BITS:
        return Clumps(np.zeros((0, 2)), None)
    first = present[0]
    displacements = registration.sources[:, :, first] - node_positions(registration.shape)
    peaks = moved_back(landmarks.yx[landmarks.bits == first], displacements)
    heights = np.zeros((len(peaks), len(bits)))
    for bit in present:
        heights[:, bit] = _heights_at(landmarks, bit, at_points(registration.sources[:, :, bit], peaks))
    contrasts = heights / np.sqrt(noise.variance)
    steady = _is_steady(contrasts[:, present], [bits[bit].colour for bit in present])
    if not steady.any():
        return Clumps(peaks[steady], None)
    if steady.sum() < _FEWEST_PEAKS:
        return Clumps(peaks[steady], np.sqrt(noise.variance / np.median(noise.variance)))
    return Clumps(peaks[steady], _median_spectrum(heights[steady], present))


def _heights_at(landmarks: Landmarks, bit: int, yx: Floats) -> Floats:
    """The height of the bit's landmark at each of these places in its image, or zero where it has none."""
    of_bit = landmarks.bits == bit
    _, nearest = point_tree(landmarks.yx[of_bit]).query(yx, distance_upper_bound=_SAME_PEAK)
    heights: Floats = np.append(landmarks.heights[of_bit], 0)[nearest]  # SciPy says "none" by an index past the end
    return heights


def _is_steady(contrasts: Floats, colours: Sequence[str]) -> Bools:
    """For each row of (peak, bit): whether it shows in nearly all bits, and about equally in those of one colour."""
    steady: Bools = (contrasts > 0).mean(axis=1) >= 1 - _OUTLYING_BITS
    for colour in set(colours):  # cross-talk and carry-over light many bits too, but far from evenly
        ranked = np.sort(contrasts[:, np.array(colours) == colour], axis=1)
        outliers = int(_OUTLYING_BITS * (ranked.shape[1] - 1))
        steady &= ranked[:, -1 - outliers] < _LARGEST_COLOUR_RATIO * ranked[:, outliers]
    return steady


def _median_spectrum(heights: Floats, present: Ints) -> Floats:
    spectra = heights / np.median(heights[:, present], axis=1, keepdims=True)
    return np.array([np.median(column[column > 0]) if column.any() else 0.0 for column in spectra.T])


def remove_clumps(
    backend: Backend, signal: Array, variance: Array, imaged: Array, aligned: AlignedField, block: int
) -> Array:
    """Subtract the clumps from a stack, and give its binned variance with the error of that subtraction added.

    Parameters
    ----------
    backend
        Whose device holds the arrays.
    signal
        (y, x, bit) in counts, without background. It is changed in place.
    variance
        Binned stack: of one pixel.
    imaged
        Binned stack: whether each bit's image covers each block.
    aligned
        The field, which must have a clump spectrum.
    block
        Pixels along a side of a block.
    """
    xp = backend.xp
    assert aligned.clump_spectrum is not None
    spectrum = backend.upload(aligned.clump_spectrum.astype(np.float32))
    seen = imaged & (spectrum > 0)
    spectrum = xp.where(spectrum > 0, spectrum, 1)
    binned = backend.bin_pixels(signal, block)
    bits_seen = seen.sum(axis=2)
    bits_bright = ((binned * block > _LEAST_CONTRAST * xp.sqrt(variance)) & seen).sum(axis=2)
    cores = xp.nonzero((bits_bright >= (1 - _OUTLYING_BITS) * bits_seen) & (bits_seen >= _FEWEST_BITS))
    if not len(cores[0]):
        return variance

    amount_by_bit = binned / spectrum
    amount = xp.zeros((*bits_seen.shape, 1), np.float32)
    amount[cores] = _core_amounts(xp, amount_by_bit[cores], seen[cores])
    with_rims = gaussian_blur(backend, (amount > 0).astype(np.float32), _RIM_SIGMA)[:, :, 0] > _RIM_LEVEL
    rows, columns = xp.nonzero(with_rims & (bits_seen >= _FEWEST_BITS))

    # Least squares over the cores nearby, for  amount_by_bit = gain x amount.
    squares = gaussian_blur(backend, amount * amount * seen, _SPECTRUM_SIGMA)[rows, columns]
    products = gaussian_blur(backend, amount * amount_by_bit * seen, _SPECTRUM_SIGMA)[rows, columns]
    known = seen[rows, columns] & (squares > 0)
    bit_gains = products / xp.where(known, squares, 1)
    colour_gains = _colour_gains(backend, bit_gains, known, aligned.field.bits)
    misfit = xp.minimum(SIGMA_PER_MAD * _quantile(xp, xp.abs(bit_gains / colour_gains - 1), known, 0.5), 1)

    blocks = signal.reshape(len(binned), block, binned.shape[1], block, len(spectrum))
    pixels = blocks[rows, :, columns]  # (block, y, x, bit)
    local_spectrum = (spectrum * colour_gains)[:, None, None]
    known = known[:, None, None]
    light = _quantile(xp, pixels / local_spectrum, known, _UNDER_MOLECULES) * local_spectrum * known
    blocks[rows, :, columns] = pixels - light

    squared_error = xp.zeros(variance.shape, np.float32)
    squared_error[rows, columns] = (light * light).mean(axis=(1, 2)) * (misfit**2 + _LEAST_MISFIT**2)
    # An error as wide as a spot adds to the spot's flux what this much noise in each pixel would.
    return variance + squared_error * (np.pi * aligned.spot_width**2)


def _core_amounts(xp: Any, amount_by_bit: Array, seen: Array) -> Array:
    """(block, 1): the median over the bits, or zero where they disagree too much for a clump."""
    low = _quantile(xp, amount_by_bit, seen, _OUTLYING_BITS)
    high = _quantile(xp, amount_by_bit, seen, 1 - _OUTLYING_BITS)
    return _quantile(xp, amount_by_bit, seen, 0.5) * (high < _LARGEST_RATIO * low)


def _colour_gains(backend: Backend, bit_gains: Array, known: Array, bits: Sequence[Bit]) -> Array:
    """Clumps differ in colour, but hardly in how they fade: each bit gets the median gain of its colour's rounds."""
    xp = backend.xp
    colours = np.array([bit.colour for bit in bits])
    gains = xp.ones(bit_gains.shape, np.float32)
    for colour in np.unique(colours):
        if (colours == colour).sum() >= _FEWEST_ROUNDS:
            of_colour = backend.upload(colours == colour)
            median = _quantile(xp, bit_gains, known & of_colour, _UNDER_MOLECULES)
            gains = xp.where(of_colour, xp.clip(median, 1 / _LARGEST_RATIO, _LARGEST_RATIO), gains)
    return gains


def _quantile(xp: Any, values: Array, known: Array, share: float) -> Array:
    """Of the known values along the last axis, which is kept; zero where there are none. CuPy has no nanquantile."""
    count = known.sum(axis=-1, keepdims=True)
    rank = (share * xp.maximum(count - 1, 0) + 0.5).astype(np.int32)
    rank = xp.broadcast_to(rank, (*values.shape[:-1], 1))
    ranked = xp.sort(xp.where(known, values, np.inf), axis=-1)
    return xp.where(count > 0, xp.take_along_axis(ranked, rank, axis=-1), 0)
