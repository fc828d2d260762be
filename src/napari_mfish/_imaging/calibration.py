"""What the images say about the camera and the optics: noise, spot width, and bits that are of no use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from skimage.transform import downscale_local_mean

from napari_mfish._core.arrays import Bools, Floats, Volume
from napari_mfish._core.experiment import Field
from napari_mfish._core.findings import Finding
from napari_mfish._core.results import PixelNoise
from napari_mfish._core.threads import on_threads
from napari_mfish._imaging.filters import TINY, local_maxima, spot_contrast
from napari_mfish._imaging.pixels import Crop, central, max_projection, read_middle_plane, read_pixels, whole_plane

# Noise.
_NOISE_BLOCK = 4  # pixels along a side of the blocks in which level and noise are compared
_SMALLEST_PLANE = 12  # pixels along a side; a smaller plane has too few blocks
_DARK_AND_BRIGHT = (0.4, 0.6)  # the quantiles of level below and above which blocks count as dark and as bright
_DIFFERENCE_GAIN = 6  # the factor by which second differences along both axes raise the noise
_SIGMA_PER_DEVIATION = 1.3  # standard deviations in the median over blocks of their mean absolute difference
_ASSUMED_NOISE = 5e-3  # of the images' range; an image without noise still needs a scale
_NOISE_FREE = 1e-2  # of that assumed variance, below which a measured one is only rounding

# Spot width, as a Gaussian's sigma.
USUAL_WIDTH = 1.3  # pixels; for images without a spot to measure
_TRIED_WIDTHS = np.geomspace(0.5, 4.0, 19)  # pixels, 12% apart
_WIDTH_LIMITS = (0.7, 3.5)  # pixels; clear of the ends of those tried
_PATCH_RADIUS = 12  # pixels; three of the largest width
_CLEAR_CONTRAST = 4.5  # standard deviations; noise hardly ever peaks so high
_PEAKS_PER_BIT = 300  # the clearest, whose width noise affects least
_BRIGHTEST_PEAKS = 60  # of those; they are often several spots together
_CLUMP_RADIUS = 16  # pixels around a clump's peak, within which other peaks may be the clump's too
_CORE_RANKS = (0.05, 0.3)  # of the widths from the narrowest up: overlap and defocus only widen a spot
_MIDDLE_RANKS = (0.2, 0.8)  # without those at each end, which may be of specks

# Faulty bits.
_SATURATED = 0.2  # share of the pixels at the very top, from which a bit is left out
_CLIPPED = 0.02  # and from which it is only reported
_FEWEST_PIXELS = 1000  # for that share to mean anything
_LARGEST_CHECKED = 4096  # pixels along a side; bounds what is read to confirm that a bit is flat


class BitSample(NamedTuple):
    """One crop of one bit's volume. Each image is (y, x)."""

    plane: Floats  # the middle one, in counts
    projection: Floats  # the maximum along z, in counts
    contrast: Floats  # the band-passed projection, in standard deviations of its noise


class SpotWidth(NamedTuple):
    """Pixels."""

    core: float  # of one molecule in focus
    bright: float  # of the brightest spots, which are the landmarks


class _BitNoise(NamedTuple):
    level: float  # counts, of the darker pixels
    variance: float  # of the darker pixels
    slope: float  # of the variance against the level
    level_range: float  # counts from the darker pixels to the brighter


def read_sample(volume: Volume, crop: Crop) -> BitSample:
    """The `crop` of a bit's `volume` (z, y, x), as the functions below take it."""
    plane = read_middle_plane(volume, crop)
    projection = max_projection(volume, crop) if volume.shape[0] > 1 else plane
    return BitSample(plane, projection, spot_contrast(projection))


def measure_noise(samples: Sequence[BitSample]) -> PixelNoise:
    """From each bit's sample, the line  variance(pixel) = variance + slope (pixel - level),  in counts."""
    lines = list(on_threads(_bit_noise, [sample.plane for sample in samples]))
    level, variance, slope, level_range = np.array(lines).T
    ranges = [float(np.ptp(sample.projection)) for sample in samples]
    usual_range = np.median([span for span in ranges if span > 0] or [1.0])
    assumed = (_ASSUMED_NOISE * usual_range) ** 2
    return PixelNoise(level, np.where(variance > _NOISE_FREE * assumed, variance, assumed), slope, level_range)


def _bit_noise(plane: Floats) -> _BitNoise:
    """The line through two points: the median level and variance of the darker blocks, and those of the brighter."""
    if min(plane.shape) < _SMALLEST_PLANE:
        return _BitNoise(float(np.median(plane)), 0.0, 0.0, 0.0)
    # Second differences along both axes leave noise and almost nothing of a spot (Immerkaer 1996).
    differences = np.diff(np.diff(plane, 2, axis=0), 2, axis=1)
    deviations = _block_means(np.abs(differences) / _DIFFERENCE_GAIN)
    levels = _block_means(plane[1:-1, 1:-1])

    def level_and_variance(blocks: Bools) -> tuple[float, float]:
        sigma = _SIGMA_PER_DEVIATION * float(np.median(deviations[blocks]))
        return float(np.median(levels[blocks])), sigma**2

    low, high = np.quantile(levels, _DARK_AND_BRIGHT)
    dark_level, dark_variance = level_and_variance(levels <= low)
    bright_level, bright_variance = level_and_variance(levels >= high)
    level_range = bright_level - dark_level
    slope = (bright_variance - dark_variance) / max(level_range, TINY)
    # Shot noise cannot rise so fast that a level one standard deviation higher doubles it.
    return _BitNoise(dark_level, dark_variance, float(np.clip(slope, 0, np.sqrt(dark_variance))), level_range)


