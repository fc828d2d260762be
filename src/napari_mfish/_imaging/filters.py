"""Filters that bring out spots, and the local maxima of the result."""

from typing import Any

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.layout import Array
from napari_mfish._backends.selection import run_on
from napari_mfish._core.arrays import Floats, Ints

SIGMA_PER_MAD = 1.48  # standard deviations in the median absolute deviation of Gaussian noise
NOISE_STRIDE = 3  # pixels between those from which noise is estimated; filtered neighbours tell little more
TINY = 1e-30  # keeps a divisor from zero, and is still a normal float32

_TAPS_RADIUS = 2.6  # sigmas; a Gaussian has fallen to 3% there, and every further tap costs time on each tile
_SMOOTHING_RADIUS = 3  # sigmas of the band-pass filter's Gaussian
_BACKGROUND_RADIUS = 5  # the same sigmas; a box this large is hardly lifted by a spot
_CONTRAST_SIGMA = 1.0  # pixels; suits any spot while its width is still unknown
_LEAST_NOISE = 1e-3  # of the brightest pixel; an image without noise still needs a scale


def gaussian_taps(sigma: float) -> Floats:
    """A Gaussian of `sigma` pixels, with a peak of 1, at an odd number of whole pixels."""
    radius = max(round(_TAPS_RADIUS * sigma), 1)
    return _gaussian(sigma, radius).astype(np.float32)


def gaussian_blur(backend: Backend, stack: Array, sigma: float) -> Array:
    """A `stack` (y, x, bit) on the device of the `backend`, averaged under a Gaussian of `sigma` rows and columns."""
    taps = gaussian_taps(sigma)
    return backend.blur(stack, backend.upload(taps / taps.sum()))


def band_pass(image: Floats, sigma: float) -> Floats:
    """An `image` (y, x) without its background, and without noise finer than `sigma` pixels.

        smooth = Gaussian * image,    result = smooth - box * smooth

    Edges are mirrored as far as the two filters reach. Repeating them would move the spot width of small fields.
    """
    reach = band_pass_reach(sigma)
    gaussian = _gaussian(sigma, round(_SMOOTHING_RADIUS * sigma))
    box = np.ones(2 * round(_BACKGROUND_RADIUS * sigma) + 1)
    smooth = _blurred(np.pad(image, reach, "symmetric"), gaussian)
    background = _blurred(smooth, box)
    unpadded = np.s_[reach:-reach, reach:-reach]
    return smooth[unpadded] - background[unpadded]


def band_pass_reach(sigma: float) -> int:
    """How many pixels away `band_pass` still looks, for this `sigma` in pixels."""
    return round(_SMOOTHING_RADIUS * sigma) + round(_BACKGROUND_RADIUS * sigma)


def robust_sigma(filtered: Floats) -> float:
    """The standard deviation of the noise in a `filtered` image (y, x) without background: 1.48 median |pixel|."""
    sample = np.abs(filtered[::NOISE_STRIDE, ::NOISE_STRIDE]).ravel()
    return max(SIGMA_PER_MAD * float(sorted_median(sample)), _LEAST_NOISE * float(filtered.max()), TINY)


def spot_contrast(image: Floats) -> Floats:
    """A band-passed `image` (y, x), in standard deviations of its own noise."""
    filtered = band_pass(image, _CONTRAST_SIGMA)
    filtered /= robust_sigma(filtered)
    return filtered


def sorted_median(values: Floats) -> Floats:
    """The median of finite `values` along their last axis. NumPy sorts them faster than it takes their median."""
    count = values.shape[-1]
    ranked = np.sort(values)
    median: Floats = (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2
    return median


def local_maxima(image: Floats, threshold: float) -> tuple[Ints, Ints]:
    """The rows and columns at which an `image` (y, x) exceeds the `threshold`, and none of eight neighbours is higher.

    Only the pixels above the threshold are compared. scikit-image's `peak_local_max` filters all of them, which would
    more than double the time that landmarks take.
    """
    width = image.shape[1]
    above = np.zeros(image.shape, bool)
    above[1:-1, 1:-1] = image[1:-1, 1:-1] > threshold
    pixels = np.flatnonzero(above)
    values = image.ravel()
    for step in 1, width, width - 1, width + 1:
        higher_neighbour = np.maximum(values[pixels - step], values[pixels + step])
        pixels = pixels.compress(values[pixels] >= higher_neighbour)
    return np.divmod(pixels, width)


def subpixel_offset(xp: Any, before: Any, peak: Any, after: Any) -> Any:
    """How far from the middle of three samples a parabola through them peaks, in samples.

        offset = (before - after) / (2 (before - 2 peak + after)),  within half a sample

    `xp` is NumPy or CuPy. `before`, `peak` and `after` are numbers, or its arrays of one shape.
    """
    curvature = xp.minimum(before - 2 * peak + after, -TINY)
    return xp.clip(0.5 * (before - after) / curvature, -0.5, 0.5)


def _gaussian(sigma: float, radius: int) -> Floats:
    return np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)


def _blurred(image: Floats, weights: Floats) -> Floats:
    """By the CPU's kernel, which is several times as fast as SciPy's filters."""
    stack = np.ascontiguousarray(image[:, :, None], np.float32)
    taps = (weights / weights.sum()).astype(np.float32)
    blurred: Floats = run_on("cpu", lambda backend: backend.blur(stack, taps))[:, :, 0]
    return blurred