def _block_means(image: Floats) -> Floats:
    """Of whole blocks only."""
    height, width = np.array(image.shape) // _NOISE_BLOCK * _NOISE_BLOCK
    means: Floats = downscale_local_mean(image[:height, :width], _NOISE_BLOCK)
    return means


def measure_spot_width(samples: Sequence[BitSample], clump_peaks: Floats | None = None) -> SpotWidth:
    """The sigma, in pixels, at which the clearest peaks answer a Laplacian of Gaussian most strongly.

    Each peak has its own best sigma, and each result is the geometric mean over a range of their ranks.

    Parameters
    ----------
    samples
        One for each bit.
    clump_peaks
        (peak, bit, 2) as (y, x) in each bit's sample. Peaks near them are passed over.
    """
    patches = [
        _peak_patches(sample, None if clump_peaks is None else clump_peaks[:, bit])
        for bit, sample in enumerate(samples)
    ]
    brightest = [each[:_BRIGHTEST_PEAKS] for each in patches]
    return SpotWidth(core=_mean_width(patches, _CORE_RANKS), bright=_mean_width(brightest, _MIDDLE_RANKS))


def _mean_width(patches: Sequence[Floats], ranks: tuple[float, float]) -> float:
    responses = np.einsum("pyx,wyx->pw", np.concatenate(patches), _laplacians_of_gaussians())
    best = responses.argmax(axis=1)
    best = best[(best > 0) & (best < len(_TRIED_WIDTHS) - 1)]  # hot pixels and blobs lie at the ends
    if not len(best):
        return USUAL_WIDTH
    first, last = (np.array(ranks) * len(best)).astype(int)
    widths = np.sort(_TRIED_WIDTHS[best])[first : max(last, first + 1)]
    return float(np.clip(np.exp(np.log(widths).mean()), *_WIDTH_LIMITS))


def _laplacians_of_gaussians() -> Floats:
    """(width s, y, x): (2 - r^2 / s^2) exp(-r^2 / (2 s^2)) / s^2, which a Gaussian spot of sigma s answers best."""
    offsets = np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1)
    variances = _TRIED_WIDTHS[:, None, None] ** 2
    squared_radii = (offsets[:, None] ** 2 + offsets**2) / variances
    gaussians = np.exp(-squared_radii / 2) / variances
    filters: Floats = (2 - squared_radii) * gaussians
    # A filter that is cut off must still sum to zero, or it would answer the background.
    filters -= gaussians * (filters.sum(axis=(1, 2)) / gaussians.sum(axis=(1, 2)))[:, None, None]
    return filters


def _peak_patches(sample: BitSample, clump_peaks: Floats | None) -> Floats:
    """(peak, y, x): the projection around the clearest peaks, from the clearest down."""
    y, x = local_maxima(sample.contrast, _CLEAR_CONTRAST)
    if clump_peaks is not None:
        distances, _ = KDTree(clump_peaks).query(np.column_stack([y, x]))
        y = y[distances > _CLUMP_RADIUS]
        x = x[distances > _CLUMP_RADIUS]
    clearest = np.argsort(-sample.contrast[y, x], kind="stable")[:_PEAKS_PER_BIT]
    side = 2 * _PATCH_RADIUS + 1
    windows = sliding_window_view(np.pad(sample.projection, _PATCH_RADIUS, "edge"), (side, side))
    return windows[y[clearest], x[clearest]]


def check_bits(field: Field, samples: Sequence[BitSample]) -> tuple[Bools, list[Finding]]:
    """Which bits of the `field` can be used, by their `samples`, and a finding about each flat or saturated one."""
    flat = np.array([_is_flat(sample, volume) for sample, volume in zip(samples, field.images, strict=True)])
    if flat.mean() > 0.5:  # an empty or noise-free field, not a fault of some bits
        return np.ones(len(samples), bool), []
    usable = ~flat
    findings = []
    for index, (bit, sample) in enumerate(zip(field.bits, samples, strict=True)):
        saturated_share = _saturated_share(sample.plane)
        if flat[index]:
            text = (
                f"Bit {bit.name} is dead or saturated: its pixels are all alike, or not numbers. It was left out. "
                "Check its file, its laser and its exposure."
            )
            findings.append(Finding("dead bit", "check", text, bits=(index,)))
        elif saturated_share > _SATURATED:
            usable[index] = False
            text = f"Bit {bit.name} is saturated over much of the image. It was left out. Use a shorter exposure."
            findings.append(Finding("saturation", "check", text, bits=(index,)))
        elif saturated_share > _CLIPPED:
            text = f"Bit {bit.name} is saturated in places; a shorter exposure would help."
            findings.append(Finding("saturation", "check", text, bits=(index,)))
    return usable, findings


def _saturated_share(plane: Floats) -> float:
    if plane.size <= _FEWEST_PIXELS or np.ptp(plane) == 0:
        return 0.0
    return float(np.mean(plane == plane.max()))


def _is_flat(sample: BitSample, volume: Volume) -> bool:
    if np.ptp(sample.plane) > 0:
        return False
    crop = central(whole_plane(volume), _LARGEST_CHECKED)
    return all(np.ptp(read_pixels(volume, z, crop)) == 0 for z in range(volume.shape[0]))
